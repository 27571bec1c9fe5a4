"""A member's terms: the ADMM term on its grid flow, and what it keeps for the day after its horizon."""

from solvers.arrays import np, pick
from solvers.models.model import Model
from solvers.models.shaping import Tracking

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array, Values
    from solvers.models.model import Balance
    from solvers.qp import Problem

_PRECAUTION = 1.05  # of the cheapest price


class PeerTerm(Tracking):
    """`price` per kWh, plus `rho` / 2 per kW²h of distance from an aim. It costs nothing until it is `set`."""

    def __init__(self) -> None:
        super().__init__("peers", 0.0, 0.0)

    def set(self, hours: "Array", price: "Array", aim_kw: "Array", rho: "Values") -> None:
        self.aim(aim_kw)
        self.distance.cost, self.distance.quadratic = hours * price, hours * (rho / 2)


class Provision(Model):
    """A plan that ends with empty batteries counts on filling them later, which a shared limit may not allow.

    So the energy for the next day's dear hours is worth buying in the cheap ones before. That day is taken to be like
    the last, which begins at slot `last_day`.
    """

    def __init__(self, buy: "Array", last_day: int) -> None:
        self.buy, self.last_day = buy[last_day:], last_day

    def add_to(self, problem: "Problem", balance: "Balance") -> None:
        cheapest, need_kwh, total_kwh = float(np.min(self.buy)), 0.0, 0.0
        net_kwh = (balance.net_kw * problem.hours)[self.last_day :]
        for kwh in pick(self.buy > 1.2 * cheapest, net_kwh, np.minimum(net_kwh, 0.0)).tolist():
            total_kwh += kwh
            need_kwh = max(need_kwh, total_kwh)
        for battery in balance.shared.get("batteries", []):
            storage = battery.storage
            if battery.final_kwh is None:
                kept_kwh = min(need_kwh / storage.discharge_efficiency, storage.high_kwh - storage.low_kwh)
                need_kwh = max(need_kwh - kept_kwh * storage.discharge_efficiency, 0.0)
                worth = max(_PRECAUTION * cheapest / storage.charge_efficiency - battery.end_value, 0.0)
                short = problem.variables(battery.name + ".unprovided", cost=worth, single=True)
                terms = [(battery.energy.at(-1), 1.0, 0), (short, 1.0, 0)]
                problem.constrain(battery.name + ".provision", terms, low=storage.low_kwh + kept_kwh, single=True)
