"""Market prices as a supplier bills them who averages over a longer interval."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.bill.calendar import Calendar
    from edge.core.forecast.site import Intervals


def averaged(intervals: "Intervals", minutes: int, calendar: "Calendar") -> "Intervals":
    """Each price becomes the mean of those in its interval on the clock. One that is longer stays as it is."""
    length_s = minutes * 60
    opens_s = [start_s - (start_s + calendar.offset_s(start_s)) % length_s for start_s, _, _ in intervals]
    sums: dict[int, tuple[float, int]] = {}
    for open_s, (start_s, end_s, price) in zip(opens_s, intervals):
        total, covered_s = sums.get(open_s, (0.0, 0))
        seconds = min(end_s, open_s + length_s) - start_s
        sums[open_s] = (total + price * seconds, covered_s + seconds)
    return [
        (start_s, end_s, sums[open_s][0] / sums[open_s][1] if start_s < end_s <= open_s + length_s else price)
        for open_s, (start_s, end_s, price) in zip(opens_s, intervals)
    ]
