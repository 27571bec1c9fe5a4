"""A daily window of local time, as spans of real time."""

from solvers.arrays import np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.bill.calendar import Calendar
    from edge.core.plan.horizon import Horizon
    from edge.site.values import Window
    from solvers.arrays import Array


def spans(calendar: "Calendar", window: "Window", from_s: int, until_s: int) -> "list[tuple[int, int]]":
    """Each whole occurrence that overlaps the time between. One that passes midnight belongs to the day it opens."""
    found, wraps = [], int(window.to_minute <= window.from_minute)
    for day in range(calendar.day(from_s) - wraps, calendar.day(until_s) + 1):
        opens_s, closes_s = calendar.time_s(day, window.from_minute), calendar.time_s(day + wraps, window.to_minute)
        if (
            max(opens_s, from_s) < min(closes_s, until_s)
            and (not window.weekdays or calendar.weekday(opens_s) in window.weekdays)
            and (not window.months or calendar.month(opens_s) % 12 + 1 in window.months)
        ):
            found.append((opens_s, closes_s))
    return found


def share_between(calendar: "Calendar", window: "Window", from_s: int, until_s: int) -> float:
    inside_s = sum(min(end, until_s) - max(start, from_s) for start, end in spans(calendar, window, from_s, until_s))
    return inside_s / (until_s - from_s)


def slot_shares(calendar: "Calendar", window: "Window", horizon: "Horizon") -> "Array":
    shares = np.zeros(horizon.size)
    for opens_s, closes_s in spans(calendar, window, horizon.edges_s[0], horizon.edges_s[-1]):
        shares += horizon.overlap(opens_s, closes_s)
    return shares


def length_h(window: "Window") -> float:
    return ((window.to_minute - window.from_minute) % 1440 or 1440) / 60
