"""Schedules on the slots of all time, so that members with different horizons can read each other's."""

from solvers.arrays import np, running_sum

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from edge.core.plan.horizon import Horizon
    from solvers.arrays import Array


def edges_from(first: int, steps: "Sequence[int]") -> "list[int]":
    edges = [first]
    for step in steps:
        edges.append(edges[-1] + step)
    return edges


def edges_of(horizon: "Horizon") -> "list[int]":
    return [horizon.slots.index(edge_s) for edge_s in horizon.edges_s]


class Curve:
    """A value between each two `edges`, which are slot numbers. Past the last edge, the last day repeats."""

    def __init__(self, edges: "list[int]", values: "Array") -> None:
        self.edges, self.values = edges, values

    def over(self, edges: "list[int]", slots_per_day: int) -> "Array":
        """The mean between each two of other `edges`."""
        if edges == self.edges:
            return self.values
        origin, span = self.edges[0], self.edges[-1] - self.edges[0]
        own = np.array([float(edge - origin) for edge in self.edges])
        wanted = np.array([float(edge - origin) for edge in edges])
        totals = np.concatenate((np.zeros(1), running_sum(self.values * (own[1:] - own[:-1]))))
        period = min(span, slots_per_day)
        per_period = totals[-1] - np.interp(np.array([float(span - period)]), own, totals)[0]
        repeats = np.maximum(np.ceil((wanted - span) / period), 0.0)
        reached = np.interp(wanted - repeats * period, own, totals) + repeats * per_period
        return (reached[1:] - reached[:-1]) / (wanted[1:] - wanted[:-1])
