"""Cost games: the Shapley split, and the fairest split in the core."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import linprog, nnls

from drivers.errors import InputError, RunError

_TOLERANCE = 1e-9  # of the largest cost


@dataclass(frozen=True, eq=False)
class Game:
    """`costs` is indexed by coalition, in which member n is bit n. The empty coalition costs nothing."""

    members: list[str]
    costs: np.ndarray

    @cached_property
    def membership(self) -> np.ndarray:
        """A row of zeros and ones for each coalition."""
        return np.arange(len(self.costs))[:, None] >> np.arange(len(self.members)) & 1

    @property
    def alone(self) -> np.ndarray:
        return self.costs[1 << np.arange(len(self.members))]

    def spelled(self, coalition: int) -> str:
        return "+".join(name for place, name in enumerate(self.members) if coalition >> place & 1)


def shapley(game: Game) -> np.ndarray:
    """What each member adds on joining, averaged over every order of joining."""
    count, sizes = len(game.members), game.membership.sum(axis=1)
    chances = np.array([1 / (count * math.comb(count - 1, size)) for size in range(count)])
    shares = np.zeros(count)
    for member in range(count):
        before = np.flatnonzero(game.membership[:, member] == 0)
        shares[member] = chances[sizes[before]] @ (game.costs[before | 1 << member] - game.costs[before])
    return shares


def split(game: Game) -> tuple[str, np.ndarray]:
    """The method and the shares. Raises InputError if the core is empty."""
    scale = float(abs(game.costs).max()) or 1.0
    scaled = Game(game.members, game.costs / scale)
    shares = shapley(scaled)
    if (scaled.membership @ shares - scaled.costs).max() <= _TOLERANCE:
        return "shapley", shapley(game)
    return "core", _fairest_in_core(scaled, shares, scale) * scale


def _fairest_in_core(game: Game, shapley_shares: np.ndarray, scale: float) -> np.ndarray:
    """The least spread of relative savings. A member who pays nothing alone has no such saving, and is left out."""
    count = len(game.members)
    groups, costs = game.membership[1:], game.costs[1:] + _require_core(game, scale)
    rated = abs(game.alone) > 1e-6
    # The relative savings are `offsets - slopes @ shares`.
    slopes, offsets = np.eye(count)[rated] / abs(game.alone[rated, None]), np.sign(game.alone[rated])
    ones, zeros = np.ones((len(slopes), 1)), np.zeros((len(slopes), 1))
    found = linprog(
        [*[0.0] * count, 1.0, -1.0],  # the shares, then the highest saving and the lowest
        np.block([[groups, np.zeros((len(groups), 2))], [-slopes, -ones, zeros], [slopes, zeros, ones]]),
        np.concatenate((costs, -offsets, offsets)),
        [[*[1.0] * count, 0.0, 0.0]],
        [game.costs[-1]],
        bounds=[(None, None)] * count + [(None, None) if rated.any() else (0, 0)] * 2,
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if not found.success:
        raise RunError(f"the solver found no split: {found.message}")
    # Several splits may share that spread. The one nearest to Shapley's treats like members alike.
    pairs = (slopes[None, :] - slopes[:, None]).reshape(-1, count)
    spreads = max(found.fun, 0.0) + (offsets[None, :] - offsets[:, None]).ravel()
    rows, highs = np.vstack((groups, -groups[-1], pairs)), np.concatenate((costs, -game.costs[-1:], spreads))
    nearest = _nearest_within(shapley_shares, rows, highs)
    return found.x[:count] if nearest is None else nearest + (game.costs[-1] - nearest.sum()) / count


def _require_core(game: Game, scale: float) -> float:
    """The least by which some coalition must overpay, which may be no more than rounding."""
    count, groups = len(game.members), game.membership[1:-1]
    found = linprog(
        [*[0.0] * count, 1.0],
        np.hstack((groups, -np.ones((len(groups), 1)))),
        game.costs[1:-1],
        [[*[1.0] * count, 0.0]],
        [game.costs[-1]],
        bounds=(None, None),
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if not found.success:
        raise RunError(f"the solver found no split: {found.message}")
    if found.fun > 100 * _TOLERANCE:
        leaving = [game.spelled(int(row) + 1) for row in np.flatnonzero(found.ineqlin.marginals < -1e-9)]
        raise InputError(
            f"no split is stable (the core is empty): however the cost is shared, one of {', '.join(leaving)} "
            f"pays at least {found.fun * scale:.6g} more than it would apart"
        )
    return max(found.fun, 0.0)


def _nearest_within(point: np.ndarray, rows: np.ndarray, highs: np.ndarray) -> np.ndarray | None:
    """The nearest x with `rows @ x <= highs`, by Lawson and Hanson's least-distance method. None if that fails."""
    lengths = np.maximum(np.linalg.norm(rows, axis=1), 1e-12)
    rows, room = rows / lengths[:, None], (highs - rows @ point) / lengths
    system, aim = -np.vstack((rows.T, room + 1e-12)), np.eye(len(point) + 1)[-1]
    try:
        residual = system @ nnls(system, aim)[0] - aim
    except RuntimeError:
        return None
    step = residual[:-1] / max(-residual[-1], 1e-12)
    return point + step if (rows @ step - room).max() <= _TOLERANCE else None
