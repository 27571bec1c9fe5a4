"""What a charger remembers of its visits. It never changes, so the tick can hand it to the planner."""

from solvers.scalars import clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import TypeAlias

    # Arrival, departure, the energy taken, and the energy asked for on arrival where that was known.
    Record: TypeAlias = "tuple[int, int, float, float | None]"

_KEPT = 200
_RECENT = 40
_LARGE_KWH = 60.0
_LEAST_GUESS_KWH = 2.0
_EARLY_S = 1800
_BROKEN_WEIGHT = 0.05
_AIM = 0.8  # of the accepted risk, which leaves room for bad luck
_DEBT_RANGE = (-2.0, 8.0)


class Habits:
    def __init__(self, records: "tuple[Record, ...]" = (), debt: float = 0.0, broken: float = 0.0) -> None:
        self.records = records
        self.debt = debt  # cars left short, beyond the share that was accepted
        self.broken = broken  # the recent share of stated departures that came early
        self._energies_kwh = sorted(max(record[2], record[3] or 0.0) for record in records[-_RECENT:])

    def after(self, record: "Record", missed: "bool | None", miss_risk: float, stated_s: "int | None") -> "Habits":
        """`missed` is None for a visit in which no risk was taken."""
        debt = self.debt if missed is None else self.debt + missed - _AIM * miss_risk
        broken = self.broken
        if stated_s is not None:
            broken += ((record[1] < stated_s - _EARLY_S) - broken) * _BROKEN_WEIGHT
        return Habits(self.records[1 - _KEPT :] + (record,), clamp(debt, _DEBT_RANGE[0], _DEBT_RANGE[1]), broken)

    def usual_kwh(self, this_kwh: float) -> float:
        return (sum(self._energies_kwh) + this_kwh) / (len(self._energies_kwh) + 1)

    def further_kwh(self, delivered_kwh: float, most_kwh: float) -> float:
        """A generous guess at what a car that does not say will still take."""
        larger_kwh = [kwh for kwh in self._energies_kwh if kwh > delivered_kwh]
        total_kwh = larger_kwh[len(larger_kwh) * 19 // 20] if len(larger_kwh) >= 3 else _LARGE_KWH
        return max(min(total_kwh, most_kwh) - delivered_kwh, _LEAST_GUESS_KWH)
