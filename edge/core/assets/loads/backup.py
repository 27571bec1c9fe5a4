"""What the batteries could do in this tick. Loads and generators decide before them, so they have to estimate it."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.tick.dispatch import Turn

_LEEWAY = 0.04  # of their usable energy, so that a passing cloud does not stop what has started
_EFFICIENCY = 0.9
_LENT = 0.5  # of their power. The rest is kept for a kettle, since an overload blacks an island out


class Backup:
    def __init__(self, tick: "Turn") -> None:
        self._tick, self.reserves = tick, tick.plan.reserves if tick.plan else None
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

    def held_kwh(self) -> float:
        return sum(held_kwh for _, held_kwh, _, _ in self._batteries)

    def spare_kw(self, hours: float, running: bool = False) -> float:
        """What an island can spare for that long: the sun that they cannot take, and what its plan does not keep."""
        tick, hours = self._tick, max(hours, self._tick.hours)
        lent_kw = -self.room_kw(tick.hours)
        if self.reserves and tick.plan:
            estimate = tick.estimate
            if estimate.held_back:  # the forecast tells of sun that no meter shows
                lent_kw += max(min(estimate.hoped_kw, float(tick.plan.pv_kw[tick.slot])) - estimate.sun_kw, 0.0)
            free_kwh = self.held_kwh() - self.reserves.kept_kwh(tick.time_s + tick.hours * 3600)
            if running:
                free_kwh += _LEEWAY * sum(held_kwh + room_kwh for _, held_kwh, room_kwh, _ in self._batteries)
            if free_kwh > 0:
                lent_kw = max(lent_kw, min(_EFFICIENCY * free_kwh / hours, _LENT * self.supply_kw(hours)))
        return tick.surplus_kw + lent_kw

    def fullness(self) -> "float | None":
        """The share of their usable energy that is left; None without any."""
        usable_kwh = sum(held_kwh + room_kwh for _, held_kwh, room_kwh, _ in self._batteries)
        return self.held_kwh() / usable_kwh if usable_kwh else None
