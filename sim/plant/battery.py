"""A simulated battery with its inverter."""

import math

from edge.core.assets.battery.care import curve_kw
from edge.site.home import Battery
from sim.plant.part import Part, Values
from solvers.scalars import clamp

_CURVE_STEP_S = 60
_WORKING_KW = 0.01


class BatteryPart(Part):
    kind = "battery"

    def __init__(self, table: Battery) -> None:
        super().__init__(table.name)
        self.table, zone = table, table.red_zone
        self.most_in_kw = max(table.charge_kw, zone.charge_kw if zone else 0)
        self.most_out_kw = max(table.discharge_kw, zone.discharge_kw if zone else 0)
        self.curve = [(point.soc, point.kw) for point in table.charge_curve]
        self.ac_room_kw = (-math.inf, math.inf)  # what a hybrid's rating leaves to the battery
        if table.phase:
            self.phases = tuple(float(phase == table.phase) for phase in (1, 2, 3))
        self.begin_scoring(0)

    def begin_scoring(self, time_s: int) -> None:
        self.stored_kwh = self.table.initial_soc * self.table.capacity_kwh
        self.discharged_kwh = self.red_kwh = 0.0

    def read(self, time_s: int) -> Values:
        return {"battery_kw": self.kw, "soc": self.stored_kwh / self.table.capacity_kwh}

    def share_inverter(self, sun_kw: float) -> None:
        """Say, before a step, what the panels on a hybrid give."""
        if self.table.hybrid_ac_kw:
            self.ac_room_kw = (sun_kw - self.table.hybrid_ac_kw, sun_kw + self.table.hybrid_ac_kw)

    def clipped_kw(self) -> float:
        """The sun that fitted neither through the inverter nor into the cells in the last step."""
        return max(self.ac_room_kw[0] - self.kw, 0.0)

    def _tapered_kw(self, kw: float, seconds: float) -> float:
        """The mean power of a charge at `kw` that the curve slows as it goes."""
        table, steps, total_kw = self.table, math.ceil(seconds / _CURVE_STEP_S), 0.0
        for _ in range(steps):
            gained_kwh = total_kw * table.charge_efficiency * seconds / steps / 3600
            total_kw += min(kw, curve_kw(self.curve, (self.stored_kwh + gained_kwh) / table.capacity_kwh))
        return total_kw / steps

    def advance(self, time_s: int, seconds: float, setpoints: Values | None, surplus_kw: float) -> None:
        table, hours = self.table, seconds / 3600
        surplus_kw = max(surplus_kw, self.ac_room_kw[0])
        if setpoints and "battery_low_kw" in setpoints:
            kw = min(max(surplus_kw, setpoints["battery_low_kw"]), setpoints["battery_high_kw"])
        elif setpoints and "battery_kw" in setpoints:
            kw = setpoints["battery_kw"]
        elif setpoints and "grid_kw" in setpoints:
            kw = surplus_kw + setpoints["grid_kw"]
        else:
            spare_kwh = max(self.stored_kwh - table.min_soc * table.capacity_kwh, 0.0)
            kw = max(surplus_kw, -table.discharge_kw, -spare_kwh * table.discharge_efficiency / hours)
            kw = min(kw, table.charge_kw)
        kw = min(max(kw, min(self.ac_room_kw[0], 0.0)), self.ac_room_kw[1])
        if self.curve and kw > 0:
            kw = self._tapered_kw(kw, seconds)
        self._store(clamp(kw, -self.most_out_kw, self.most_in_kw), hours)

    def _store(self, kw: float, hours: float) -> None:
        table, room_kwh = self.table, max(self.table.capacity_kwh - self.stored_kwh, 0.0)
        room_kwh += hours * table.running_kw * (room_kwh > _WORKING_KW * hours)
        emptying_kw = -self.stored_kwh * table.discharge_efficiency / hours
        self.kw = kw = clamp(kw, emptying_kw, room_kwh / table.charge_efficiency / hours)
        self.stored_kwh += hours * (kw * table.charge_efficiency if kw > 0 else kw / table.discharge_efficiency)
        if abs(kw) > _WORKING_KW:
            self.stored_kwh -= hours * table.running_kw
        self.stored_kwh = max(self.stored_kwh, 0.0) * (1 - table.self_discharge_per_day) ** (hours / 24)
        if kw < 0:
            self.discharged_kwh -= kw * hours
        if table.red_zone:
            self.red_kwh += max(kw - table.charge_kw, -kw - table.discharge_kw, 0.0) * hours

    def cost(self) -> float:
        zone = self.table.red_zone
        return self.discharged_kwh * self.table.wear_per_kwh + (self.red_kwh * zone.cost_per_kwh if zone else 0.0)

    def summary(self) -> dict[str, float]:
        return {"battery_discharged_kwh": self.discharged_kwh}
