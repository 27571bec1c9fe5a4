"""The QP of one tick. Its variables are the power of each battery and generator in a few steps of growing length."""

from solvers.arrays import np
from solvers.box import BoxedSquares

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from edge.core.tick.predictive.units import Unit

_LATER_STEPS = (0.06, 0.15, 0.3, 0.6, 1.2)  # in smoothing times, which are the unit of time throughout


class Steps:
    """The first is the tick."""

    def __init__(self, smoothing_s: float, tick_s: float) -> None:
        self.smoothing_s = smoothing_s
        self.lengths = [tick_s / smoothing_s] + [max(length, tick_s / smoothing_s) for length in _LATER_STEPS]
        self.ends_s = [sum(self.lengths[: step + 1]) * smoothing_s for step in range(len(self.lengths))]
        self.leads_s = [end_s - (length * smoothing_s + tick_s) / 2 for end_s, length in zip(self.ends_s, self.lengths)]


class Program:
    """Sums the squares of the grid flow's rate of change, and of each unit's rate of change and distance from plan."""

    def __init__(self, steps: Steps, units: "Sequence[Unit]") -> None:
        self._steps, self._units, lengths = steps, units, steps.lengths
        count, total = len(lengths), len(lengths) * len(units)
        rates = [2 / (length + before) for length, before in zip(lengths, lengths[:1] + lengths)]
        rows, weights = np.zeros((count + 2 * total, total)), list(rates)
        for number, unit in enumerate(units):
            first, own_row = number * count, count + 2 * number * count
            for step in range(count):
                for row in (step, own_row + step):
                    rows[row, first + step] = 1.0
                    if step:
                        rows[row, first + step - 1] = -1.0
                for earlier in range(0 if unit.stores else step, step + 1):
                    rows[own_row + count + step, first + earlier] = lengths[earlier] if unit.stores else 1.0
            weights += [unit.move_weight * rate for rate in rates] + [unit.plan_weight * length for length in lengths]
        self.solver = BoxedSquares(rows, np.array(weights))

    def solve(self, grid_kw: float, demands_kw: "list[float]") -> "list[float] | None":
        """Each unit's power in this tick. `grid_kw` is the last tick's flow, and the demands are without the units."""
        lengths, lows, highs = self._steps.lengths, [], []
        targets = [before - kw for before, kw in zip([grid_kw] + demands_kw, demands_kw)]
        for unit in self._units:
            targets += [unit.kw] + [0.0] * (len(lengths) - 1)
            energy = -unit.ahead_kwh * 3600 / self._steps.smoothing_s
            for length, kw in zip(lengths, unit.planned_kw):
                energy += length * kw
                targets.append(energy if unit.stores else kw)
            lows += unit.lows_kw
            highs += unit.highs_kw
        found = self.solver.solve(targets, lows, highs)
        return found and found[:: len(lengths)]
