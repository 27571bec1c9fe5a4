"""The plan for an outage: what the batteries must keep for critical loads, and how long a generator should run.

A QP places the critical loads. Its demand is then tried against each scenario of load and sun.
"""

from edge.core.assets.asset import Schedule
from edge.core.plan.handover import Plan
from solvers.arrays import INFINITY, clamp, np
from solvers.models.grid import GridModel
from solvers.models.model import Balance
from solvers.models.storage import Storage
from solvers.qp import Problem
from solvers.shortage import Shortage

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.plan.handover import Outlook, Request
    from edge.core.plan.planner import Planner
    from edge.site.loads import Generator
    from solvers.arrays import Array

_LOADS = ("thermal", "deferrable", "curtailable")
_MARGIN = 0.1  # of the usable storage, for what no past day has shown
_WARM_UP_H = 0.02  # a start wastes the fuel of so long at full power, besides its stated cost
_START_RISK = 0.1  # a kWh that goes unserved is taken to be worth ten of fuel
_SOONEST_H = 1.0
_SHORT_KW = 0.05


class Reserves:
    """Levels of all batteries together, in kWh above their `min_soc`."""

    start_kwh = stop_kwh = 0.0  # of a generator
    outlook = ""  # in an owner's words

    def __init__(self, from_s: int, until_s: int, kept_kwh: "list[float]") -> None:
        self._from_s, self._until_s, self._kept_kwh = from_s, until_s, kept_kwh

    def kept_kwh(self, time_s: float) -> float:
        """Only what lies above this may go to loads that are not critical."""
        share = clamp((time_s - self._from_s) / (self._until_s - self._from_s), 0.0, 1.0)
        return self._kept_kwh[0] + share * (self._kept_kwh[1] - self._kept_kwh[0])


class Expectation(Schedule):
    """What an asset will probably do. Only an appliance's start is followed."""

    stored_kwh: "Array" = None
    starts_s: "dict[tuple[int, int], int] | None" = None

    def __init__(self, kw: "Array", words: str = "") -> None:
        super().__init__(kw)
        self._words = words

    def reason(self, plan: Plan, slot: int) -> str:
        return "running without the grid" if slot and self._words else self._words


def plan_island(planner: "Planner", request: "Request") -> "Plan | None":
    """None if the solver failed."""
    outlook = planner.outlook(request)
    plan, future, horizon = Plan(outlook), outlook.future, outlook.horizon
    problem, balance = (
        Problem(horizon.hours, request.time_s, outlook.price_scale),
        Balance(future.load_kw, future.pv_kw),
    )
    # What the site would have to import, at one price, is what it must burn fuel for or go without.
    future.buy, future.sell = horizon.hours * 0.0 + outlook.price_scale, horizon.hours * 0.0
    grid = GridModel(future.buy, future.sell, INFINITY, 0.0, True)
    assets = [asset for asset in planner.assets if asset.kind in _LOADS or asset.kind == "battery"]
    devices: list[tuple[Any, Any]] = [(asset, asset.model(outlook, request.snapshots[asset.name])) for asset in assets]
    devices = [(asset, model) for asset, model in devices if model]
    batteries = [model for asset, model in devices if asset.kind == "battery"]
    for battery in batteries:
        battery.final_kwh, battery.end_value = None, outlook.price_scale / 2
    for model in [model for _, model in devices] + [grid]:
        model.add_to(problem, balance)
    solution = planner.backend.solve(problem)
    for _, model in devices if solution.usable else ():
        solution = model.refine(solution, lambda: planner.backend.solve(problem))
    if not solution.usable:
        return None

    critical_kw, lacking_kw = horizon.hours * 0.0, solution.total(balance.grid)
    for asset, model in devices:
        if asset.kind != "battery":
            schedule = asset.schedule(outlook, model, solution)
            expected = plan.schedules[asset.name] = Expectation(schedule.kw)
            expected.starts_s, critical_kw = getattr(schedule, "starts_s", None), critical_kw + schedule.kw
    generators = sorted(planner.site.generator, key=lambda table: table.fuel_per_kwh)
    for generator in generators:
        made_kw = np.minimum(lacking_kw, generator.power_kw)
        plan.schedules[generator.name], lacking_kw = Expectation(made_kw * -1.0), lacking_kw - made_kw
    storage = _pooled(batteries)
    reserves = plan.reserves = _reserves(planner, request, outlook, storage, critical_kw, generators)
    held_kwh, kept_kwh = sum(b.stored_kwh for b in batteries) - storage.low_kwh, reserves.kept_kwh(request.time_s)
    words = "all that they hold" if kept_kwh >= held_kwh else f"{kept_kwh:.1f} kWh"
    words = f"the batteries keep {words} for the house and critical loads"
    for battery in batteries:
        expected = plan.schedules[battery.name] = Expectation(solution.total(battery.power), words)
        expected.stored_kwh = solution[battery.energy]
    reserves.outlook = _outlook_words(outlook, storage, held_kwh, critical_kw, generators)
    plan.grid_kw, plan.curtailed_kw, plan.solved = horizon.hours * 0.0, grid.curtailed_kw(solution), True
    plan.expires_s = min(plan.expires_s, horizon.edges_s[min(2, horizon.size)])
    return plan


def _pooled(batteries: "list[Any]") -> Storage:
    storages = [battery.storage for battery in batteries]
    return Storage(
        sum(storage.low_kwh for storage in storages),
        sum(storage.high_kwh for storage in storages),
        sum(storage.charge_kw for storage in storages),
        sum(storage.discharge_kw for storage in storages),
        min(storage.charge_efficiency for storage in storages),
        min(storage.discharge_efficiency for storage in storages),
    )


def _reserves(
    planner: "Planner",
    request: "Request",
    outlook: "Outlook",
    storage: Storage,
    critical_kw: "Array",
    generators: "list[Generator]",
) -> Reserves:
    table, horizon, scenarios = planner.site.island, outlook.horizon, outlook.scenarios()
    net_kw = scenarios.load_kw - scenarios.pv_kw if scenarios else outlook.net_kw.reshape((1, horizon.size))
    net_kw, weights = net_kw + critical_kw, scenarios.weights if scenarios else np.ones(1)
    # An outage may end at any moment, and one that has lasted is no nearer to its end.
    mean_h = table.expected_hours
    if request.outage_until_s and request.outage_until_s > request.time_s:
        mean_h = max((request.outage_until_s - request.time_s) / 3600, _SOONEST_H)
    lasting = np.exp(horizon.starts_h / -mean_h)

    def shortage(first: int, made_kw: float) -> Shortage:
        return Shortage(storage, net_kw[:, first:] - made_kw, weights, horizon.hours[first:], lasting[first:])

    usable_kwh = storage.high_kwh - storage.low_kwh
    ends = (0, min(1, horizon.size - 1))  # of the present slot
    now, later = (shortage(slot, 0.0) for slot in ends)
    kept_kwh = [each.enough_kwh(table.risk) for each in (now, later)]
    kept_kwh = [kwh + _MARGIN * (usable_kwh - kwh) for kwh in kept_kwh]
    reserves = Reserves(request.time_s, horizon.edges_s[1], kept_kwh)
    if generators:
        first = generators[0]
        per_kwh = first.fuel_per_kwh + first.cost_per_hour / first.power_kw
        wasted_kwh = _WARM_UP_H * first.power_kw + (first.start_cost / per_kwh if per_kwh else 0.0)
        made_kw = sum(generator.power_kw for generator in generators)
        start_kwh = max(shortage(slot, made_kw).enough_kwh(_START_RISK) for slot in ends)
        reserves.start_kwh = min(start_kwh, (1 - 2 * _MARGIN) * usable_kwh)
        stop_kwh = now.worthwhile_kwh(reserves.start_kwh, wasted_kwh)
        reserves.stop_kwh = clamp(stop_kwh, reserves.start_kwh + _MARGIN * usable_kwh, (1 - _MARGIN) * usable_kwh)
    return reserves


def _outlook_words(
    outlook: "Outlook", storage: Storage, held_kwh: float, critical_kw: "Array", generators: "list[Generator]"
) -> str:
    """By the expected load and sun."""
    horizon = outlook.horizon
    for slot, kw in enumerate((outlook.net_kw + critical_kw).tolist()):
        kw = kw / storage.discharge_efficiency if kw > 0 else max(kw, -storage.charge_kw) * storage.charge_efficiency
        if kw > _SHORT_KW and kw * horizon.hours[slot] > held_kwh:
            hours = float(horizon.starts_h[slot]) + max(held_kwh, 0.0) / kw
            return f"the batteries should last about {hours:.0f} h" + " without the generator" * bool(generators)
        held_kwh = min(held_kwh - kw * float(horizon.hours[slot]), storage.high_kwh - storage.low_kwh)
    return f"the batteries should last more than {float(horizon.ends_h[-1]):.0f} h"
