"""The end of a wish, as an owner may give it."""

from edge.core.assets.asset import number_within
from edge.core.bill.calendar import month_of_day
from edge.core.bill.dates import first_day_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.bill.calendar import Calendar

_FORMS = 'until must be a time of day such as "19:00", a local date and time such as "2027-01-31 19:00", or UTC seconds'


def end_s(wish: "dict[str, Any]", time_s: int, calendar: "Calendar", most_days: int) -> int:
    """From the wish's `until` or its `minutes`. Raises ValueError with the cause."""
    if ("until" in wish) == ("minutes" in wish):
        raise ValueError("give either until or minutes, so that it ends by itself")
    if "minutes" in wish:
        return time_s + round(60 * number_within(wish["minutes"], 1, most_days * 1440, "minutes"))
    until = wish["until"]
    if isinstance(until, str) and len(until) < 20:
        until = _written_s(until, time_s, calendar)
    if isinstance(until, bool) or not isinstance(until, int):
        raise ValueError(_FORMS)
    if until <= time_s:
        raise ValueError("until has passed")
    if until > time_s + most_days * 86400:
        raise ValueError(f"until must be within the next {most_days} days")
    return until


def _written_s(text: str, time_s: int, calendar: "Calendar") -> int:
    """A time of day is the next one."""
    words = text.replace("T", " ").split(" ")
    clock = _numbers(words[-1], ":")
    if len(words) > 2 or len(clock) not in (2, 3) or clock[0] > 23 or max(clock) > 59:
        raise ValueError(_FORMS)
    day, minute = calendar.day(time_s), clock[0] * 60 + clock[1]
    if len(words) == 1:
        return calendar.time_s(day + (calendar.time_s(day, minute) <= time_s), minute)
    date = _numbers(words[0], "-")
    if len(date) != 3 or not 1970 < date[0] < 3000:
        raise ValueError(_FORMS)
    month = (date[0] - 1970) * 12 + date[1] - 1
    day = first_day_of(month) + date[2] - 1
    if not 1 <= date[1] <= 12 or month_of_day(day) != month:
        raise ValueError(f"until: there is no day {words[0]}")
    return calendar.time_s(day, minute)


def _numbers(text: str, between: str) -> "list[int]":
    parts = text.split(between)
    if not all(part and not part.strip("0123456789") for part in parts):
        raise ValueError(_FORMS)
    return [int(part) for part in parts]
