"""Brings entities to wanted values, one call at a time, without holding up the readings."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from drivers.device import Clock, DeviceError, ReadOnly
from drivers.flash import FlashBudget
from drivers.homeassistant.connection import Connection, Document, Refused
from drivers.homeassistant.mirror import Mirror, State
from drivers.homeassistant.readings import Misnamed, as_number, state_of

NUMBERS, SELECTS = ("number", "input_number"), ("select", "input_select")
SWITCHES, TRIGGERS = ("switch", "input_boolean"), ("script", "button", "input_button", "scene")
SETTLE_S = 90.0  # an integration that polls may show the old value for so long
_CALL_S = 30.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 2.0, 900.0


class Step(NamedTuple):
    """An entity and its value, or an action and its data."""

    target: str
    value: Any

    @property
    def shows(self) -> bool:
        """Whether Home Assistant shows what came of it."""
        return not isinstance(self.value, dict) and domain(self.target) not in TRIGGERS


class _Try(NamedTuple):
    step: Step
    at_s: float
    number: int
    error: str = ""


def domain(entity: str) -> str:
    return entity.partition(".")[0]


def fitted(value: float, state: State) -> float:
    """A number entity takes only steps within its range. Rounding towards zero never asks for more than was ordered."""
    low, high, step = (as_number(state.attributes.get(name)) for name in ("min", "max", "step"))
    if step:
        value = math.trunc(round(value / step, 3)) * step
    return round(min(max(value, -math.inf if low is None else low), math.inf if high is None else high), 6) + 0.0


class Writer:
    """For one function of a device. With `flash`, each call is charged to that budget."""

    def __init__(self, mirror: Mirror, clock: Clock, flash: FlashBudget | None, read_only: bool) -> None:
        self._mirror, self._clock, self.flash, self._read_only = mirror, clock, flash, read_only
        self._connection: Connection | None = None
        self._tries: dict[str, _Try] = {}  # by target: calls whose effect has not shown, or cannot show
        self._pending: tuple[int, _Try] | None = None

    def affords(self, steps: Sequence[Step], releasing: bool) -> bool:
        return not self.flash or self.flash.allows(sum(map(self._due, steps)), releasing)

    def repeat_older_than(self, age_s: float) -> None:
        """For actions that the equipment ends by itself."""
        now_s = self._clock()
        self._tries = {k: t for k, t in self._tries.items() if t.step.shows or now_s - t.at_s < age_s}

    def drive(self, steps: Sequence[Step], patience_s: float, releasing: bool = False) -> bool:
        """Whether every call has been made. A release goes on past a step that fails; anything else stops there."""
        if self._connection is not self._mirror.connection:
            self._connection, self._tries, self._pending = self._mirror.connection, {}, None
        if not self._collect(patience_s):
            return False
        self._tries = {target: t for target, t in self._tries.items() if t.step.shows or t.step in steps}
        for step in () if releasing else steps:
            self._check(step)
        faults = []
        for step in steps:
            try:
                if self._due(step):
                    self._send(step, releasing)
                    if not self._collect(patience_s):
                        return False
                self._verify(step)
            except (Misnamed, Refused) as error:
                if not releasing:
                    raise
                faults.append(error)
        if faults:
            raise faults[0]
        return True

    def shown(self, steps: Sequence[Step]) -> bool:
        return all(self._matches(step) for step in steps if step.shows)

    def _matches(self, step: Step) -> bool:
        state = self._mirror.states.get(step.target)
        if state is None or domain(step.target) not in NUMBERS:
            return state is not None and state.state == step.value
        number = as_number(state.state)
        return number is not None and abs(number - step.value) <= 0.004 * abs(step.value) + 1e-6

    def _due(self, step: Step) -> bool:
        last = self._tries.get(step.target)
        if last is None:
            return not (step.shows and self._matches(step))
        if last.step != step:  # what is shown may be older than that call
            return True
        if last.error:
            pause_s = _FIRST_RETRY_S
        elif step.shows and not self._matches(step):
            pause_s = SETTLE_S
        else:
            return False
        return self._clock() - last.at_s >= min(pause_s * 2 ** min(last.number - 1, 10), _LONGEST_RETRY_S)

    def _check(self, step: Step) -> None:
        """Home Assistant reports success for a call to an entity that is not there."""
        if isinstance(step.value, dict):
            return
        state = state_of(self._mirror.states, step.target)
        if state.state == "unavailable":
            raise Refused(f"{step.target} is unavailable")
        options = state.attributes.get("options")
        if domain(step.target) in SELECTS and isinstance(options, list) and step.value not in options:
            raise Misnamed(f"{step.target} has no option {step.value!r}, only {', '.join(map(str, options)):.300}")

    def _send(self, step: Step, releasing: bool) -> None:
        if self._read_only:
            raise ReadOnly(f"read-only: nothing was sent to {step.target}")
        self._check(step)
        if self.flash:
            if not self.flash.allows(1, releasing):
                raise Refused(f"{step.target} was not set, as today's writes to flash are used up")
            self.flash.spend(1)
        last = self._tries.get(step.target)
        attempt = _Try(step, self._clock(), last.number + 1 if last and last.step == step else 1)
        self._pending = self._mirror.connection.act(*_call(step)), attempt
        self._tries[step.target] = attempt

    def _collect(self, patience_s: float) -> bool:
        if self._pending:
            number, attempt = self._pending
            try:
                if self._mirror.connection.outcome(number, patience_s) is None:
                    if self._clock() - attempt.at_s < _CALL_S:
                        return False
                    self._tries[attempt.step.target] = attempt._replace(error="the call did not end")
            except Refused as error:
                self._tries[attempt.step.target] = attempt._replace(error=str(error))
                if self.flash and self.flash.used:
                    self.flash.refund(1)
            self._pending = None
        return True

    def _verify(self, step: Step) -> None:
        last = self._tries.get(step.target)
        if last and step.shows and self._matches(step):
            del self._tries[step.target]
        elif last and last.error:
            raise Refused(f"{step.target}: {last.error}")
        elif last and step.shows and last.number > 1:
            raise Refused(f"{step.target} does not take the value {step.value}")


def _call(step: Step) -> tuple[str, Document]:
    kind, entity = domain(step.target), {"entity_id": step.target}
    if isinstance(step.value, dict):
        return step.target, step.value
    if kind in NUMBERS:
        return f"{kind}.set_value", entity | {"value": step.value}
    if kind in SELECTS:
        return f"{kind}.select_option", entity | {"option": step.value}
    if kind in SWITCHES:
        return f"{kind}.turn_{step.value}", entity
    if kind in TRIGGERS:
        return f"{kind}.{'press' if kind.endswith('button') else 'turn_on'}", entity
    raise DeviceError(f"{step.target} cannot be set")
