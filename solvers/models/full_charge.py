"""A battery that should be full at the end of any one of some slots."""

from solvers.arrays import INFINITY, np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array
    from solvers.models.battery import BatteryModel
    from solvers.models.model import Solve
    from solvers.qp import Solution

_STRETCH_H = 6.0  # each has one candidate
_FILLING_H = 3.0
_TRIALS = 3
_SOONER = 0.02  # of the price scale: what a later time must save


def fill_once(
    battery: "BatteryModel", last_slot: int, buy: "Array", solution: "Solution", solve: "Solve"
) -> "Solution":
    """Tries the few slots in which filling up looks cheapest, and leaves `battery` aiming for the best."""
    best, best_cost, best_slot = solution, INFINITY, None
    for slot in _candidates(battery, last_slot, buy, solution):
        battery.aim_for_full(slot)
        trial = solve()
        if trial.usable and trial.objective() < best_cost - _SOONER * solution.problem.price_scale:
            best, best_cost, best_slot = trial, trial.objective(), slot
    battery.aim_for_full(best_slot)
    return best


def _candidates(battery: "BatteryModel", last_slot: int, buy: "Array", solution: "Solution") -> "list[int]":
    """A slot is judged by the energy that the free plan lacks there, at the price of the hours before it."""
    hours, ends_h, storage = solution.problem.hours, solution.problem.ends_h, battery.storage
    lacking_kwh = np.maximum(storage.high_kwh - solution[battery.energy], 0.0)
    stretches: dict[int, tuple[float, int]] = {}
    soonest_h = (storage.high_kwh - battery.stored_kwh) / max(storage.charge_kw * storage.charge_efficiency, 1e-6)
    for slot in range(last_slot + 1):
        if ends_h[slot] >= soonest_h or slot == last_slot:
            before_h = hours * (ends_h > ends_h[slot] - _FILLING_H + 1e-6) * (ends_h <= ends_h[slot])
            cost = round(float(lacking_kwh[slot] * np.dot(before_h, buy) / np.sum(before_h)), 4)
            stretch = int(ends_h[slot] / _STRETCH_H)
            stretches[stretch] = min(stretches.get(stretch, (INFINITY, 0)), (cost, slot))
    return sorted(slot for _, slot in sorted(stretches.values())[:_TRIALS])
