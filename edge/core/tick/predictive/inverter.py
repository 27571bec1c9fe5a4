"""A tracker that also knows where its inverter stops, so that the other units can make up for it."""

from edge.core.tick.feedback import Tracker
from solvers.scalars import INFINITY, clamp

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.tick.state import Ability

_INACCURACY, _NEAR_KW = 0.15, 0.05
_PROBE_KW, _PROBE_SHARE = 0.4, 0.2


class Inverter(Tracker):
    """The estimate takes any shortfall for a limit. Here it is one only if it is too large to be an inaccuracy."""

    def reset(self) -> None:
        super().reset()
        self._short_ticks, self._probe_kw = {-1: 0, 1: 0}, 0.0
        self._limits_kw = {-1: INFINITY, 1: INFINITY}  # by direction, as sizes

    def limits_kw(self, battery: "Any", ability: "Ability") -> "tuple[float, float]":
        own_low_kw, own_high_kw = battery.own_limits_kw()
        sent_kw = battery.kw if self.last is None else self.last + self._probe_kw
        for sign, seen_kw, own_kw in ((-1, -ability.low_kw, -own_low_kw), (1, ability.high_kw, own_high_kw)):
            short = sign * (sent_kw - battery.kw) > _INACCURACY * abs(sent_kw) + _NEAR_KW
            self._short_ticks[sign] = self._short_ticks[sign] + 1 if short else 0
            stopped = self._limits_kw[sign] < INFINITY or self._short_ticks[sign] > 2 * self._lag_ticks
            self._limits_kw[sign] = seen_kw if stopped and seen_kw < own_kw else INFINITY
        return max(own_low_kw, -self._limits_kw[-1]), min(own_high_kw, self._limits_kw[1])

    def probing_setpoint(self, wanted_kw: float, delivered_kw: float, least_kw: float, most_kw: float) -> float:
        """At a limit it asks for more, to find out when the limit lifts."""
        kw = self.setpoint(wanted_kw, delivered_kw, least_kw, most_kw)
        side = sum(sign for sign in (-1, 1) if sign * wanted_kw >= self._limits_kw[sign] - _NEAR_KW)
        self._probe_kw = clamp(kw + side * (_PROBE_KW + _PROBE_SHARE * abs(kw)), least_kw, most_kw) - kw
        return kw + self._probe_kw

    def sent(self, setpoint: float) -> None:
        super().sent(setpoint - self._probe_kw)  # it is not expected to come, so must not wind up the integrator
