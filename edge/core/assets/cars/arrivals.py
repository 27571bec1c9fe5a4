"""The visit to expect next: the average of what followed this moment in past weeks."""

from solvers.arrays import np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from edge.core.assets.cars.habits import Record
    from edge.core.plan.horizon import Horizon
    from solvers.arrays import Array

_DAY_S = 86400
_WEEKS = 4


def expected_visit(
    horizon: "Horizon", records: "Sequence[Record]", after_s: int, rated_kw: float
) -> "tuple[Array, float]":
    """The mean power on offer in each slot, and the mean energy, of the cars that come within a day of `after_s`."""
    most_kw, energy_kwh = np.zeros(horizon.size), 0.0
    days = (horizon.edges_s[0] - records[0][0]) // _DAY_S if records else 0
    lags = range(7, min(days, 7 * _WEEKS) + 1, 7) if days >= 14 else range(1, days + 1)
    for arrival_s, departure_s, taken_kwh, _ in reversed(records):
        lag = (after_s - arrival_s) // _DAY_S + 1
        if lag > 7 * _WEEKS:
            break
        if lag in lags and arrival_s + lag * _DAY_S < horizon.edges_s[-1]:
            present = horizon.overlap(arrival_s + lag * _DAY_S, min(departure_s, arrival_s + _DAY_S) + lag * _DAY_S)
            most_kw, energy_kwh = most_kw + present * (rated_kw / len(lags)), energy_kwh + taken_kwh / len(lags)
    most_kw[: horizon.slot_at(after_s) + 1] = 0.0
    return most_kw, energy_kwh
