"""A battery: two powers and the energy between them."""

from solvers.arrays import first_only, np, pick
from solvers.models.model import BALANCED, RESERVE_PENALTY, TARGET_PENALTY, Model
from solvers.models.storage import Storage
from solvers.qp import scaled

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array, Values
    from solvers.models.grid import GridModel
    from solvers.models.model import Balance, Solve
    from solvers.models.red_zone import RedZoneModel
    from solvers.models.wish import WishModel
    from solvers.qp import Problem, Solution, Term

_FRICTION = 0.002  # of the price scale, per kWh discharged: idling beats cycling for nothing


class BatteryModel(Model):
    """After construction, set any of the optional attributes before `add_to`."""

    def __init__(self, name: str, storage: Storage, stored_kwh: float, end_value: float = 0.0) -> None:
        self.name, self.storage, self.stored_kwh, self.end_value = name, storage, stored_kwh, end_value
        self.floor_kwh: Values = storage.low_kwh
        self.final_kwh: float | None = None
        self.sun_kw: Array | None = None  # on its hybrid inverter
        self.full_by: tuple[int, Array] | None = None  # the last slot for a full charge, and the buying prices
        self.full_slot: int | None = None  # the one chosen
        self.smoothing_cost = self.previous_kw = 0.0
        self.red_zone: RedZoneModel | None = None
        self.wish: WishModel | None = None
        self.phases: tuple[float, ...] = BALANCED

    def add_to(self, problem: "Problem", balance: "Balance") -> None:
        storage, name, hours = self.storage, self.name, problem.hours
        wear = storage.wear_per_kwh + _FRICTION * problem.tie_price
        self.charges = [problem.power(name + ".charge", storage.charge_kw, 0.0, storage.charge_kw)]
        self.discharges = [problem.power(name + ".discharge", storage.discharge_kw, wear, storage.discharge_kw)]
        if self.red_zone:
            self.charges.append(self.red_zone.variables(problem, name + ".red_charge", 1, 0.0))
            self.discharges.append(self.red_zone.variables(problem, name + ".red_discharge", -1, wear))
        self.power: list[Term] = []
        recursion: list[Term] = []
        for charge, discharge in zip(self.charges, self.discharges):
            balance.draw(charge, self.phases, storage_may_serve=False)
            balance.supply(discharge, self.phases)
            self.power += [(charge, 1.0, 0), (discharge, -1.0, 0)]
            recursion.append((charge, hours * -storage.charge_efficiency, 0))
            recursion.append((discharge, hours / storage.discharge_efficiency, 0))
        self._add_energy(problem, recursion)
        if storage.taper:  # by the level at a slot's end, so that the power can be held throughout
            slope, top_kwh = storage.taper.kw_per_kwh, max(storage.high_kwh, self.stored_kwh)
            weight = 1.0 / max(slope, 1.0)
            terms = [(block, weight, 0) for block in self.charges] + [(self.energy, slope * weight, 0)]
            problem.constrain(name + ".taper", terms, high=(storage.taper.last_kw + slope * top_kwh) * weight)
        if self.smoothing_cost:
            step = problem.variables(name + ".step", -np.inf, quadratic=self.smoothing_cost)
            terms = self.power + scaled(self.power, -1.0, 1) + [(step, -1.0, 0)]
            problem.equate(name + ".smoothing", terms, first_only(problem.slots, self.previous_kw))
        if self.wish:
            self.wish.add_to(problem, balance)
        balance.shared.setdefault("batteries", []).append(self)

    def _add_energy(self, problem: "Problem", recursion: "list[Term]") -> None:
        storage, name, stored_kwh = self.storage, self.name, self.stored_kwh
        kept = storage.kept_per_hour**problem.hours
        idle_kwh = storage.kept_per_hour**problem.ends_h * stored_kwh
        # The hard bounds always admit idling; what lies beyond them is recovered at a price.
        self.energy = problem.variables(
            name + ".energy",
            np.minimum(idle_kwh, self.floor_kwh),
            np.maximum(idle_kwh, storage.high_kwh),
            first_only(problem.slots, -self.end_value)[::-1],
        )
        terms = recursion + [(self.energy, 1.0, 0), (self.energy, -kept, 1)]
        self._hours = problem.hours
        self._recursion = problem.equate(name + ".storage", terms, first_only(problem.slots, kept[0] * stored_kwh))
        self.recovery_price = problem.hours * (RESERVE_PENALTY * problem.price_scale)
        too_full = stored_kwh > storage.high_kwh + 1e-3
        if too_full or self.full_by or np.max(self.floor_kwh - idle_kwh) > 1e-3:
            # Too full is no emergency: it should go before other energy does, but not be dumped at a loss.
            under = problem.variables(name + ".under", cost=self.recovery_price)
            over = problem.variables(name + ".over", cost=problem.hours * (0.05 * problem.price_scale))
            terms = [(self.energy, 1.0, 0), (under, 1.0, 0), (over, -1.0, 0)]
            self._recovery = problem.constrain(name + ".recovery", terms, self.floors_kwh(), storage.high_kwh)
        self.final_price = TARGET_PENALTY * problem.price_scale + problem.premium
        if self.final_kwh is not None:
            short = problem.variables(name + ".short", cost=self.final_price, single=True)
            terms = [(self.energy.at(-1), 1.0, 0), (short, 1.0, 0)]
            problem.constrain(name + ".final", terms, low=self.final_kwh, single=True)

    def floors_kwh(self) -> "Array":
        """The least that should be stored at each slot's end."""
        floors_kwh = np.minimum(np.zeros(len(self._hours)) + self.floor_kwh, self.storage.high_kwh)
        if self.full_slot is not None:
            floors_kwh[self.full_slot] = self.storage.high_kwh
        if self.wish and self.wish.floors_kwh is not None:
            floors_kwh = np.maximum(floors_kwh, self.wish.floors_kwh)
        return floors_kwh

    def aim_for_full(self, slot: "int | None") -> None:
        self.full_slot = slot
        self._recovery.low = self.floors_kwh()

    def clipped_kw(self, power_kw: "Values") -> "Values":
        """The sun that its inverter cannot pass on at a power of the battery."""
        return 0.0 if self.sun_kw is None else np.maximum(self.sun_kw - self.storage.ac_kw - power_kw, 0.0)

    def hold_direction(self, power_kw: "Array", held: "Array") -> None:
        """In the `held` slots allow only the direction of `power_kw`. With a running draw, resting is one too."""
        barred = (held * (power_kw < 0), held * (power_kw >= 0))
        if self.storage.running_kw:
            barred = (power_kw <= 0, power_kw >= 0)
            draws_kwh = (abs(power_kw) > 0) * self._hours * self.storage.running_kw
            self._recursion.low = self._recursion.high = self._recursion.low - draws_kwh
        for blocks, slots in zip((self.charges, self.discharges), barred):
            for block in blocks:
                block.high = pick(slots, 0.0, block.high)

    def refine(self, solution: "Solution", solve: "Solve") -> "Solution":
        if self.full_by:
            from solvers.models.full_charge import fill_once  # a board should not load what it does not use

            solution = fill_once(self, self.full_by[0], self.full_by[1], solution, solve)
        return self.red_zone.refine(solution, solve) if self.red_zone else solution


class StorageRules(Model):
    """Where batteries' energy may come from and go to. It follows the grid model."""

    def __init__(self, grid: "GridModel") -> None:
        self.grid = grid

    def add_to(self, problem: "Problem", balance: "Balance") -> None:
        batteries: list[BatteryModel] = balance.shared.get("batteries", [])
        own = [block for battery in batteries for block in battery.charges]
        draws = [flow for flow in balance.flows if flow.sign > 0 and flow.block not in own]
        served: list[Term] = [(flow.block, -1.0, 0) for flow in draws if flow.storage_may_serve]
        solar_only = [block for b in batteries if not b.storage.grid_charging for block in b.charges]
        home_only = [block for b in batteries if not b.storage.grid_discharging for block in b.discharges]
        deficit_kw: Array = np.maximum(balance.net_kw, 0.0)
        if solar_only:
            terms = [(block, 1.0, 0) for block in solar_only]
            clipped_kw = sum(battery.clipped_kw(0.0) for battery in batteries)
            problem.constrain("storage.solar_only", terms, high=np.maximum(deficit_kw - balance.net_kw, clipped_kw))
        if home_only:
            problem.constrain("storage.home_only", served + [(block, 1.0, 0) for block in home_only], high=deficit_kw)
        if batteries and len(served) < len(draws):
            discharges: list[Term] = [(block, 1.0, 0) for battery in batteries for block in battery.discharges]
            terms = discharges + served + [(self.grid.exported, -1.0, 0)]
            problem.constrain("storage.served", terms, high=deficit_kw)
