"""A battery from second to second: its inverter's own loop and limits, and what its cells will take."""

import math
from dataclasses import dataclass

from edge.core.assets.battery.care import curve_kw
from edge.site.home import Battery
from sim.plant.battery import BatteryPart
from sim.plant.part import Values
from solvers.scalars import clamp

_TAPER_FLOOR = 0.08


@dataclass(frozen=True)
class Temper:
    """The defaults are those of an ordinary home battery."""

    ramp_kw_per_s: float = 1.5
    loop_s: float = 1.0  # the time constant with which it follows the surplus by itself
    own_min_soc: float = 0.05  # the inverter's own limits, which the site's may only narrow
    own_max_soc: float = 1.0
    taper_soc: float = 0.95  # above this it takes less and less
    takes_kw: float = math.inf  # as when it is cold
    gives_kw: float = math.inf


class Inverter(BatteryPart):
    def __init__(self, table: Battery) -> None:
        super().__init__(table)
        self.temper = Temper()
        self.forms_grid = False

    @property
    def soc(self) -> float:
        return self.stored_kwh / self.table.capacity_kwh

    def limits_kw(self) -> tuple[float, float]:
        """What the cells will give and take now."""
        table, temper, soc = self.table, self.temper, self.soc
        takes_kw, gives_kw = min(self.most_in_kw, temper.takes_kw), min(self.most_out_kw, temper.gives_kw)
        if table.charge_curve:
            takes_kw = min(takes_kw, curve_kw(self.curve, soc))
        if soc > temper.taper_soc:
            takes_kw = min(takes_kw, table.charge_kw * max((1 - soc) / (1 - temper.taper_soc), _TAPER_FLOOR))
        return (
            gives_kw if soc > temper.own_min_soc or soc > table.min_soc else 0.0,
            takes_kw if soc < temper.own_max_soc or soc < table.max_soc else 0.0,
        )

    def measure(self, time_s: int) -> Values:
        gives_kw, takes_kw = self.limits_kw()
        return {"battery_kw": self.kw, "soc": self.soc, "charge_limit_kw": takes_kw, "discharge_limit_kw": gives_kw}

    def advance(self, time_s: int, seconds: float, setpoints: Values | None, surplus_kw: float) -> None:
        table, temper, (least_kw, most_kw) = self.table, self.temper, self.ac_room_kw
        gives_kw, takes_kw = self.limits_kw()
        low_kw, high_kw = -table.discharge_kw, table.charge_kw
        if self.forms_grid:  # then orders mean nothing, and it must follow at once
            kw = surplus_kw
        else:
            if setpoints and "battery_low_kw" in setpoints:
                low_kw, high_kw = setpoints["battery_low_kw"], setpoints.get("battery_high_kw", high_kw)
            elif setpoints and "battery_kw" in setpoints:
                low_kw = high_kw = setpoints["battery_kw"]
            elif setpoints:
                surplus_kw += setpoints.get("grid_kw", 0.0)  # which its own loop then aims for
            following_kw = surplus_kw + (self.kw - surplus_kw) * math.exp(-seconds / temper.loop_s)
            aim_kw = min(max(following_kw, least_kw, low_kw), high_kw)
            step_kw = temper.ramp_kw_per_s * seconds
            kw = clamp(aim_kw, self.kw - step_kw, self.kw + step_kw)
        self._store(min(max(kw, -gives_kw, min(least_kw, 0.0)), takes_kw, most_kw), seconds / 3600)
