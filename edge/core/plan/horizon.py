"""The uneven horizon that a plan covers."""

from solvers.arrays import column, np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.plan.slots import Slots
    from solvers.arrays import Array

HOUR_S = 3600


class Horizon:
    """`count` slots from the one that holds `now_s`. After `even_count` of them, they merge into clock hours.

    The first runs from now to the slot's end. Their number never varies, so the solver keeps its set-up.
    """

    def __init__(self, slots: "Slots", now_s: int, count: int, even_count: int) -> None:
        self.slots, self.first = slots, slots.index(now_s)
        self._merge = HOUR_S // slots.length_s
        self.even_count = count if self._merge <= 1 else min(max(even_count, 1), count)
        offsets = list(range(self.even_count + 1))
        if self.even_count < count:
            self._on_hour = self.even_count + self._merge - (self.first + self.even_count) % self._merge
            hours = -((self.even_count - count) // self._merge)
            offsets += range(self._on_hour, self._on_hour + hours * self._merge, self._merge)
        self.base_count, self.size = offsets[-1], len(offsets) - 1
        origin_s = slots.start_s(self.first)
        self.edges_s = [origin_s + offset * slots.length_s for offset in offsets]
        self.edges_s[0] = now_s
        edges_h = np.array(offsets) * (slots.length_s / HOUR_S) - (now_s - origin_s) / HOUR_S
        edges_h[0] = 0.0
        self.starts_h, self.ends_h = edges_h[:-1], edges_h[1:]
        self.hours = self.ends_h - self.starts_h

    def average(self, values: "Array") -> "Array":
        """From `base_count` even slots to the horizon's own. A matrix has a row for each scenario."""
        if self.size == self.base_count:
            return values
        if len(values.shape) == 1:
            return self.average(values.reshape((1, len(values))))[0]
        parts = [values[:, : self.even_count], column(np.mean(values[:, self.even_count : self._on_hour], axis=1))]
        if self._on_hour < self.base_count:
            total = values[:, self._on_hour :: self._merge]
            for offset in range(1, self._merge):
                total = total + values[:, self._on_hour + offset :: self._merge]
            parts.append(total / self._merge)
        return np.concatenate(tuple(parts), axis=1)

    def slot_at(self, time_s: int) -> int:
        """The slot that holds `time_s`, or the nearest."""
        offset = self.slots.index(time_s) - self.first
        if offset >= self.base_count:
            offset = self.base_count - 1
        if offset < self.even_count:
            return offset if offset > 0 else 0
        return self.even_count + 1 + (offset - self._on_hour) // self._merge

    def overlap(self, start_s: int, end_s: int) -> "Array":
        """The share of each slot that lies between two times."""
        start_h, end_h = (start_s - self.edges_s[0]) / HOUR_S, (end_s - self.edges_s[0]) / HOUR_S
        return np.maximum(np.minimum(self.ends_h, end_h) - np.maximum(self.starts_h, start_h), 0.0) / self.hours
