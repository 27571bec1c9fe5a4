"""What the back ends share: their interface and the shifted warm start."""

from solvers.arrays import np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array
    from solvers.qp import Problem, Solution


class Backend:
    """Solves one problem after another, each from the last answer. It reports failure by status and never raises."""

    def __init__(self, time_limit_s: float = 5.0, precise: bool = False) -> None:
        self.time_limit_s = time_limit_s
        self.precise = precise  # for a one-off plan, which no later solve will improve
        self.last: Solution | None = None

    def solve(self, problem: "Problem") -> "Solution":
        solution = self.solve_from(problem, *shifted(self.last, problem))
        if solution.usable:
            self.last = solution
        return solution

    def solve_from(self, problem: "Problem", x: "Array", y: "Array") -> "Solution":
        raise NotImplementedError


def shifted(last: "Solution | None", problem: "Problem") -> "tuple[Array, Array]":
    """The last primal and dual moved to the slots of `problem`, block by block. New blocks start at zero."""
    if last is not None and last.problem is problem:
        return last.x, last.y
    x, y = np.zeros(problem.variable_count), np.zeros(problem.variable_count + problem.row_count)
    if last is None:
        return x, y
    old = last.problem
    ends_h = problem.ends_h + (problem.start_s - old.start_s) / 3600
    if hasattr(x, "take") and problem.structure() == old.structure() and (problem.hours == old.hours[0]).all():
        return _shifted_evenly(last, problem, ends_h)

    def move(values: "Array", size: int) -> "Array":
        return np.interp(ends_h, old.ends_h, values) if size > 1 and len(values) > 1 else values[0]

    known = {block.name: block for block in old.blocks}
    for block in problem.blocks:
        if block.name in known:
            stop = block.start + block.size
            x[block.start : stop] = move(last[known[block.name]], block.size)
            y[block.start : stop] = move(last.dual(known[block.name]), block.size)
    known_rows = {rows.name: rows for rows in old.rows}
    for rows in problem.rows:
        if rows.name in known_rows:
            start = problem.variable_count + rows.start
            y[start : start + rows.size] = move(last.dual(known_rows[rows.name]), rows.size)
    return x, y


def _shifted_evenly(last: "Solution", problem: "Problem", ends_h: "Array") -> "tuple[Array, Array]":
    """With numpy, even slots and the same layout, all blocks move in one step."""
    slots = np.minimum(np.searchsorted(last.problem.ends_h, ends_h - 1e-6), problem.slots - 1)
    runs = [(block.start, block.size) for block in problem.blocks]
    runs += [(problem.variable_count + rows.start, rows.size) for rows in problem.rows]
    sources = np.concatenate([slots + start if size > 1 else [start] for start, size in runs])
    return last.x[sources[: problem.variable_count]], last.y[sources]
