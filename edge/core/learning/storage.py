"""A battery's capacity and efficiency, from how far its state of charge moves for the energy that goes in and out."""

from edge.core.learning.fit import Finding, Fit, evidence_of, take_up
from edge.core.learning.learner import Learner

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.assets.battery.battery import Battery
    from edge.core.tick.state import Tick

_STRETCH_SOC = 0.12  # of charge and discharge together
_LONGEST_H = 12.0  # a longer rest shows only the standing loss
_LOWEST_SOC, _HIGHEST_SOC = 0.025, 0.985  # beyond these a battery corrects its count, and balances its cells
_STEP_SOC, _JUMP_SOC = 0.0101, 0.025
_WORKING_KW = 0.01
_ROW_S = 60
# Many inverters report the power at the cells, which hides their own loss.
_MOST_EFFICIENCY = 0.95


def lacks_of(battery: "Battery") -> str:
    if battery.soc is None or battery.reading.soc_counted:
        return "the state of charge"
    return "the battery's power" if battery.measured_kw is None else ""


class StorageLearner(Learner):
    """The two factors are on the charge that the site file's values would have added, and have taken."""

    def __init__(self, battery: "Battery", tick_s: float) -> None:
        table = self._table = battery.table
        filed = [table.capacity_kwh, table.charge_efficiency, table.discharge_efficiency]
        super().__init__("storage", battery, tick_s, filed + [battery.running_kw, table.self_discharge_per_day])
        self._fit = Fit((1.0, 1.0), (0.5, 0.5), 0.002, 150)
        self._capacity = Finding((-0.5, -0.5), 0.03, 0.03, 3.0)
        self._efficiency = Finding((0.5, -0.5), 0.015, 0.012, 1.6)
        self.abandon()

    def lacks(self, tick: "Tick") -> str:
        return lacks_of(self.asset)

    def abandon(self) -> None:
        self._soc: float | None = None
        self._begin(None)

    def _begin(self, soc: "float | None") -> None:
        self._first_soc = soc
        self._in_kwh = self._out_kwh = self._hours = self._working_h = self._changed_kwh = 0.0

    def add(self, tick: "Tick", hours: float, steering: bool) -> bool:
        kw, soc, last_soc = self.asset.measured_kw, self.asset.soc, self._soc
        if kw > 0:
            self._in_kwh += kw * hours
        else:
            self._out_kwh -= kw * hours
        self._hours += hours
        if abs(kw) > _WORKING_KW:
            self._working_h += hours
        self._soc = soc
        return last_soc is not None and soc != last_soc and self._moved(soc, last_soc)

    def _moved(self, soc: float, last_soc: float) -> bool:
        """Stretches run from one change of the reading to another, when even whole percents are exact."""
        table, through_kwh = self._table, self._in_kwh + self._out_kwh
        possible = 4 * (through_kwh - self._changed_kwh) / table.capacity_kwh + _JUMP_SOC
        if not _LOWEST_SOC < soc < _HIGHEST_SOC:
            self._begin(None)
            return False
        if self.tick_s <= _ROW_S and abs(soc - last_soc) < _STEP_SOC:
            soc = (soc + last_soc) / 2
        if self._first_soc is None or abs(soc - last_soc) > possible or self._hours > _LONGEST_H:
            self._begin(soc)
            return False
        self._changed_kwh = through_kwh
        if through_kwh < _STRETCH_SOC * self.asset.capacity_kwh:
            return False
        lost = self.asset.running_kw * self._working_h / self.asset.capacity_kwh
        lost += (soc + self._first_soc) / 2 * (1 - (1 - table.self_discharge_per_day) ** (self._hours / 24))
        added, taken = self._in_kwh * table.charge_efficiency, self._out_kwh / table.discharge_efficiency
        self._fit.add((added / table.capacity_kwh, -taken / table.capacity_kwh), soc - self._first_soc + lost)
        self._begin(soc)
        return any([self._capacity.review(self._fit), self._efficiency.review(self._fit)]) and self._apply()

    def _apply(self) -> bool:
        battery, table = self.asset, self._table
        before = (battery.capacity_kwh, battery.charge_efficiency)
        battery.capacity_kwh = table.capacity_kwh * self._capacity.used
        battery.charge_efficiency, battery.discharge_efficiency = (
            min(filed * self._efficiency.used, max(filed, _MOST_EFFICIENCY))
            for filed in (table.charge_efficiency, table.discharge_efficiency)
        )
        return before != (battery.capacity_kwh, battery.charge_efficiency)

    def findings(self) -> "dict[str, tuple[Any, Any, Any]]":
        battery, table, ratio = self.asset, self._table, self._efficiency.measured
        filed = table.charge_efficiency * table.discharge_efficiency
        return {
            "capacity_kwh": self._capacity.times(table.capacity_kwh),
            "round_trip": (
                filed,
                ratio and min(filed * ratio**2, 1.0),
                battery.charge_efficiency * battery.discharge_efficiency,
            ),
        }

    def evidence(self) -> "Any":
        return evidence_of(self._fit, (self._capacity, self._efficiency))

    def take_up(self, evidence: "Any") -> None:
        take_up(evidence, self._fit, (self._capacity, self._efficiency))
        self._apply()
