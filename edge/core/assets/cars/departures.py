"""When a driver leaves, as a hazard: the rate of leaving in each half hour, for a car that is still here.

It is a base rate times four factors: for the hour, for the hour on weekdays or at weekends, for the time since the car
came, and for that time against the time that its charge takes. Each factor is the departures that were seen over those
that the others predicted. All start at one, which is a driver who may leave at any moment.
"""

from solvers.arrays import np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from edge.core.assets.cars.habits import Record
    from edge.core.bill.calendar import Calendar
    from edge.core.plan.horizon import Horizon
    from solvers.arrays import Array

_STEP_S = 1800
_BASE_RATE = 0.05  # in a step
_LEARNT_STEPS = 96
_FADING = 0.99  # with each visit
_STAY_EDGES_H = (1, 2, 3, 5, 8, 12, 18, 30)
_CHARGE_EDGES = (1, 1.5, 2.2, 3.2, 5)
_CELLS = (24, 48, len(_STAY_EDGES_H) + 1, len(_CHARGE_EDGES) + 2)
_PRIOR_DEPARTURES = (0.5, 1.5, 2.0, 2.0)


def _rank(value: float, edges: "Sequence[float]") -> int:
    for rank, edge in enumerate(edges):
        if value <= edge:
            return rank
    return len(edges)


class Departures:
    def __init__(self, calendar: "Calendar", rated_kw: float) -> None:
        self.calendar, self.rated_kw = calendar, rated_kw
        self._seen = [[0.0] * count for count in _CELLS]
        self._predicted = [[0.0] * count for count in _CELLS]
        self._learnt: Record | None = None
        self._visit: tuple[int, float | None] | None = None
        self._summed: list[float] = []  # for `_visit`, up to the start of each step since it came

    def learn(self, records: "Sequence[Record]") -> None:
        """Takes those that are new since the last call."""
        new = len(records)
        while new and records[new - 1] is not self._learnt:
            new -= 1
        for record in records[new:]:
            self._learn(record[0], record[1], record[3])
            self._learnt, self._visit = record, None

    def _learn(self, arrival_s: int, departure_s: int, asked_kwh: "float | None") -> None:
        first, last = arrival_s // _STEP_S, departure_s // _STEP_S
        steps = [self._cells(step, arrival_s, asked_kwh) for step in range(first, min(last, first + _LEARNT_STEPS) + 1)]
        factors = [self._factors(cells) for cells in steps]
        for counts in self._seen + self._predicted:
            counts[:] = [count * _FADING for count in counts]
        for cells, own in zip(steps, factors):
            rate = _BASE_RATE * own[0] * own[1] * own[2] * own[3]
            for predicted, cell, factor in zip(self._predicted, cells, own):
                predicted[cell] += rate / factor
        if steps and last <= first + _LEARNT_STEPS:
            for seen, cell in zip(self._seen, steps[-1]):
                seen[cell] += 1.0

    def _cells(self, step: int, arrival_s: int, asked_kwh: "float | None") -> "tuple[int, int, int, int]":
        day, second = divmod(step * _STEP_S + self.calendar.offset_s(step * _STEP_S), 86400)
        hour, stayed_h = second // 3600, (step * _STEP_S - arrival_s) / 3600
        charged = _rank(stayed_h * self.rated_kw / asked_kwh, _CHARGE_EDGES) if asked_kwh else len(_CHARGE_EDGES) + 1
        return hour, hour + 24 * ((day + 3) % 7 > 4), _rank(stayed_h, _STAY_EDGES_H), charged

    def _factors(self, cells: "Sequence[int]") -> "list[float]":
        return [
            (seen[cell] + prior) / (predicted[cell] + prior)
            for seen, predicted, prior, cell in zip(self._seen, self._predicted, _PRIOR_DEPARTURES, cells)
        ]

    def chances(self, horizon: "Horizon", arrival_s: int, asked_kwh: "float | None") -> "Array":
        """That a car which is here now has left before each slot's end."""
        if self._visit != (arrival_s, asked_kwh):
            self._visit, self._summed = (arrival_s, asked_kwh), [0.0]
        first, now_s = arrival_s // _STEP_S, max(horizon.edges_s[0], arrival_s)
        for step in range(first + len(self._summed) - 1, max(horizon.edges_s[-1], now_s) // _STEP_S + 1):
            own = self._factors(self._cells(step, arrival_s, asked_kwh))
            self._summed.append(self._summed[-1] + _BASE_RATE * own[0] * own[1] * own[2] * own[3])
        summed = np.array(self._summed[now_s // _STEP_S - first :])
        times_h = (np.linspace(0, len(summed) - 1, len(summed)) * _STEP_S - now_s % _STEP_S) / 3600
        so_far = float(summed[0] + (summed[1] - summed[0]) * (now_s % _STEP_S) / _STEP_S)
        return 1.0 - np.exp(so_far - np.interp(horizon.ends_h, times_h, summed))
