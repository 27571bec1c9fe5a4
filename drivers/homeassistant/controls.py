"""The functions of a device that can be steered: each turns setpoints into the steps that carry them out."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from drivers.device import Options, Setpoints
from drivers.homeassistant.mirror import Mirror
from drivers.homeassistant.modes import OWN, URGENT_KW, Battery, Choice, Ration
from drivers.homeassistant.readings import Misnamed, as_number, state_of, unit_factor
from drivers.homeassistant.writer import NUMBERS, SELECTS, SWITCHES, Step, Writer, domain, fitted

PLACEHOLDER = re.compile(r"\{(power_w|power_kw|device_of [\w.]+)\}")
_KW_PER_UNIT = {"ev_current_a": 0.69, "ev_phases": 1.4}  # roughly, to weigh an error
_UNLIMITED_KW = 1000.0

Recipe = Mapping[str, Any]  # in order: entities and their values, or actions and their data


class Sink(NamedTuple):
    """One entity that a setpoint goes to. `release` is the value that hands it back, in the entity's own terms."""

    entity: str
    unit: str = ""
    scale: float = 1.0
    options: Mapping[str, str] | None = None
    release: str | None = None


class Control:
    key = ""  # the setpoint that it takes

    def __init__(self, mirror: Mirror, writer: Writer, ration: Ration) -> None:
        self.mirror, self.writer, self.ration = mirror, writer, ration
        self.handed_back = False
        self.problem = ""

    def steps(self, setpoints: Setpoints) -> tuple[list[Step], bool]:
        """What should hold now, and whether that hands the function back."""
        raise NotImplementedError

    def resting_steps(self) -> list[Step]:
        raise NotImplementedError


def sink_steps(key: str, sinks: Sequence[Sink], value: float, mirror: Mirror, rated_kw: float | None) -> list[Step]:
    """Switches go last, so that a charger starts at the new current. To stop, a switch is enough."""
    switched = [sink for sink in sinks if domain(sink.entity) in SWITCHES]
    others = [sink for sink in sinks if sink not in switched and (value or not switched)]
    return [_sink_step(key, sink, value, mirror, rated_kw) for sink in (*others, *switched)]


def _sink_step(key: str, sink: Sink, value: float, mirror: Mirror, rated_kw: float | None) -> Step:
    kind, state = domain(sink.entity), state_of(mirror.states, sink.entity)
    if kind in SWITCHES:
        return Step(
            sink.entity, "on" if (value == 3 if key == "ev_phases" else bool(value)) == (sink.scale > 0) else "off"
        )
    word = ("on" if value else "off") if key == "on" else f"{value:g}"
    if kind in SELECTS and word in (sink.options or {}):
        return Step(sink.entity, (sink.options or {})[word])
    if kind in SELECTS:
        options = [str(option) for option in state.attributes.get("options") or ()]
        within = [(n, option) for option in options if (n := as_number(option.rstrip(" A"))) is not None and n <= value]
        return Step(sink.entity, max(within)[1] if within and key != "on" else word)
    if kind == "script":
        factor = unit_factor(key, sink.unit, sink.entity) if sink.unit else 1.0
        return Step(sink.entity, {"value": bool(value) if key == "on" else round(value * sink.scale / factor, 3) + 0.0})
    unit = sink.unit or str(state.attributes.get("unit_of_measurement") or "")
    if unit == "%" and key.endswith("_kw"):
        if not rated_kw:
            raise Misnamed(f"{sink.entity} is in %, so the device needs rated_kw")
        factor = rated_kw / 100
    else:
        factor = unit_factor(key, unit, sink.entity)
    number = fitted(value * sink.scale / factor, state)
    if key == "ev_current_a" and abs(number * factor / sink.scale) > value + 1e-6:
        raise Misnamed(f"{sink.entity} cannot go down to {value:g} A; list the charger's switch beside it")
    return Step(sink.entity, number)


def _release_step(sink: Sink) -> Step:
    kind, number = domain(sink.entity), as_number(sink.release)
    if kind == "script":
        return Step(sink.entity, {"value": sink.release if number is None else number})
    return Step(sink.entity, number if kind in NUMBERS else sink.release)


def _resting_steps(key: str, sinks: Sequence[Sink], value: float, mirror: Mirror, rated_kw: float | None) -> list[Step]:
    plain = [sink for sink in sinks if sink.release is None]
    given = [_release_step(sink) for sink in sinks if sink.release is not None]
    return sink_steps(key, plain, value, mirror, rated_kw) + given


class Dial(Control):
    """A setpoint that is passed on as it is. A lower value may be protecting a limit, so it never waits."""

    def __init__(
        self, key: str, sinks: Sequence[Sink], options: Options, mirror: Mirror, writer: Writer, ration: Ration
    ) -> None:
        super().__init__(mirror, writer, ration)
        self.key, self._sinks, self._options = key, sinks, options
        self._value: float | None = None

    def steps(self, setpoints: Setpoints) -> tuple[list[Step], bool]:
        wanted, before, self.problem = setpoints[self.key], self._value, ""
        of_battery = self.key.startswith(("battery", "grid"))
        if wanted is None or (of_battery and setpoints.get("battery_following")):
            return self.resting_steps(), True
        change_kw = math.inf if before is None else (wanted - before) * _KW_PER_UNIT.get(self.key, 1.0)
        worth = self.ration.worth(abs(change_kw), before is None or change_kw < -URGENT_KW)
        value = float(wanted) if worth or before is None else before
        steps = sink_steps(self.key, self._sinks, value, self.mirror, self._options.rated_kw)
        if not self.writer.affords(steps, releasing=False) and self.key != "pv_limit_kw":
            self.problem = _USED_UP
            return self.resting_steps(), True
        self._value = value
        return steps, False

    def resting_steps(self) -> list[Step]:
        self._value, widest_kw = None, self._options.rated_kw or _UNLIMITED_KW
        resting = {"ev_current_a": self._options.safe_current_a, "ev_phases": 3.0, "battery_low_kw": -widest_kw}
        value = widest_kw if self.key in ("pv_limit_kw", "battery_high_kw") else resting.get(self.key, 0.0)
        return _resting_steps(self.key, self._sinks, value, self.mirror, self._options.rated_kw)


_USED_UP = "today's writes to flash are used up, so it is handed back; flash = false lifts the ration"


class Steering(NamedTuple):
    """How a battery is steered: by modes, by a signed power, or by both."""

    modes: Mapping[str, Recipe]
    sinks: Sequence[Sink]
    charge_kw: float
    discharge_kw: float
    repeat_s: float = math.inf


class BatteryControl(Control):
    key = "battery_kw"

    def __init__(self, steering: Steering, options: Options, mirror: Mirror, writer: Writer, ration: Ration) -> None:
        super().__init__(mirror, writer, ration)
        self._steering, self._rated_kw = steering, options.rated_kw
        modes, sinks = steering.modes, steering.sinks
        by_power = {"charge", "hold", "discharge"} if sinks else set()
        offered = {*modes, *by_power, *(["own"] if any(sink.release is not None for sink in sinks) else [])}
        powered = by_power | {mode for mode, recipe in modes.items() if "{power" in str(recipe)}
        self._battery = Battery(offered, powered, steering.charge_kw, steering.discharge_kw)
        self._choice: Choice | None = None

    def steps(self, setpoints: Setpoints) -> tuple[list[Step], bool]:
        self.problem = ""
        if setpoints[self.key] is None:
            return self.resting_steps(), True
        choice = self._chosen(setpoints)
        steps = self._steps_of(choice)
        if choice != OWN and not self.writer.affords(steps, releasing=False):
            self.problem, choice, steps = _USED_UP, OWN, self._steps_of(OWN)
        if choice != OWN:
            self.writer.repeat_older_than(self._steering.repeat_s)
        self._choice = choice
        return steps, choice == OWN

    def _chosen(self, order: Setpoints) -> Choice:
        """What forces too much, or keeps the battery from helping the house, ends at once."""
        best, before = self._battery.best(order), self._choice
        if before is None or (best == OWN and order.get("battery_following")):
            return best
        gain_kw = self._battery.error_kw(before, order) - self._battery.error_kw(best, order)
        excess_kw = (before.kw - (order["battery_kw"] or 0.0)) * ((before.kw > 0) - (before.kw < 0))
        ended = before.kw != 0 and best.kw * before.kw <= 0
        urgent = excess_kw > URGENT_KW or ended or (best == OWN and gain_kw > URGENT_KW)
        return best if self.ration.worth(gain_kw, urgent) else before

    def resting_steps(self) -> list[Step]:
        self._choice = None
        return self._steps_of(OWN)

    def _steps_of(self, choice: Choice) -> list[Step]:
        sinks = self._steering.sinks
        steps = [self._step(*entry, abs(choice.kw)) for entry in self._steering.modes.get(choice.mode, {}).items()]
        if choice == OWN:
            return steps + _resting_steps(self.key, sinks, 0.0, self.mirror, self._rated_kw)
        return sink_steps(self.key, sinks, choice.kw, self.mirror, self._rated_kw) + steps

    def _step(self, target: str, value: Any, kw: float) -> Step:
        if isinstance(value, dict):
            return Step(target, {name: self._filled(item, kw) for name, item in value.items()})
        if domain(target) in SWITCHES:
            return Step(target, "on" if value in (True, "on") else "off")
        if value in ("{power}", "{rated}"):
            kw = kw if value == "{power}" else max(self._steering.charge_kw, self._steering.discharge_kw)
            return _sink_step(self.key, Sink(target), kw, self.mirror, self._rated_kw)
        if value == "{max}":  # an entity that is away has none, and is refused when its turn comes
            state = self.mirror.states.get(target)
            return Step(target, (as_number(state.attributes.get("max")) if state else None) or _UNLIMITED_KW)
        if domain(target) in NUMBERS:
            return Step(target, float(value))
        return Step(target, str(value))

    def _filled(self, value: Any, kw: float) -> Any:
        if not (isinstance(value, str) and PLACEHOLDER.fullmatch(value)):
            return value
        if value.startswith("{device_of "):
            return self.mirror.registered(value[1:-1].split()[1])["device_id"]
        return round(kw * 1000) if value == "{power_w}" else round(kw, 3)
