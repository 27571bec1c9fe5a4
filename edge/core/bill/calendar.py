"""Local time without a time zone library. Times are whole UTC seconds, which single floats could not hold."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from edge.site.values import Dated, Rate

DAY_S = 86400
HOUR_S = 3600
_SUNDAY = 6


def month_of_day(day: int) -> int:
    """Months since January 1970, of a day counted from 1970-01-01."""
    # Years that start in March put the leap day last.
    era, day_of_era = divmod(day + 719468, 146097)
    year = (day_of_era - day_of_era // 1460 + day_of_era // 36524 - day_of_era // 146096) // 365
    day_of_year = day_of_era - (365 * year + year // 4 - year // 100)
    return (era * 400 + year - 1970) * 12 + (5 * day_of_year + 2) // 153 + 2


class Calendar:
    def __init__(self, offset_s: "Callable[[int], int]") -> None:
        self.offset_s = offset_s

    def day(self, time_s: int) -> int:
        """Local days since 1970-01-01."""
        return (time_s + self.offset_s(time_s)) // DAY_S

    def minute(self, time_s: int) -> int:
        """Minutes after local midnight, by the clock on the wall."""
        return (time_s + self.offset_s(time_s)) % DAY_S // 60

    def weekday(self, time_s: int) -> int:
        """Monday is 0."""
        return (self.day(time_s) + 3) % 7

    def month(self, time_s: int) -> int:
        """Local months since January 1970."""
        return month_of_day(self.day(time_s))

    def clock(self, time_s: int) -> str:
        hour, minute = divmod(self.minute(time_s), 60)
        return f"{hour:02d}:{minute:02d}"

    def time_s(self, day: int, minute: int) -> int:
        """When the wall clock shows `minute` on local `day`."""
        wall_s = day * DAY_S + minute * 60
        return wall_s - self.offset_s(wall_s - self.offset_s(wall_s))

    def within(self, window: "Dated", time_s: int) -> bool:
        day, second = divmod(time_s + self.offset_s(time_s), DAY_S)
        minute, start, end = second // 60, window.from_minute, window.to_minute
        if not (start <= minute < end if start < end else minute >= start or minute < end):
            return False
        weekday = (day + 3) % 7
        if window.dates or window.holidays:
            from edge.core.bill.dates import picks

            month = month_of_day(day)
            if window.dates and not picks(window.dates, day, month):
                return False
            weekday = _SUNDAY if picks(window.holidays, day, month) else weekday
        if window.weekdays and weekday not in window.weekdays:
            return False
        return not window.months or month_of_day(day) % 12 + 1 in window.months

    def price(self, rates: "Sequence[Rate]", time_s: int) -> float:
        """The price of the first window that holds, or nothing where none does."""
        for rate in rates:
            if self.within(rate, time_s):
                return rate.price
        return 0.0
