"""A problem's rows as a matrix that is never formed: each term is a slice times a slice."""

from solvers.arrays import np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array
    from solvers.qp import Block, Problem, Rows


class Strip:
    """One term's entries: a diagonal, part of a row, or part of a column."""

    def __init__(self, rows: "Rows", block: "Block", lag: int, values: "Array") -> None:
        self.rows, self.block, self.lag, self.values = rows, block, lag, values
        self.top, self.bottom = rows.start + (lag if rows.size > 1 else 0), rows.start + rows.size
        self.left, self.right = block.start, block.start + (len(values) if block.size > 1 else 1)


class Matrix:
    """[A, -I]. Its columns are the variables, then one for each row's own value, which bears that row's bounds."""

    def __init__(self, problem: "Problem") -> None:
        self.variable_count, self.height = problem.variable_count, problem.row_count
        self.width = self.variable_count + self.height
        self.strips: list[Strip] = []
        for rows in problem.rows:
            for block, coefficient, lag in rows.terms:
                length = max(rows.size, block.size)
                if lag < length:
                    self.strips.append(Strip(rows, block, lag, (np.zeros(length) + coefficient)[lag:]))

    def times(self, point: "Array") -> "Array":
        total = point[self.variable_count :] * -1.0
        for strip in self.strips:
            _add(total, strip.top, strip.bottom, strip.values * point[strip.left : strip.right])
        return total

    def transposed_times(self, duals: "Array") -> "Array":
        total = np.zeros(self.width)
        total[self.variable_count :] = duals * -1.0
        for strip in self.strips:
            _add(total, strip.left, strip.right, strip.values * duals[strip.top : strip.bottom])
        return total

    def row(self, index: int) -> "Array":
        return self.transposed_times(_unit(self.height, index))

    def column(self, index: int) -> "Array":
        return self.times(_unit(self.width, index))


def _add(total: "Array", start: int, stop: int, values: "Array") -> None:
    if stop - start == 1:
        total[start] += np.sum(values)
    else:
        view = total[start:stop]
        view += values


def _unit(size: int, index: int) -> "Array":
    values = np.zeros(size)
    values[index] = 1.0
    return values
