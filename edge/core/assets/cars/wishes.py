"""What the driver wants: the mode, the target and when it is due."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.bill.calendar import Calendar
    from edge.site.cars import Ev

MODES = ("off", "now", "solar", "smart")


class Wishes:
    """They start as the site file has them, and commands change them."""

    def __init__(self, table: "Ev", calendar: "Calendar") -> None:
        self.table, self.calendar = table, calendar
        self.mode, self.target_kwh, self.target_soc = table.mode, table.target_kwh, table.target_soc
        self.once_s: int | None = None  # comes before the weekly times

    def ready_by_s(self, after_s: int) -> "int | None":
        """The first time after `after_s` at which the car is wanted."""
        if self.once_s is not None and self.once_s > after_s:
            return self.once_s
        times_s = [self.next_s(entry.minute, entry.weekdays, after_s) for entry in self.table.ready_by]
        return min(times_s) if times_s else None

    def next_s(self, minute: int, weekdays: "tuple[int, ...]", after_s: int) -> int:
        day = self.calendar.day(after_s)
        while (weekdays and (day + 3) % 7 not in weekdays) or self.calendar.time_s(day, minute) <= after_s:
            day += 1
        return self.calendar.time_s(day, minute)
