"""What an owner has asked of a battery: to reach some levels, to discharge at some powers, or else to hold."""

from solvers.arrays import np, pick
from solvers.models.model import RESERVE_PENALTY, Model

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from solvers.arrays import Array, Values
    from solvers.models.battery import BatteryModel
    from solvers.models.model import Balance
    from solvers.qp import Problem


class WishModel(Model):
    """It follows its battery. `during` masks the slots of the wish, and `source` is what it was made from."""

    def __init__(self, battery: "BatteryModel", during: "Array", source: "Any") -> None:
        self.battery, self.during, self.source = battery, during, source
        self.floors_kwh: Array | None = None
        self.discharge_kw: Array | None = None

    def add_to(self, problem: "Problem", balance: "Balance") -> None:
        battery, price = self.battery, RESERVE_PENALTY * problem.price_scale + problem.premium
        if self.floors_kwh is not None:
            short = problem.variables(battery.name + ".wish_short", cost=price, single=True)
            problem.constrain(battery.name + ".wish", [(battery.energy, 1.0, 0), (short, 1.0, 0)], low=self.floors_kwh)
            return
        barred = battery.discharges
        if self.discharge_kw is not None:  # rewarded and not forced, so that a plan always exists
            discharge, barred = battery.discharges[0], battery.charges + battery.discharges[1:]
            discharge.high = pick(self.during > 0, self.discharge_kw, discharge.high)
            discharge.cost = self.during * problem.hours * -price + discharge.cost
        for block in barred:
            block.high = pick(self.during > 0, 0.0, block.high)

    def narrowed(self, least_kw: "Values", most_kw: "Values") -> "tuple[Values, Values]":
        """A range of the battery's power, as the wish leaves it."""
        if self.floors_kwh is not None:
            return least_kw, most_kw
        if self.discharge_kw is None:
            return pick(self.during > 0, 0.0, least_kw), most_kw
        wished_kw = np.maximum(-self.discharge_kw, least_kw)
        return pick(self.during > 0, wished_kw, least_kw), pick(self.during > 0, wished_kw, most_kw)
