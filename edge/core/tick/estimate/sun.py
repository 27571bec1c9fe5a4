"""The sun behind a limit, which no meter shows.

What was last seen in full is remembered, and fades. A little more than is produced is always presumed, so that whatever
can use it asks, and the answer is seen. Each time that the answer is no, hope grows back more slowly.
"""

from edge.core.tick.estimate.clouds import Clouds
from edge.core.tick.estimate.skew import remember
from solvers.scalars import INFINITY

_DARK_KW = 0.05
_RISING_KW = 0.1
_TELLING_KW = 1.5
_FADING_S = 1800.0
_RESTING_S = 60.0  # after a no, until a little more is asked for again
_QUICKEST_S, _SLOWEST_S = 60.0, 3600.0  # in which hope grows by the panels' peak
_OLDEST_S = 60


class Sun:
    def __init__(self, peak_kw: float, lag: int, tick_s: float) -> None:
        self._peak_kw, self._lag, self._tick_s = peak_kw, lag, tick_s
        self._oldest = round(_OLDEST_S / tick_s)
        self._produced_kw: list[float] = []
        self._limits_kw = [INFINITY]
        self._seen_kw = self._lowest_kw = 0.0
        self._unasked_s, self._regrowth_s = _RESTING_S, _QUICKEST_S
        self._steered, self.clouds = 0, Clouds(lag)
        self.held_back = False
        self.sun_kw = self.hoped_kw = 0.0
        self.moved_kw = 0.0  # since the last tick, because of its limit
        self.least_kw = self.most_kw = 0.0  # that the meter may have seen

    def observe(self, pv_kw: float, age: int, meter_age: int, clipped: bool) -> None:
        produced, lag = self._produced_kw, self._lag
        last_kw = produced[-1] if produced else pv_kw
        remember(produced, pv_kw, lag + 1 + self._oldest)
        limits_kw = self._limits_kw[-lag - 1 - min(age, self._oldest) :]
        limit_kw = min(limits_kw)
        limited = pv_kw > 0.97 * limit_kw - 0.08 and (pv_kw > _DARK_KW or self.held_back)
        rising = self.held_back and pv_kw > produced[-lag - 1 :][0] + _RISING_KW
        self._believe(pv_kw, limited or clipped or rising, max(limits_kw))
        # PV counts as steered only while its limit bites. Otherwise the meter is the better witness of a cloud.
        self._steered = lag + 1 if self.held_back else max(self._steered - 1, 0)
        self.moved_kw, self.least_kw, self.most_kw = 0.0, pv_kw, pv_kw
        if self._steered:
            seen = produced[-lag - 1 - meter_age :]
            self.moved_kw, self.least_kw, self.most_kw = pv_kw - last_kw, min(seen), max(seen)
            if limited or rising:
                self.least_kw = min(self.least_kw, limit_kw)
                self.most_kw = max(self.most_kw, min(max(limits_kw), max(self._peak_kw, pv_kw)))

    def _believe(self, pv_kw: float, held_back: bool, allowed_kw: float) -> None:
        self._unasked_s += self._tick_s
        if held_back:
            self._lowest_kw = min(self._lowest_kw, pv_kw)
            self._seen_kw = max(self._seen_kw * (1 - min(self._tick_s / _FADING_S, 1.0)), pv_kw)
            self.sun_kw = max(self._seen_kw, 1.05 * pv_kw + 0.2 if self._unasked_s >= _RESTING_S else 0.0)
            hoped_kw = self._seen_kw + self._peak_kw * self._unasked_s / self._regrowth_s
            self.hoped_kw = max(min(hoped_kw, self._peak_kw), self.sun_kw)
        else:
            if self.held_back:
                self._unasked_s = 0.0
                if allowed_kw > pv_kw + _TELLING_KW and pv_kw < self._lowest_kw + 2 * _TELLING_KW:
                    self._regrowth_s = min(4 * self._regrowth_s, _SLOWEST_S)
            elif self._unasked_s > 3 * _SLOWEST_S:  # it may be another day
                self._regrowth_s = _QUICKEST_S
            self.sun_kw = self.hoped_kw = self._seen_kw = self._lowest_kw = pv_kw
        self.held_back = held_back

    def limited(self, limit_kw: "float | None") -> None:
        remember(self._limits_kw, INFINITY if limit_kw is None else limit_kw, self._lag + 1 + self._oldest)
