"""When the PV reading moves, a cloud is likelier than a house that has moved by just as much.

The meter decides what the house draws, but while a battery is moving it only gives a range. Within that range, the
house is taken to draw what it did before the cloud.
"""

from edge.core.tick.estimate.skew import remember

_TELLING_KW = 0.15


class Clouds:
    """Lengths of time are in ticks."""

    def __init__(self, lag: int) -> None:
        self._lag, self._left, self._kept = lag, 0, lag
        self._loads_kw: list[float] = []
        self._before_kw: float | None = None  # the PV, before the cloud
        self._moved_kw = self._least_kw = self._most_kw = self._last_kw = 0.0

    def load_kw(self, load_kw: float, pv_kw: float, meter_age: int) -> float:
        """`load_kw` is what the last net flow would leave for the house."""
        self._last_kw, self._moved_kw = load_kw, 0.0 if self._before_kw is None else pv_kw - self._before_kw
        if self._left:
            self._left -= 1
        elif abs(self._moved_kw) > _TELLING_KW:
            # A meter that is ahead of the inverter has shown some of the cloud already, as a change of load.
            self._least_kw, self._most_kw = min(self._loads_kw), max(self._loads_kw)
            self._left = 3 * self._lag + min(meter_age, 2 * self._lag)
        if not self._left:
            self._before_kw = pv_kw
            return load_kw
        if self._moved_kw > 0:
            return min(load_kw, max(self._most_kw, load_kw - self._moved_kw))
        return max(load_kw, min(self._least_kw, load_kw - self._moved_kw))

    def settle(self, load_kw: float, pv_kw: float, pv_age: int) -> None:
        """Takes the load as the meter has let it be. Once the meter has pushed it back, the house did move."""
        if (load_kw - self._last_kw) * (1 if self._moved_kw > 0 else -1) > _TELLING_KW and self._left:
            self._left, self._before_kw = 0, pv_kw
        self._kept = max(self._kept, self._lag + min(pv_age, 12 * self._lag))
        remember(self._loads_kw, load_kw, self._kept)
