"""Reads and steers a Modbus device as its profile says."""

from drivers.errors import DeviceError, Unreachable
from drivers.portable.frames import Declined
from drivers.portable.hold import Hold, band_kw

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Collection, Iterable, Mapping, Sequence
    from typing import Any

    from drivers.portable.formula import Expression
    from drivers.portable.registers import Register
    from drivers.portable.unit import Unit, Wants

    Steps = Sequence[tuple[str, Expression]]  # a register's name and its value, in the order of writing

BATTERY_SETPOINTS = ("battery_kw", "grid_kw")
EDGES = ("battery_low_kw", "battery_high_kw")
KEEP = "keep"
_SURVEY_EVERY_S, _DOUBT_FOR_S = 600, 60
_MOST_VOTES = 20


class Control:
    def __init__(self, setpoint: str, offered: "Expression | None", write: "Steps", release: "Steps") -> None:
        self.setpoint, self.offered, self.write, self.release = setpoint, offered, write, release
        self.names = {name for _, formula in write for name in formula.names}
        self.banded = setpoint == "battery_kw" and any(edge in self.names for edge in EDGES)


class Layout:
    """What the interpreter needs of a profile. `settings` gives each one's value where the owner does not."""

    title = "device of this profile"
    identity: "Expression | None" = None
    low_first_if: "Expression | None" = None
    max_gap, max_read, renew_s = 0, 125, 20.0

    def __init__(
        self,
        registers: "dict[str, Register]",
        readings: "Mapping[str, Expression]",
        controls: "Sequence[Control]",
        settings: "Mapping[str, Expression]",
    ) -> None:
        self.registers, self.readings, self.controls, self.settings = registers, readings, controls, settings


class Interpreter:
    """`offered` are the controls that this device has shown itself to have. `given` is what the owner says."""

    def __init__(
        self, layout: Layout, unit: "Unit", given: "Mapping[str, Any]", ignore: "Collection[str]" = ()
    ) -> None:
        self._layout, self._unit, self._registers, self.given = layout, unit, layout.registers, dict(given)
        self._controls = [
            control
            for control in layout.controls
            if control.setpoint not in ignore and not (control.setpoint in BATTERY_SETPOINTS and "battery_kw" in ignore)
        ]
        renew_s = min(given["watchdog_s"] / 3, layout.renew_s)
        self.holds = {control.setpoint: Hold(unit, renew_s) for control in self._controls}
        self._votes = {name: 0 for name in layout.settings if name not in given}
        self._polled = _names(list(layout.readings.values()) + [layout.settings[name] for name in self._votes])
        self.offered: list[Control] = []
        self.controls: set[str] = set()
        self.islanded = False
        self._vote(self.given.copy())
        self.forget()

    def read(self) -> "dict[str, Any]":
        matches = self._identify()
        known = self._fetch(self._polled)
        if all(known[name] is None for name in self._polled if name in self._registers):
            self.forget()
            raise DeviceError(f"unit {self._unit.number} answers, but not like a {self._layout.title}")
        self._vote(known)
        values = {key: formula(known) for key, formula in self._layout.readings.items()}
        self.islanded = values.get("grid_available") == 0
        self._offer(matches)
        return values

    def survey(self) -> None:
        self._offer(self._identify())

    def passes(self, test: "Expression") -> bool:
        self._order_words()
        return bool(test(self._fetch(test.names)))

    def wanted(self, control: Control, setpoints: "Mapping[str, Any]") -> "dict[str, float] | None":
        """The values for the control's formulas, or None for the device's own control."""
        key, value = control.setpoint, setpoints[control.setpoint]
        # A cap that holds a battery might hold it in an outage too.
        if value is None or (key in BATTERY_SETPOINTS and (setpoints.get("battery_following") or self.islanded)):
            return None
        band = band_kw(setpoints) if control.banded else None
        if not band:
            return {key: value}
        return {key: 0.0 if band[0] <= 0 <= band[1] else value, EDGES[0]: band[0], EDGES[1]: band[1]}

    def steer(self, control: Control, wanted: "Mapping[str, float] | None") -> None:
        hold = self.holds[control.setpoint]
        if wanted is None:
            hold.release(lambda: self._wants(control.release, {}))
        else:
            mark = {name: round(value, 3) for name, value in wanted.items() if name in control.names}
            hold.force(mark, lambda: self._wants(control.write, wanted))

    def forget(self) -> None:
        """The device was away, and may have restarted."""
        self._surveyed_s: float = 0
        self._survey_lasts_s = 0
        self._fixed: dict[str, Any] = {}
        self._unit.forget()
        for hold in self.holds.values():
            hold.forget()

    def _identify(self) -> "bool | None":
        """Whether it is known to be the right model, without which nothing is written. None if no survey is due."""
        if self._survey_lasts_s and self._unit.clock() - self._surveyed_s < self._survey_lasts_s:
            return None
        self._fixed, identity = {}, self._layout.identity
        self._order_words()
        if identity is None:
            return True
        known = self._try_fetch(identity.names, Declined)
        matches = identity(known)
        if matches is not None and not matches:
            self.offered, self.controls = [], set()
            found = ", ".join(f"{name} is {known.get(name)}" for name in sorted(identity.names))
            raise DeviceError(f"this is not a {self._layout.title} ({found}); try gridling probe")
        return bool(matches)

    def _order_words(self) -> None:
        test, registers = self._layout.low_first_if, self._layout.registers
        if test:
            low_first = test(self._fetch(test.names))
            if low_first is None:
                raise DeviceError(f"unit {self._unit.number} answers, but does not give its word order")
            self._registers = {name: each.swapped() for name, each in registers.items()} if low_first else registers

    def _offer(self, matches: "bool | None") -> None:
        if matches is None:
            return
        new = [control for control in self._controls if control not in self.offered]
        answers: dict[Control, Any] = dict.fromkeys(new)
        if matches and new:
            undecided = [self._layout.settings[name] for name in self._votes if name not in self.given]
            names = _names(undecided) + _names(control.offered for control in new)
            known = self._try_fetch(names, Unreachable)  # some devices go silent when asked about what they lack
            self._vote(known)
            answers = {control: control.offered(known) if control.offered else True for control in new}
        self.offered = [control for control in self._controls if answers.get(control, True)]
        self.controls = {control.setpoint for control in self.offered}
        if "grid_kw" in self.controls:  # which is how such a device is told its battery power
            self.controls.add("battery_kw")
        if any(control.banded for control in self.offered):
            self.controls.update(EDGES)
        self._surveyed_s = self._unit.clock()
        self._survey_lasts_s = _DOUBT_FOR_S if None in answers.values() else _SURVEY_EVERY_S

    def _vote(self, known: "dict[str, Any]") -> None:
        """A setting that readings decide stays while they say nothing, and one odd reading does not change it."""
        for name, votes in list(self._votes.items()):
            found = self._layout.settings[name](known)
            if found is not None:
                if not votes:
                    known[name] = self.given[name] = found
                self._votes[name] = min(votes + 1, _MOST_VOTES) if found == self.given[name] else votes - 1

    def _wants(self, steps: "Steps", wanted: "Mapping[str, float]") -> "Wants":
        known = self._try_fetch(_names(formula for _, formula in steps), Declined)
        known.update(wanted)
        wants = []
        for name, formula in steps:
            value = formula.evaluate(known)
            if value == KEEP:
                continue
            if value is None or isinstance(value, str):
                missing = ", ".join(sorted(name for name in formula.names if known.get(name) is None))
                raise DeviceError(f"cannot work out a value for {name}" + (f" without {missing}" if missing else ""))
            wants.append((self._registers[name], value))
        return wants

    def _try_fetch(self, names: "Iterable[str]", harmless: "type[DeviceError]") -> "dict[str, Any]":
        try:
            return self._fetch(names)
        except harmless:
            return self._fetch(())

    def _fetch(self, names: "Iterable[str]") -> "dict[str, Any]":
        registers, fixed = self._registers, self._fixed
        known = self._unit.read({name: registers[name] for name in names if name in registers and name not in fixed})
        for name, value in known.items():
            if value is not None and registers[name].fixed:
                fixed[name] = value
        known.update(fixed)
        known.update(self.given)
        return known


def _names(formulas: "Iterable[Expression | None]") -> "list[str]":
    return sorted({name for formula in formulas if formula for name in formula.names})
