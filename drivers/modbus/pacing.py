"""Turns a setpoint that changes every tick into the few changes that a flash-backed device can bear."""

import math
from collections.abc import Iterable

from drivers.device import Clock, Setpoints
from drivers.flash import FORCING_WRITES, FlashBudget
from drivers.portable.hold import band_kw
from drivers.portable.interpreter import BATTERY_SETPOINTS, EDGES, Control

EDGE_KW = 0.005
URGENT_KW = 1.0  # a discharge of this much may be what keeps a fuse whole
SHORTEST_WAIT_S, LONGEST_WAIT_S = 60.0, 3600.0
SHORT_LIVED_S = 300.0  # of a leave to discharge, as when a state of charge flickers at its floor
STEERING_WRITES = 66  # the rest of the day's are for holding a battery's charge, which protects its reserve
# For each unit: the step that values are rounded to, the least rise that is worth a write, and the stride.
_STEPS = {"kw": (0.1, 0.3, 0.5), "kvar": (0.1, 0.3, 0.5)}


def _wait_s(flash: FlashBudget) -> float:
    return 0.0 if flash.hurried else SHORTEST_WAIT_S + LONGEST_WAIT_S * (flash.used / FORCING_WRITES) ** 2


class Pacer:
    """Less power and a release pass at once. More power waits, and waits longer as the budget runs down."""

    def __init__(self, setpoint: str, flash: FlashBudget, clock: Clock) -> None:
        self._step, self.deadband, self._stride = _STEPS.get(setpoint.rpartition("_")[2], (1.0, 1.0, 1.0))
        self._free_is_unlimited = setpoint not in BATTERY_SETPOINTS
        self._flash, self._clock = flash, clock
        self.held: float | None = None
        self._changed_s = -math.inf

    def rested(self) -> bool:
        return self._clock() - self._changed_s >= _wait_s(self._flash)

    def choose(self, wanted: float | None, meanwhile: float | None = None) -> float | None:
        """The value to hold now. None is the device's own control, from which a battery may wait at `meanwhile`."""
        rested, held = self.rested(), self.held
        if wanted is not None:
            # A value that keeps sinking goes down in strides, or it alone would spend the budget.
            sinking = not rested and held is not None and abs(wanted) < abs(held) - 1e-9
            step = self._stride if sinking else self._step
            wanted = round(math.trunc(round(wanted / step, 6)) * step, 6)
        if wanted is None:
            chosen = None
        elif held is None:
            chosen = wanted if rested or self._free_is_unlimited or not wanted else meanwhile
        elif wanted * held < 0:
            chosen = wanted if rested else 0.0
        elif abs(wanted) < abs(held) or (rested and abs(wanted - held) >= self.deadband - 1e-9):
            chosen = wanted
        else:
            chosen = held
        if chosen != held:
            self.held, self._changed_s = chosen, self._clock()
        return chosen


class Ration:
    """Paces those of a control's values that end up in flash."""

    def __init__(self, control: Control, names: Iterable[str], flash: FlashBudget, clock: Clock) -> None:
        self._control, self._flash, self._clock = control, flash, clock
        self._pacers = {name: Pacer(name, flash, clock) for name in names}
        self._hold: dict[str, float] | None = None  # the order in force, if it forbids discharge
        self._idle: dict[str, float] | None = None  # and if it forces no power
        self._let_go_s = self._held_until_s = -math.inf

    def choose(self, wanted: dict[str, float] | None, setpoints: Setpoints) -> dict[str, float] | None:
        """Without `setpoints`, None passes at once."""
        band, exact_kw, now_s = band_kw(setpoints), setpoints.get("battery_kw"), self._clock()
        if self._control.setpoint != "battery_kw" or not band or not self._pacers:
            self._hold = self._idle = None
            return self._paced(wanted, band, exact_kw)
        may_discharge = band[0] < 0
        if self._hold and may_discharge and band[1] >= 0 and (exact_kw or 0) <= 0 and now_s < self._held_until_s:
            return self._hold
        if self._idle and not wanted and abs(exact_kw or 0) < URGENT_KW and not self._rested():
            return self._idle  # a car that takes just the surplus would have it held and let go every few seconds
        if wanted and self._flash.used >= STEERING_WRITES and not self._flash.hurried:
            wanted = None if may_discharge else wanted | dict.fromkeys(wanted.keys() - {EDGES[1]}, 0.0)
        chosen = self._paced(wanted, band, exact_kw)
        holds = chosen is not None and not may_discharge and not chosen["battery_kw"]
        if self._hold and may_discharge:
            self._let_go_s = now_s
        elif holds and not self._hold and now_s - self._let_go_s < SHORT_LIVED_S:
            self._held_until_s = now_s + _wait_s(self._flash)
        self._hold = chosen if holds else None
        self._idle = chosen if chosen and not chosen["battery_kw"] else None
        return chosen

    def _rested(self) -> bool:
        return all(pacer.rested() for pacer in self._pacers.values())

    def _paced(
        self, wanted: dict[str, float] | None, band: tuple[float, float] | None, exact_kw: float | None
    ) -> dict[str, float] | None:
        key = self._control.setpoint
        steers_exactly = key in BATTERY_SETPOINTS and not self._control.banded
        if wanted is None or (steers_exactly and band and self._own_mode_will_do(band, exact_kw)):
            for pacer in self._pacers.values():
                pacer.choose(None)
            return None
        forced = key == "battery_kw" and band and not band[0] <= 0 <= band[1]
        chosen = dict(wanted)
        for name, pacer in self._pacers.items():
            if (value := pacer.choose(wanted[name], 0.0 if forced else None)) is None:
                return None
            chosen[name] = value
        if self._control.banded and chosen[EDGES[0]] > chosen[EDGES[1]]:  # one edge has moved before the other
            chosen |= dict.fromkeys(EDGES, min((chosen[edge] for edge in EDGES), key=abs))
        return chosen

    def _own_mode_will_do(self, band: tuple[float, float], exact_kw: float | None) -> bool:
        """Inside its band a battery just follows the surplus, which its own mode does with no writes at all.

        At an edge it is held again at once. So that a surplus that flickers spends little, it is letting go that waits.
        """
        pacer = self._pacers.get(self._control.setpoint)
        if pacer is None or exact_kw is None or not band[0] + EDGE_KW < exact_kw < band[1] - EDGE_KW:
            return False
        worthwhile = pacer.rested() and (bool(pacer.held) or abs(exact_kw) >= pacer.deadband)
        return pacer.held is None or worthwhile or exact_kw < -URGENT_KW
