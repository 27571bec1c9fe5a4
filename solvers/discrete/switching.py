"""On/off choices round the QP, without a MILP solver.

The plan's cost is convex in any one block, so each solve's duals give a plane that lies under the cost of every other
pattern for that block. `Search` tries the pattern that those planes rate best, and stops when none can win.
"""

from solvers.arrays import INFINITY, np, running_sum

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from solvers.arrays import Array
    from solvers.models.model import Solve
    from solvers.qp import Block, Solution

_SLACK_H = 1e-4
_NEAR = 0.03  # the solver's tolerance, in a block's own unit
_ROUNDINGS_TRIED = 6
_WORTH_A_SOLVE = 0.01  # of the price scale


class Search:
    """Picks values for the slots of `block` from `first` on. `offer` it patterns, `step` a few times, then `finish`.

    With `forced`, a pattern fixes the block, and the model must stay feasible under it. Otherwise a pattern is only an
    upper bound, which cannot make a plan infeasible, and counts only if the plan chooses to reach it.
    """

    def __init__(self, block: "Block", relaxed: "Solution", solve: "Solve", forced: bool, first: int = 0) -> None:
        self.block, self.relaxed, self.solve, self.forced, self.first = block, relaxed, solve, forced, first
        self.best: Array = None
        self.best_cost, self.solution = INFINITY, relaxed
        self._bounds = (block.low, block.high)
        self._planes: list[tuple[float, Array, Array]] = []
        self._seen: set[tuple[float, ...]] = set()
        self._waiting: list[Array] = []
        self._ratings: list[float] = []
        self._learn(relaxed)

    def offer(self, patterns: "Iterable[Array]") -> None:
        for pattern in patterns:
            key = tuple(pattern.tolist())
            if key not in self._seen:
                self._seen.add(key)
                self._waiting.append(pattern)
                self._ratings.append(max(self._height(plane, pattern) for plane in self._planes))

    def forget(self) -> None:
        """Withdraw the patterns that have not been tried."""
        for pattern in self._waiting:
            self._seen.remove(tuple(pattern.tolist()))
        self._waiting, self._ratings = [], []

    def promising(self) -> "Array | None":
        """The untried pattern that is rated best, if it may beat the best so far."""
        margin = _WORTH_A_SOLVE * self.relaxed.problem.price_scale
        if not self._waiting or min(self._ratings) > self.best_cost - margin:
            return None
        # Of patterns that are rated alike, the nearest to the relaxed plan is least likely to disappoint.
        enough = min(self._ratings) + margin
        near = [pattern for pattern, rating in zip(self._waiting, self._ratings) if rating <= enough]
        return min(near, key=lambda pattern: np.sum((pattern - self._part(self.relaxed[self.block], pattern)) ** 2))

    def step(self) -> bool:
        """Try the most promising pattern. False when there was none."""
        pattern = self.promising()
        if pattern is not None:
            self.attempt(pattern)
        return pattern is not None

    def attempt(self, pattern: "Array") -> None:
        self.offer([pattern])
        others = [place for place, other in enumerate(self._waiting) if other.tolist() != pattern.tolist()]
        self._waiting, self._ratings = [self._waiting[i] for i in others], [self._ratings[i] for i in others]
        self.hold(pattern)
        solution = self.solve()
        if solution.usable:
            cost = self._learn(solution)
            if cost < self.best_cost and np.max(pattern - self._part(solution[self.block], pattern)) < _NEAR:
                self.best, self.best_cost, self.solution = pattern, cost, solution

    def finish(self) -> "Solution":
        """Leave the block at the best pattern. If none could be solved, it stays relaxed."""
        if self.best is None:
            self.block.low, self.block.high = self._bounds
        else:
            self.hold(self.best)
        return self.solution

    def hold(self, pattern: "Array") -> None:
        low, high = (np.zeros(self.block.size) + bound for bound in self._bounds)
        high[self.first : self.first + len(pattern)] = pattern
        if self.forced:
            low[self.first : self.first + len(pattern)] = pattern
        self.block.low, self.block.high = low, high

    def _learn(self, solution: "Solution") -> float:
        plane = (solution.objective(), solution[self.block], solution.dual(self.block))
        self._planes.append(plane)
        self._ratings = [max(old, self._height(plane, new)) for new, old in zip(self._waiting, self._ratings)]
        return plane[0]

    def _height(self, plane: "tuple[float, Array, Array]", pattern: "Array") -> float:
        cost, values, duals = plane
        return cost - float(np.dot(self._part(duals, pattern), pattern - self._part(values, pattern)))

    def _part(self, values: "Array", pattern: "Array") -> "Array":
        return values[self.first : self.first + len(pattern)]


class Dwell:
    """Minimum on and off times over slots of `hours`. The device is now `on`, and must stay so for `held_h`.

    Patterns are arrays of ones and zeros. The end of the horizon may cut a spell short.
    """

    def __init__(self, hours: "Array", min_on_h: float, min_off_h: float, on: bool, held_h: float = 0.0) -> None:
        self.hours, self.on, self.count = hours, int(on), len(hours)
        self._edges_h = [0.0] + running_sum(hours).tolist()
        self.held = self._slot_after(0, held_h)
        # For a switch to each state in each slot, the first slot in which it may switch again.
        self._free = [
            [max(self._slot_after(slot, least_h), slot + 1) for slot in range(self.count)]
            for least_h in (min_off_h, min_on_h)
        ]

    def _slot_after(self, slot: int, span_h: float) -> int:
        until_h = self._edges_h[slot] + span_h - _SLACK_H
        while slot < self.count and self._edges_h[slot] < until_h:
            slot += 1
        return slot

    def allows(self, pattern: "Array") -> bool:
        state, free = self.on, self.held
        for slot, value in enumerate(pattern.tolist()):
            if value != state:
                if slot < free:
                    return False
                state = 1 - state
                free = self._free[state][slot]
        return True

    def cheapest(self, costs: "Array", start_cost: float = 0.0) -> "Array":
        """The allowed pattern of least cost, given the cost of being on in each slot."""
        totals = [0.0] + running_sum(costs).tolist()
        to_go = [[0.0] * (self.count + 1), [0.0] * (self.count + 1)]
        switches = [[False] * self.count, [False] * self.count]
        for slot in range(self.count - 1, -1, -1):
            for state in (0, 1):
                other, free = 1 - state, self._free[1 - state][slot]
                staying = state * (totals[slot + 1] - totals[slot]) + to_go[state][slot + 1]
                switching = other * (start_cost + totals[free] - totals[slot]) + to_go[other][free]
                to_go[state][slot], switches[state][slot] = min(staying, switching), switching < staying
        pattern, state, free = np.zeros(self.count), self.on, self.held
        for slot in range(self.count):
            if slot >= free and switches[state][slot]:
                state = 1 - state
                free = self._free[state][slot]
            pattern[slot] = state
        return pattern

    def roundings(self, shares: "Array") -> "list[Array]":
        """Allowed patterns near a relaxed one: cut at several heights, or with its time on packed into spells."""
        patterns = [self.cheapest((height - shares) * self.hours) for height in (0.03, 0.2, 0.35, 0.5, 0.75)]
        for stretch in (1.0, 1.6):
            for order in (range(self.count), range(self.count - 1, -1, -1)):
                patterns.append(self.cheapest((0.4 - self._packed(shares, stretch, list(order))) * self.hours))
        return patterns

    def _packed(self, shares: "Array", stretch: float, order: "list[int]") -> "Array":
        """Each run of slots that are partly on, with `stretch` times its time moved to its first end in `order`."""
        packed, owed_h = np.zeros(self.count), 0.0
        for place, slot in enumerate(order):
            if _partly(shares[slot]) and not (place and _partly(shares[order[place - 1]])):
                owed_h, ahead = 0.0, place
                while ahead < self.count and _partly(shares[order[ahead]]):
                    owed_h, ahead = owed_h + stretch * shares[order[ahead]] * self.hours[order[ahead]], ahead + 1
            packed[slot] = float(owed_h > 0.3 * self.hours[slot] if _partly(shares[slot]) else shares[slot] > 0.5)
            owed_h -= self.hours[slot]
        return packed

    def neighbours(self, pattern: "Array") -> "list[Array]":
        """Allowed patterns with one spell dropped or moved, or with one of its edges moved."""
        flips: list[list[tuple[int, int]]] = []
        for start, stop in self._spells(pattern):
            flips.append([(start, stop)])
            for reach in (reach for reach in (1, 2, 3, 5) if reach <= stop - start):
                flips += [[(start, start + reach)], [(stop - reach, stop)]]
                flips.append([(start, start + reach), (stop, stop + reach)])
                flips.append([(max(start - reach, 0), start), (stop - reach, stop)])
        return self._flipped(pattern, flips)

    def insertions(self, pattern: "Array") -> "list[Array]":
        """Allowed patterns with one more spell, as short as may be."""
        return self._flipped(pattern, [[(t, self._free[1 - int(pattern[t])][t])] for t in range(self.count)])

    def _spells(self, pattern: "Array") -> "list[tuple[int, int]]":
        edges = [0] + [slot for slot in range(1, self.count) if pattern[slot] != pattern[slot - 1]] + [self.count]
        return list(zip(edges, edges[1:]))

    def _flipped(self, pattern: "Array", flips: "list[list[tuple[int, int]]]") -> "list[Array]":
        found = []
        for spans in flips:
            changed = np.array(pattern)
            for start, stop in spans:
                for slot in range(start, min(stop, self.count)):
                    changed[slot] = 1.0 - changed[slot]
            if self.allows(changed):
                found.append(changed)
        return found

    def settle(self, block: "Block", relaxed: "Solution", solve: "Solve", tries: int) -> "Solution":
        """Fix `block`, which runs from 0 to 1, at the best allowed pattern that `tries` solves can find."""
        search, shares = Search(block, relaxed, solve, True), relaxed[block]
        rounded = (shares > 0.5) * 1.0
        if np.max(abs(shares - rounded)) < 0.01 and self.allows(rounded):
            search.hold(rounded)
            return relaxed
        search.offer(self.roundings(shares))
        explored = None
        for done in range(tries):
            stuck = search.promising() is None
            if search.best is not explored and (stuck or done >= _ROUNDINGS_TRIED):
                explored = search.best
                search.forget()
                search.offer(self.neighbours(explored))
            if search.promising() is None and explored is not None:
                search.offer(self.insertions(explored))
            if not search.step():
                break
        return search.finish()


def _partly(share: float) -> bool:
    return _NEAR < share < 0.9
