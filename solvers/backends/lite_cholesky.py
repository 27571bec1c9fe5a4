"""Cholesky factors in a form that needs only `dot` to apply, since ulab has no banded or triangular solver."""

from solvers.arrays import column, np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from solvers.arrays import Array

_WINDOW_STEP = 24  # rows settled by each dense factorisation: fewer cost more calls, more cost more arithmetic


def invert_lower(lower: "Array") -> "Array":
    """`inv` is given an upper triangle whose pivots are all one, so that it only substitutes."""
    pivots = np.diag(lower)
    return np.linalg.inv((lower / column(pivots)).transpose()).transpose() / pivots


def whitener(matrix: "Array") -> "Array":
    """W such that W'W is the inverse of `matrix`. Raises ValueError unless that is positive definite."""
    return invert_lower(np.linalg.cholesky((matrix + matrix.transpose()) * 0.5))


class Band:
    """A positive definite matrix with no entry further than `reach` from its diagonal.

    It is factorised as LL' through overlapping dense windows, so time and memory are linear in `size`.
    """

    def __init__(self, size: int, reach: int) -> None:
        self.size, self.reach = size, reach
        step = max(_WINDOW_STEP, reach)
        self._spans = [(start, min(start + step + reach, size)) for start in range(0, max(size - reach, 1), step)]
        # Cell (row, column) lies at row * pitch + column. Rows share space, but only where both hold zeros.
        self._pitch = step + 2 * reach
        self._cells = np.zeros((size + 1) * (self._pitch + 1))
        self._inverses: list[Array] = []

    def put(self, row: int, col: int, stride: int, values: "Array") -> None:
        """Set cells on or below the diagonal: (row, col), then (row + stride, col + stride), and so on."""
        first, hop = row * self._pitch + col, stride * (self._pitch + 1)
        # A window is completed by adding its transpose, which doubles the diagonal.
        self._cells[first : first + hop * (len(values) - 1) + 1 : hop] = values * 0.5 if row == col else values

    def factorise(self) -> None:
        """Raises ValueError if rounding has cost the matrix its definiteness."""
        pitch, reach, carried = self._pitch, self.reach, None
        self._inverses = []
        for start, stop in self._spans:
            width, first = stop - start, start * (pitch + 1)
            half = self._cells[first : first + width * pitch].reshape((width, pitch))[:, :width]
            window = half + half.transpose()
            if carried is not None:
                window[:reach, :reach] = carried
            lower = np.linalg.cholesky(window)
            if reach and stop < self.size:
                corner = lower[-reach:, -reach:]  # the next window settles these rows
                carried = np.dot(corner, corner.transpose())
                lower[-reach:, -reach:] = np.eye(reach)
            self._inverses.append(invert_lower(lower))

    def forward(self, values: "Array") -> None:
        """Multiply a vector or a matrix by the inverse of L, in place."""
        for (start, stop), inverse in zip(self._spans, self._inverses):
            values[start:stop] = np.dot(inverse, values[start:stop])

    def backward(self, values: "Array") -> None:
        """Multiply by the inverse of L', in place."""
        for index in range(len(self._spans) - 1, -1, -1):
            start, stop = self._spans[index]
            values[start:stop] = np.dot(self._inverses[index].transpose(), values[start:stop])
