"""Which of a battery's modes comes nearest to an order, and when a change is worth a write to flash."""

import math
from collections.abc import Collection
from typing import NamedTuple

from drivers.device import Clock, Setpoints
from drivers.flash import FlashBudget

MODES = ("own", "hold", "charge", "discharge", "charge_only", "discharge_only")
URGENT_KW = 0.3
_ZERO_KW = 0.03
_NEARLY_RATED = 0.95


class Choice(NamedTuple):
    mode: str
    kw: float = 0.0  # of "charge" and "discharge", signed


OWN = Choice("own")


class Battery(NamedTuple):
    """The `modes` that can be chosen, those of them that are `powered` with a figure, and the ratings."""

    modes: Collection[str]
    powered: Collection[str]
    charge_kw: float
    discharge_kw: float

    def best(self, order: Setpoints) -> Choice:
        """Of modes that are equally near, the one that stays right longest as the house's load changes."""
        kw, low_kw, high_kw = _band(order)
        if order.get("battery_following") and "own" in self.modes:
            return OWN
        choices = []
        if high_kw - low_kw > _ZERO_KW:  # a battery pinned to one power must not follow the meter
            choices += [Choice("charge_only")] * (low_kw > -_ZERO_KW) + [Choice("discharge_only")] * (
                high_kw < _ZERO_KW
            )
        at_zero_edge = abs(kw) < _ZERO_KW and (low_kw > -_ZERO_KW or high_kw < _ZERO_KW)
        choices += [Choice("hold")] * at_zero_edge + [OWN] * (high_kw - low_kw > _ZERO_KW) + [Choice("hold")]
        forced, rated_kw = ("charge", self.charge_kw) if kw > 0 else ("discharge", -self.discharge_kw)
        if forced in self.powered:
            choices.append(Choice(forced, kw))
        elif abs(kw) >= _NEARLY_RATED * abs(rated_kw):  # any sooner, and full power might break a limit
            choices.append(Choice(forced, rated_kw))
        if "hold" not in self.modes:
            choices += [Choice("charge_only"), Choice("discharge_only"), OWN]
        offered = [choice for choice in choices if choice.mode in self.modes]
        least_kw = min(self.error_kw(choice, order) for choice in offered)
        return next(choice for choice in offered if self.error_kw(choice, order) <= least_kw + _ZERO_KW)

    def error_kw(self, choice: Choice, order: Setpoints) -> float:
        kw, low_kw, high_kw = _band(order)
        grid_kw = order.get("grid_kw")
        if grid_kw is None:  # an order on an edge of its band was stopped there
            grid_kw = math.inf if kw <= low_kw else -math.inf if kw >= high_kw else 0.0
        own_kw = min(max(kw - grid_kw, -self.discharge_kw), self.charge_kw)
        following = {"own": own_kw, "charge_only": max(own_kw, 0.0), "discharge_only": min(own_kw, 0.0)}
        return abs(following.get(choice.mode, choice.kw) - kw)


def _band(order: Setpoints) -> tuple[float, float, float]:
    kw, low_kw, high_kw = order["battery_kw"] or 0.0, order.get("battery_low_kw"), order.get("battery_high_kw")
    return kw, kw if low_kw is None else low_kw, kw if high_kw is None else high_kw


class Ration:
    """A change waits until going without has misplaced some energy, and more of it the more writes are spent.

    So a large error is mended in seconds, a small one seldom, and passing clouds cannot use up the day's writes.
    """

    FIRST_KWH, WRITES_TO_E_FOLD = 0.0005, 10.0
    TOLERATED_KW = 0.1

    def __init__(self, flash: FlashBudget | None, clock: Clock) -> None:
        self._flash, self._clock = flash, clock
        self._misplaced_kwh, self._asked_s = 0.0, math.inf

    def worth(self, error_kw: float, urgent: bool) -> bool:
        if self._flash is None or self._flash.hurried:
            return True
        seconds, self._asked_s = min(max(self._clock() - self._asked_s, 0.0), 60.0), self._clock()
        self._misplaced_kwh = self._misplaced_kwh + error_kw * seconds / 3600 if error_kw > self.TOLERATED_KW else 0.0
        worth = urgent or self._misplaced_kwh > self.FIRST_KWH * math.exp(self._flash.used / self.WRITES_TO_E_FOLD)
        if worth:
            self._misplaced_kwh = 0.0
        return worth
