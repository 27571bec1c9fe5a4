"""Small dense least squares within bounds, solved exactly by an active set that is kept from one solve to the next."""

from solvers.arrays import clip, np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array

_TRACE = 1e-6
_SPARE_STEPS = 6


class BoxedSquares:
    """Minimises the weighted squares of `rows @ x - targets`. Only the targets and the bounds change."""

    def __init__(self, rows: "Array", weights: "Array") -> None:
        self._pull = rows.T * weights
        self._hessian = np.dot(self._pull, rows)
        self._stiffness = np.diag(self._hessian)
        self._x, self._held = np.zeros(rows.shape[1]), [0] * rows.shape[1]  # -1 at its lower bound, 1 at its upper
        self._inverted: list[bool] | None = None
        self._inverse: Array = None
        self.steps, self.most_steps = 0, rows.shape[1] + _SPARE_STEPS  # it has no clock, so steps are its time limit

    def solve(self, targets: "list[float]", lows: "list[float]", highs: "list[float]") -> "list[float] | None":
        """None if it runs out of steps; the next solve then goes on from there. Bounds must be finite."""
        held, pull, low, high = self._held, np.dot(self._pull, np.array(targets)), np.array(lows), np.array(highs)
        for place in range(len(held)):
            if lows[place] >= highs[place]:
                held[place] = -1
            if held[place]:
                self._x[place] = lows[place] if held[place] < 0 else highs[place]
        for steps in range(1, self.most_steps + 1):
            self.steps = steps
            x = clip(self._x, low, high)
            move = np.dot(self._free_inverse(), pull - np.dot(self._hessian, x))
            share, first = _first_bound(x.tolist(), move.tolist(), lows, highs)
            x = self._x = x + move * share
            if first is not None:
                held[first] = 1 if move[first] > 0 else -1
                continue
            inward = ((np.dot(self._hessian, x) - pull) / self._stiffness * np.array(held) * (high - low)).tolist()
            if max(inward) <= _TRACE:
                return x.tolist()
            held[inward.index(max(inward))] = 0
        return None

    def _free_inverse(self) -> "Array":
        """Zero in the rows and columns of what is held at a bound. It seldom changes between solves."""
        free = [not side for side in self._held]
        if free != self._inverted:
            scale = np.array(free) / np.sqrt(self._stiffness)  # a unit diagonal, for single precision's sake
            both = scale.reshape((len(free), 1)) * scale
            self._inverse = np.linalg.inv(self._hessian * both + np.diag(1.0 - np.array(free))) * both
            self._inverted = free
        return self._inverse


def _first_bound(
    x: "list[float]", move: "list[float]", lows: "list[float]", highs: "list[float]"
) -> "tuple[float, int | None]":
    """How much of the move can be made, and which variable stops it."""
    share, first = 1.0, None
    for place, step in enumerate(move):
        room = (highs[place] if step > 0 else lows[place]) - x[place]
        if abs(room) < share * abs(step):
            share, first = room / step, place
    return share, first
