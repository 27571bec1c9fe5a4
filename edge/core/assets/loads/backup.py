"""What the batteries could do in this tick. Loads and generators decide before them, so they have to estimate it."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.tick.state import Tick


class Backup:
    def __init__(self, tick: "Tick") -> None:
        self._batteries = []  # each with what it holds and has room for, in kWh, and what it is seen to do
        batteries: list[Any] = [asset for asset in tick.assets if asset.kind == "battery" and tick.policy != "none"]
        for battery in batteries:
            if battery.soc is not None:
                held_kwh = max(battery.soc - battery.table.min_soc, 0.0) * battery.capacity_kwh
                room_kwh = max(battery.max_soc - battery.soc, 0.0) * battery.capacity_kwh
                self._batteries.append((battery, held_kwh, room_kwh, tick.estimate.abilities[battery.name]))

    def supply_kw(self, hours: float) -> float:
        """The most that they can give for that long."""
        return sum(
            min(battery.table.discharge_kw, held_kwh * battery.discharge_efficiency / hours, max(-ability.low_kw, 0.0))
            for battery, held_kwh, _, ability in self._batteries
        )

    def room_kw(self, hours: float) -> float:
        """The most that they can take for that long."""
        return sum(
            min(battery.table.charge_kw, room_kwh / battery.charge_efficiency / hours, max(ability.high_kw, 0.0))
            for battery, _, room_kwh, ability in self._batteries
        )

    def fullness(self) -> "float | None":
        """The share of their usable energy that is left; None without any."""
        usable_kwh = sum(held_kwh + room_kwh for _, held_kwh, room_kwh, _ in self._batteries)
        return sum(held_kwh for _, held_kwh, _, _ in self._batteries) / usable_kwh if usable_kwh else None
