"""Keeps plans physical where the true costs are not convex.

A convex plan gains from charging and discharging at once when energy is worth less than nothing, and from importing
and exporting at once when selling pays more than buying costs. Nor can it say that an inverter draws power only while
it works. A dynamic program over each battery's true costs picks a direction for every slot; the QP is then solved
again within those directions.
"""

from solvers.arrays import INFINITY, clip, np
from solvers.qp import Solution

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array, Values
    from solvers.models.battery import BatteryModel
    from solvers.models.grid import GridModel
    from solvers.models.model import Balance, Solve
    from solvers.qp import Problem

_BURNT_KWH = 0.02
_PASSED_KW = 0.02
_PEAK_RISES = (0.0, -0.1, 0.1, 0.25, 0.5, 1.0)  # as shares of the batteries' charging power
_TURN_KWH = 0.01  # what a change of direction must save, as energy at the tie price


def settle_directions(
    solution: "Solution", solve: "Solve", grid: "GridModel", balance: "Balance", precise: bool
) -> "Solution":
    batteries: list[BatteryModel] = balance.shared.get("batteries", [])
    if np.max(grid.sell - grid.buy) > 0 or any(_misleads(battery, solution) for battery in batteries):
        solution = _best_directed(solution, solve, grid, balance, precise)
    return _without_passing_through(solution, solve, grid, balance) if batteries else solution


def needs_no_relaxation(grid: "GridModel", balance: "Balance") -> bool:
    """Whether a lone battery's convex plan is sure to mislead, and has no choice of its own to settle."""
    battery: BatteryModel = balance.shared["batteries"][0]
    least_price = np.min(grid.buy if grid.curtailable else grid.sell)
    misleads = battery.storage.running_kw or least_price < 0 or np.max(grid.sell - grid.buy) > 0
    return bool(misleads and not (battery.full_by or battery.red_zone))


def directed_alone(problem: "Problem", solve: "Solve", grid: "GridModel", balance: "Balance") -> "Solution":
    at_rest = np.zeros(problem.variable_count)
    return _best_directed(Solution(problem, at_rest, None, "failed"), solve, grid, balance, False)


def _misleads(battery: "BatteryModel", solution: "Solution") -> bool:
    storage = battery.storage
    both_kw = np.minimum(solution[battery.charges[0]], solution[battery.discharges[0]])
    burnt_kwh = np.dot(both_kw, solution.problem.hours) * (1 / storage.discharge_efficiency - storage.charge_efficiency)
    return bool(storage.running_kw or burnt_kwh >= _BURNT_KWH)


def _best_directed(
    solution: "Solution", solve: "Solve", grid: "GridModel", balance: "Balance", precise: bool
) -> "Solution":
    problem = solution.problem
    free = best_bounds = problem.bounds()
    best, best_cost = solution, INFINITY
    for ceiling_kw in _ceilings_kw(solution, grid, balance, precise):
        problem.reset(free)
        flow_kw = _direct_batteries(solution, grid.limited_to(ceiling_kw), balance, 201 if precise else 41)
        grid.hold_direction(flow_kw < 0, grid.sell > grid.buy)
        directed = solve()
        if directed.usable and directed.objective() < best_cost:
            best, best_cost, best_bounds = directed, directed.objective(), problem.bounds()
    problem.reset(best_bounds)
    return best


def _ceilings_kw(solution: "Solution", grid: "GridModel", balance: "Balance", precise: bool) -> "list[Values]":
    """The program cannot price a peak, so it keeps under the convex plan's. A one-off plan tries others too."""
    peak_kw, demands = grid.import_limit_kw, balance.shared.get("demands", [])
    for demand in demands:
        peak_kw = np.minimum(peak_kw, demand.ceiling_kw(solution))
    charge_kw = sum(battery.storage.charge_kw for battery in balance.shared.get("batteries", []))
    if not (precise and demands and charge_kw):
        return [peak_kw]
    return [clip(peak_kw + share * charge_kw, 0.0, grid.import_limit_kw) for share in _PEAK_RISES]


def _direct_batteries(solution: "Solution", grid: "GridModel", balance: "Balance", levels: int) -> "Array":
    """Bar each battery's wrong direction. Returns the flow at the meter that goes with it."""
    from solvers.discrete.best_path import BestPath  # most homes never need it

    batteries: list[BatteryModel] = balance.shared.get("batteries", [])
    flow_kw, unserved_kw = balance.net_kw + solution.total(balance.terms()), _unserved_kw(solution, balance)
    # Elsewhere a battery gains nothing by burning, and stays free to change direction.
    tempted = (np.minimum(grid.buy, grid.sell) < 0) * 1.0 + (flow_kw < 1e-2 - grid.export_limit_kw) > 0
    powers_kw = [solution.total(battery.power) for battery in batteries]
    metered_kw = grid.best_flow_kw(flow_kw, grid.curtailable_kw)
    for number, battery in enumerate(batteries):
        others_kw = flow_kw - powers_kw[number]
        clipped_kw = sum(other.clipped_kw(kw) for other, kw in zip(batteries, powers_kw) if other is not battery)
        path = BestPath(battery, grid, others_kw + clipped_kw, unserved_kw, levels)
        powers_kw[number] = path.powers_kw(_TURN_KWH * solution.problem.tie_price)
        battery.hold_direction(powers_kw[number], tempted)
        flow_kw, metered_kw = others_kw + powers_kw[number], path.flow_kw(powers_kw[number])
    return metered_kw


def _unserved_kw(solution: "Solution", balance: "Balance") -> "Array":
    return solution.total([(flow.block, 1.0, 0) for flow in balance.unserved()])


def _without_passing_through(solution: "Solution", solve: "Solve", grid: "GridModel", balance: "Balance") -> "Solution":
    """A meter has one direction, so a battery cannot sell while a car that it may not feed is buying."""
    for last_try in (False, True) if balance.unserved() else ():
        imported_kw, exported_kw = solution[grid.imported], solution[grid.exported]
        if np.max(np.minimum(imported_kw, exported_kw)) < _PASSED_KW:
            break
        # Slots in which the car rests are spared at first, so that it can still move there.
        held = np.ones(len(imported_kw)) if last_try else _unserved_kw(solution, balance) > _PASSED_KW
        grid.hold_direction(exported_kw > imported_kw + _PASSED_KW, held)
        directed = solve()
        solution = directed if directed.usable else solution
    return solution
