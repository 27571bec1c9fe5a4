"""How late, how often and how roughly a device reports what it sees."""

import math
import random
from collections import deque
from dataclasses import dataclass

from drivers.device import Values
from sim.emulators.base import Emulator
from sim.emulators.topics import Topics

_DROPOUT_S = (10.0, 90.0)
_NOMINAL_KW_PER_A = 0.23
_EVEN_WIDTH = 3.46  # in standard deviations


@dataclass(frozen=True)
class Manner:
    """The defaults are those of a device without faults."""

    period_s: float = 0.0  # between measurements
    delay_s: float = 0.0  # from a measurement until it can be read
    dead_s: float = 1.0  # from an order until it begins to act
    noise_kw: float = 0.0  # a standard deviation, on powers and currents that are not zero
    step_kw: float = 0.0
    step_a: float = 0.0
    step_soc: float = 0.0
    step_c: float = 0.0
    dropouts_a_day: float = 0.0  # it neither answers nor hears, for 10 to 90 s
    mute: bool = False  # it reports nothing new, but still obeys
    lost: tuple[str, ...] = ()  # MQTT: readings that it publishes no more, as when one sensor dies
    on_change: bool = False  # MQTT: a message is published only if it differs from the last
    retained: bool = False  # MQTT
    watchdog: bool = True  # MQTT: without one, the last order holds for ever


class Voice:
    """Stands between the truth and one emulator."""

    def __init__(self, emulator: Emulator, chance: random.Random) -> None:
        self.emulator, self.manner, self._chance = emulator, Manner(), chance
        self.due_s = -math.inf  # of the next measurement
        self.next_s = -math.inf  # of anything to do
        self._queue: deque[tuple[float, Values]] = deque()
        self._dropout_s = self._back_s = math.inf
        self._errors: dict[str, tuple[float, float]] = {}

    def adopt(self, manner: Manner, now_s: float) -> None:
        """The ramps are then left to the plant."""
        self.manner, self._errors, emulator = manner, {}, self.emulator
        emulator.delay_s, emulator.ramp_kw_per_s, emulator.ramp_a_per_s = manner.dead_s, math.inf, math.inf
        if isinstance(emulator, Topics):
            if manner.retained and not emulator.retained:
                emulator.said.clear()  # so that the broker gets something to retain
            emulator.on_change, emulator.retained, emulator.forgets = manner.on_change, manner.retained, manner.watchdog
            emulator.lost = manner.lost
        self.next_s = self.due_s = min(self.due_s, now_s + manner.period_s)
        self._plan_dropout(now_s)

    def measure(self, now_s: float, truth: Values, step_s: float) -> None:
        """Its delay is rounded to the simulation's steps, or a long step would make any delay as long."""
        manner = self.manner
        if self.due_s == -math.inf:  # devices are not in step with each other
            self.due_s = now_s - self._chance.uniform(0, manner.period_s)
        self.due_s = max(self.due_s + manner.period_s, now_s)
        self._queue.append((now_s + manner.delay_s - 0.49 * step_s, self._rough(truth)))

    def speak(self, now_s: float) -> None:
        emulator, queue = self.emulator, self._queue
        if now_s >= self._dropout_s:
            if emulator.fault is None:
                emulator.fault, self._back_s = "silent", now_s + self._chance.uniform(*_DROPOUT_S)
            self._plan_dropout(now_s)
        if now_s >= self._back_s:
            emulator.fault, self._back_s = None if emulator.fault == "silent" else emulator.fault, math.inf
        while queue and queue[0][0] <= now_s:
            values = queue.popleft()[1]
            if not self.manner.mute:
                emulator.show(values)
        self.next_s = min(self.due_s, queue[0][0]) if queue else self.due_s

    def stay_silent(self) -> None:
        """A dropout that is under way does not end by itself."""
        self._back_s = math.inf

    def _plan_dropout(self, now_s: float) -> None:
        rate = self.manner.dropouts_a_day / 86400
        self._dropout_s = now_s + self._chance.expovariate(rate) if rate else math.inf

    def _rough(self, truth: Values) -> Values:
        """The noise is even, which is quicker to draw than normal."""
        values, draw = dict(truth), self._chance.random
        for key, value in truth.items():
            if value and value is not True:
                deviation, step = self._errors.get(key) or self._errors.setdefault(key, _errors(self.manner, key))
                value += (draw() - 0.5) * _EVEN_WIDTH * deviation
                values[key] = round(value / step) / (1 / step) if step else value
        return values


def _errors(manner: Manner, key: str) -> tuple[float, float]:
    """A reading's noise and its step."""
    if key.endswith("kw"):
        return manner.noise_kw, manner.step_kw
    if key.endswith("_a"):
        return manner.noise_kw / _NOMINAL_KW_PER_A, manner.step_a
    if key.endswith("_c"):
        return manner.step_c / 3, manner.step_c
    return 0.0, manner.step_soc if key.endswith("soc") else 0.0
