"""The linear system behind each step of the lite back end, solved in time linear in the horizon.

    step / give + M' dual_step = force        M step = shortfall

Eliminating `step` leaves M diag(give) M'. With rows ordered by slot that is a band, with a border for the single rows.
Single variables that appear in every slot would fill it, so they are kept out and solved for last.
"""

from solvers.arrays import np
from solvers.backends.lite_cholesky import Band, whitener

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array
    from solvers.backends.lite_matrix import Matrix, Strip
    from solvers.qp import Problem


class NewtonSystem:
    def __init__(self, problem: "Problem", matrix: "Matrix", movable: "Array") -> None:
        self.matrix, self.slots = matrix, problem.slots
        self.runs = [rows.start for rows in problem.rows if rows.size > 1]
        self.singles = [rows.start for rows in problem.rows if rows.size == 1]
        self.band_size = len(self.runs) * self.slots
        in_runs = [strip for strip in matrix.strips if strip.rows.size > 1]
        self.wide = sorted({strip.left for strip in in_runs if strip.block.size == 1 and movable[strip.left]})
        self._single_rows = [matrix.row(row) for row in self.singles]
        self._wide_columns = _side_by_side([self._by_slot(matrix.column(index)) for index in self.wide])
        self._pairs = self._pair_up([strip for strip in in_runs if strip.block.size > 1])
        self._band = Band(self.band_size, max([0] + [row - col for row, col in self._pairs]))

    def _pair_up(self, strips: "list[Strip]") -> "dict[tuple[int, int], list[tuple[int, int, Array]]]":
        """The band's diagonals, each by its first cell, and the products of two terms that add to it."""
        count = len(self.runs)
        pairs: dict[tuple[int, int], list[tuple[int, int, Array]]] = {(run, run): [] for run in range(count)}
        by_block: dict[int, list[tuple[Strip, int]]] = {}
        for strip in strips:
            by_block.setdefault(strip.left, []).append((strip, self.runs.index(strip.rows.start)))
        for sharing in by_block.values():
            for later, later_run in sharing:
                for earlier, col in sharing:
                    row, length = (later.lag - earlier.lag) * count + later_run, len(later.values)
                    if row >= col:
                        product = later.values * earlier.values[:length]
                        pairs.setdefault((row, col), []).append((earlier.lag, later.left, product))
        return pairs

    def factorise(self, give: "Array", floor: float, share: float) -> None:
        """Each pivot is raised by `floor` and by `share` of itself. Raises ValueError if that is too little."""
        stiffness = [1.0 / give[index] for index in self.wide]
        give = self._give = np.array(give)
        for index in self.wide:
            give[index] = 0.0
        if self.runs:
            self._fill_band(floor, share)
            self._band.factorise()
        if self.singles:
            self._factorise_border(floor, share)
        if self.wide:
            columns = self._whitened_columns = self._forward(np.array(self._wide_columns))
            products = np.dot(columns.transpose(), columns)
            self._wide_whitener = whitener(products + np.diag(np.array(stiffness) + np.diag(products) * share))

    def _fill_band(self, floor: float, share: float) -> None:
        count, give = len(self.runs), self._give
        for (row, col), products in self._pairs.items():
            values = np.zeros(self.slots - row // count)
            for lag, left, product in products:
                view = values[lag:]
                view += product * give[left : left + len(product)]
            if row == col:
                own = self.matrix.variable_count + self.runs[row]
                values = (values + give[own : own + self.slots]) * (1.0 + share) + floor
            self._band.put(row, col, count, values)

    def _factorise_border(self, floor: float, share: float) -> None:
        border = _side_by_side([self._by_slot(self.matrix.times(self._give * row)) for row in self._single_rows])
        corner = border[self.band_size :]
        corner = corner + np.diag(np.diag(corner) * share + floor)
        if self.runs:
            self._edge = border[: self.band_size]
            self._band.forward(self._edge)
            corner = corner - np.dot(self._edge.transpose(), self._edge)
        self._corner_whitener = whitener(corner)

    def solve(self, force: "Array", shortfall: "Array") -> "tuple[Array, Array]":
        """The steps of the point and of the rows' duals."""
        if not self.matrix.height:
            return self._give * force, shortfall
        half = self._forward(self._by_slot(self.matrix.times(self._give * force) - shortfall))
        wide_steps = []
        if self.wide:
            columns, factor = self._whitened_columns, self._wide_whitener
            rest = np.array([force[index] for index in self.wide]) - np.dot(columns.transpose(), half)
            wide_steps = np.dot(factor.transpose(), np.dot(factor, rest))
            half += np.dot(columns, wide_steps)
        dual_step = self._by_row(self._backward(half))
        step = self._give * (force - self.matrix.transposed_times(dual_step))
        for index, value in zip(self.wide, wide_steps):
            step[index] = value
        return step, dual_step

    def _forward(self, values: "Array") -> "Array":
        split = self.band_size
        if self.runs:
            self._band.forward(values)
        if self.singles:
            rest = values[split:] - np.dot(self._edge.transpose(), values[:split]) if self.runs else values
            values[split:] = np.dot(self._corner_whitener, rest)
        return values

    def _backward(self, values: "Array") -> "Array":
        split = self.band_size
        if self.singles:
            values[split:] = np.dot(self._corner_whitener.transpose(), values[split:])
        if self.singles and self.runs:
            values[:split] = values[:split] - np.dot(self._edge, values[split:])
        if self.runs:
            self._band.backward(values)
        return values

    def _by_slot(self, by_row: "Array") -> "Array":
        values = np.zeros(len(by_row))
        for run, start in enumerate(self.runs):
            values[run : self.band_size : len(self.runs)] = by_row[start : start + self.slots]
        for number, row in enumerate(self.singles):
            values[self.band_size + number] = by_row[row]
        return values

    def _by_row(self, by_slot: "Array") -> "Array":
        values = np.zeros(len(by_slot))
        for run, start in enumerate(self.runs):
            values[start : start + self.slots] = by_slot[run : self.band_size : len(self.runs)]
        for number, row in enumerate(self.singles):
            values[row] = by_slot[self.band_size + number]
        return values


def _side_by_side(vectors: "list[Array]") -> "Array":
    return np.array(vectors).transpose() if vectors else None
