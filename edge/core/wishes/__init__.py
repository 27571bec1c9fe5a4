"""An owner's wishes that end by themselves: one for each battery, and being away. Loaded with the first of them."""

from edge.core.wishes.battery import Wish, wish_from
from edge.core.wishes.times import end_s

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from edge.core.assets.asset import Asset
    from edge.core.bill.calendar import Calendar
    from edge.core.tick.state import Values

BATTERY_DAYS, AWAY_DAYS = 7, 90


class Wishes:
    """Keeps them, and hands those in force to the assets. While the clock is not set, none is."""

    def __init__(self, assets: "Sequence[Asset]", calendar: "Calendar") -> None:
        self._calendar = calendar
        self._batteries: dict[str, Any] = {asset.name: asset for asset in assets if asset.kind == "battery"}
        self._thermals: list[Any] = [asset for asset in assets if asset.kind == "thermal"]
        self._wishes: dict[str, Wish] = {}
        self._away_until_s = 0
        self.away_until_s = 0  # as in force; 0 is at home

    def change(self, battery: "str | None", value: "Any", time_s: int, clock_trusted: bool) -> None:
        """Sets a battery's wish, or else being away. None ends it. Raises ValueError with the cause."""
        if battery is not None and battery not in self._batteries:
            raise ValueError(f"no battery is named {battery}")
        if value is not None and not clock_trusted:
            raise ValueError("a wish with an end time needs the clock to be set")
        if battery is None:
            if not (value is None or (isinstance(value, dict) and len(value) == 1)):
                raise ValueError("away must have either until or minutes, or be null")
            self._away_until_s = 0 if value is None else end_s(value, time_s, self._calendar, AWAY_DAYS)
        elif value is None:
            self._wishes.pop(battery, None)
        elif not isinstance(value, dict):
            raise ValueError("wish must have kind, and until or minutes; or be null")
        else:
            until_s = end_s(value, time_s, self._calendar, BATTERY_DAYS)
            self._wishes[battery] = wish_from(value, until_s, self._batteries[battery])
        self.review(time_s, clock_trusted)

    def review(self, time_s: int, clock_trusted: bool) -> bool:
        """Drops what has ended, or was made under a wrong clock. True if the plan must change."""
        changed = False
        for name, battery in self._batteries.items():
            wish = self._wishes.get(name) if clock_trusted else None
            if wish and not _lasts(wish.until_s, time_s, BATTERY_DAYS):
                del self._wishes[name]
                wish = None
            if wish is not battery.wish:
                battery.wish, changed = wish, True
            elif wish and wish.stage != wish.planned_stage:
                wish.planned_stage, changed = wish.stage, True
        if clock_trusted and not _lasts(self._away_until_s, time_s, AWAY_DAYS):
            self._away_until_s = 0
        if self.away_until_s != self._away_until_s * clock_trusted:
            self.away_until_s, changed = self._away_until_s * clock_trusted, True
            for load in self._thermals:
                load.away_until_s = self.away_until_s
        return changed

    def save(self) -> "Values | None":
        if not (self._wishes or self._away_until_s):
            return None
        return {"away_until_s": self._away_until_s, "batteries": {name: it.save() for name, it in self._wishes.items()}}

    def restore(self, saved: "Values") -> None:
        self._away_until_s = int(saved["away_until_s"])
        for name, wish in saved["batteries"].items():
            if name in self._batteries:
                self._wishes[name] = Wish(wish["kind"], int(wish["until_s"]), float(wish["soc"]), float(wish["kw"]))


def _lasts(until_s: int, time_s: int, most_days: int) -> bool:
    return 0 < until_s - time_s <= (most_days + 1) * 86400
