"""What the driver wants: the mode, the target and when it is due."""

from edge.core.assets.asset import number_within

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.bill.calendar import Calendar
    from edge.core.tick.state import Values
    from edge.site.cars import Ev

MODES = ("off", "now", "solar", "smart")
KEYS = ("mode", "ready_by", "target_kwh", "target_soc")
_FURTHEST_S = 31 * 86400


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
        times_s = [self._next_s(entry.minute, entry.weekdays, after_s) for entry in self.table.ready_by]
        return min(times_s) if times_s else None

    def _next_s(self, minute: int, weekdays: "tuple[int, ...]", after_s: int) -> int:
        day = self.calendar.day(after_s)
        while (weekdays and (day + 3) % 7 not in weekdays) or self.calendar.time_s(day, minute) <= after_s:
            day += 1
        return self.calendar.time_s(day, minute)

    def change(self, key: str, value: "Any", time_s: int) -> None:
        if key == "mode":
            if value not in MODES:
                raise ValueError("mode must be one of " + ", ".join(MODES))
            self.mode = value
        elif key == "ready_by":
            self.once_s = None if value is None else self._time_s(value, time_s)
        elif value is None:
            setattr(self, key, None)
        elif key == "target_kwh":
            self.target_kwh, self.target_soc = number_within(value, 0.0, 1e5, key), None
        elif self.table.capacity_kwh is None:
            raise ValueError("target_soc needs capacity_kwh in the site file; use target_kwh")
        else:
            self.target_kwh, self.target_soc = None, number_within(value, 0.0, 1.0, key)

    def _time_s(self, value: "Any", time_s: int) -> int:
        if isinstance(value, int) and not isinstance(value, bool):
            if not time_s < value <= time_s + _FURTHEST_S:
                raise ValueError("ready_by must be within the next 31 days")
            return value
        parts = value.split(":") if isinstance(value, str) else []
        digits = all(0 < len(part) <= 2 and not part.strip("0123456789") for part in parts)
        if not (len(parts) in (2, 3) and digits and int(parts[0]) < 24 and int(parts[1]) < 60):
            raise ValueError('ready_by must be a time of day such as "07:00", whole UTC seconds, or null')
        return self._next_s(int(parts[0]) * 60 + int(parts[1]), (), time_s)

    def _filed(self) -> "Values":
        return {"mode": self.table.mode, "target": [self.table.target_kwh, self.table.target_soc]}

    def save(self) -> "Values":
        target = [self.target_kwh, self.target_soc]
        return {"mode": self.mode, "target": target, "once_s": self.once_s, "filed": self._filed()}

    def restore(self, saved: "Values") -> None:
        """Where the site file has changed since, it is the newer wish."""
        filed, self.once_s = self._filed(), saved["once_s"]
        if saved["filed"]["mode"] == filed["mode"]:
            self.mode = saved["mode"]
        if saved["filed"]["target"] == filed["target"] and (self.table.capacity_kwh or saved["target"][1] is None):
            self.target_kwh, self.target_soc = saved["target"]
