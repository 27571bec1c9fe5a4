"""How one device has answered its orders: where its power may be now, and what it will really take."""

from edge.core.tick.estimate.skew import remember
from solvers.scalars import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.tick.state import Ability

_TELLING_KW = 0.1
_DRAWING_KW = 0.2
_RECOVERED_KW = 0.3
_LEAD_KW = 1.0  # by how much the sun may run ahead of a device that is taking it
_LEAST_GAIN, _MOST_GAIN = 0.88, 1.15  # a charger is told amperes, and the voltage is not the nominal one
_STARTING_S = 45  # within which a car that is offered power usually takes it
_KEPT_S = 300  # for how long a limit that is no longer being met is still believed
_OLDEST_S = 60


class Response:
    """Lengths of time are in ticks. `stores` is for a battery, which may follow the house before it is told to."""

    def __init__(self, lag: int, tick_s: float, stores: bool) -> None:
        self._lag, self._tick_s, self._stores = lag, tick_s, stores
        self._oldest = max(round(_OLDEST_S / tick_s), 3 * lag)
        self._kept = 0  # as far back as its readings' ages have ever called for, since a board's heap is small
        self._measured_kw: list[float] = []
        self._ordered_kw: list[float] = []
        self._low, self._high = _Bound(), _Bound()  # the first is on the power with its sign turned
        self._gain, self._starting = 1.0, 0
        self.least_kw = self.most_kw = self.earliest_kw = 0.0  # that the meter may have seen
        self.contrary = False

    def observe(self, kw: "float | None", age: int, meter_age: int, surprise_kw: float, ability: "Ability") -> None:
        """`surprise_kw` is the meter less what the orders should have made it. Narrows `ability` by what is seen."""
        measured, ordered, lag = self._measured_kw, self._ordered_kw, self._lag
        if kw is None:  # its power is part of the load now
            del measured[:]
            del ordered[:]
            self.least_kw = self.most_kw = self.earliest_kw = ability.high_kw = 0.0
            self.contrary = False
            return
        self._kept = max(self._kept, lag + 2 + min(max(age, meter_age), self._oldest))
        remember(measured, kw, self._kept)
        for back in range(2, min(age, lag, len(measured) - 1) + 2):  # it was so when it was measured
            measured[-back] = kw
        seen = measured[-lag - 1 - meter_age :]
        self.least_kw, self.most_kw, self.earliest_kw = min(seen), max(seen), seen[0]
        self.contrary = False
        if ordered:
            age = min(age, self._oldest)
            self._learn(kw, age, surprise_kw)
            self._look_ahead(kw, max(age, min(meter_age, self._oldest)))
        if self._low.kw < INFINITY or self._high.kw < INFINITY:
            ability.low_kw, ability.high_kw = max(ability.low_kw, -self._low.kw), min(ability.high_kw, self._high.kw)
        ability.low_kw, ability.high_kw, ability.gain = min(ability.low_kw, kw), max(ability.high_kw, kw), self._gain
        ability.sure_kw = max(kw, 0.0) + (_LEAD_KW if self._stores or kw > _DRAWING_KW else 0.0)
        if not self._stores and self._ordered_kw:
            ability.sure_kw = min(ability.sure_kw, max(self.most_kw, 0.0))

    def _look_ahead(self, kw: float, age: int) -> None:
        """The meter may have seen an order that the device has not shown yet, or has missed between two readings."""
        since = -self._lag - 1 - age
        asked, moved_kw = self._ordered_kw[since:], kw - self._measured_kw[since:][0]
        top_kw, bottom_kw = max(asked), min(asked)
        rise_kw = INFINITY if moved_kw > _TELLING_KW or self._starting else top_kw - asked[0]
        fall_kw = INFINITY if moved_kw < -_TELLING_KW else asked[0] - bottom_kw
        if self._starting:
            self._starting = self._starting - 1 if kw < _LEAST_GAIN * asked[-1] else 0
        elif rise_kw < INFINITY:
            top_kw = min(top_kw, self._high.kw)
        if fall_kw < INFINITY:
            bottom_kw = max(bottom_kw, -self._low.kw)
        self.most_kw = max(self.most_kw, min(kw + rise_kw, top_kw * self._gain))
        self.least_kw = min(self.least_kw, max(kw - fall_kw, bottom_kw * self._gain))

    def _learn(self, kw: float, age: int, surprise_kw: float) -> None:
        ordered, low, high = self._ordered_kw, self._low, self._high
        aim_kw, kept = ordered[-1] * self._gain, round(_KEPT_S / self._tick_s)
        high.follow(kw, aim_kw)
        low.follow(-kw, -aim_kw)
        # The meter bears witness for a battery, so there is no need to wait for one that is slow to speak.
        patience = 2 * self._lag + 1 + min(age, self._lag) if self._stores else 3 * self._lag + 1 + age
        if abs(kw - aim_kw) < _TELLING_KW / 2:
            return
        asked, seen = ordered[-patience:], self._measured_kw[-self._lag - 1 :]
        least_kw, most_kw, moved_kw = min(asked), max(asked), kw - seen[0]
        if not self._stores and 1.0 < most_kw * max(self._gain, 1.0) < kw - _TELLING_KW <= most_kw * _MOST_GAIN:
            self._gain = min(kw / most_kw, _MOST_GAIN)  # a fuse cannot wait, and no delay explains this
            return
        if len(ordered) < patience:
            return
        self.contrary = min(least_kw, -kw) > _RECOVERED_KW or max(most_kw, -kw) < -_RECOVERED_KW
        if not self._stores and least_kw > 1.0 and abs(moved_kw) < _TELLING_KW and most_kw < 1.05 * least_kw:
            gain = 2 * kw / (least_kw + most_kw)
            if _LEAST_GAIN <= gain <= _MOST_GAIN:
                self._gain = gain
                return
        # To do a little more than it was told is no sign that it cannot do less.
        under = max(seen) < min(least_kw * self._gain, least_kw * _MOST_GAIN) - _TELLING_KW and moved_kw < _TELLING_KW
        over = min(seen) > max(most_kw * self._gain, most_kw * _MOST_GAIN) + _TELLING_KW and moved_kw > -_TELLING_KW
        # Where a battery differs from its order but the meter is as intended, it is the load that was misjudged.
        if under and (surprise_kw < (kw - least_kw) / 2 or not self._stores):
            high.meet(kw, kept)
        elif over and (surprise_kw > (kw - most_kw) / 2 or not self._stores):
            low.meet(-kw, kept)

    def ordered(self, kw: float) -> None:
        ordered = self._ordered_kw
        if kw > _DRAWING_KW and not self._stores and not (ordered and ordered[-1] > _DRAWING_KW):
            self._starting = round(_STARTING_S / self._tick_s)
        if not ordered and self._measured_kw:
            ordered.append(self._measured_kw[-1])
        remember(ordered, kw, self._kept + 2 * self._lag)


class _Bound:
    """The most that a device has lately been seen to do, however much more it was asked for."""

    kw = _met_kw = INFINITY
    _ticks = 0

    def meet(self, kw: float, ticks: int) -> None:
        self.kw, self._met_kw, self._ticks = kw, kw, ticks

    def follow(self, kw: float, aim_kw: float) -> None:
        if self._ticks:
            self._ticks, self.kw = self._ticks - 1, max(self.kw, kw)
            obeys = kw > aim_kw - _TELLING_KW - (1 - _LEAST_GAIN) * abs(aim_kw)
            # To be at a limit is natural, and may last. To disobey is not, and is forgiven at once.
            if not self._ticks or (obeys and (kw > self._met_kw + _RECOVERED_KW or self.kw < -_TELLING_KW)):
                self.kw, self._ticks = INFINITY, 0
