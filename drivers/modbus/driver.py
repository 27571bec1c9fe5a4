"""The driver for any Modbus device that a profile describes."""

import logging
import math

from drivers.device import DeviceError, Driver, ReadOnly, Setpoints, Unreachable, Values
from drivers.links import bus_of
from drivers.modbus.layout import Described
from drivers.modbus.link import link_for
from drivers.modbus.pacing import Ration
from drivers.portable.hold import attempt_all
from drivers.portable.interpreter import EDGES, Control, Interpreter
from drivers.portable.unit import BudgetSpent, Unit
from drivers.profiles import SITE_NAMES
from drivers.protocols import Setup

log = logging.getLogger(__name__)

_WRITES_AN_ORDER = 3
REST_AFTER_FAILURE_S = 300.0  # for flash, where trying again costs wear


class Profiled(Driver):
    """The interpreter, with care for the device's flash memory."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup.options, bus_of(setup.place), setup.clock)
        layout: Described = setup.profile.layout
        self.description, self._layout, self._link = layout.title, layout, link_for(setup)
        unit = Unit(self._link, setup.unit, self.flash, self.clock, layout.max_gap, layout.max_read)
        given = {name: getattr(self.options, name) for name in SITE_NAMES} | (setup.device.settings or {})
        self._device = Interpreter(layout, unit, given, self.options.ignore)
        self._rations: dict[str, Ration] = {}
        for control in layout.controls:
            if in_flash := [formula for name, formula in control.write if layout.registers[name].flash]:
                paced = [name for name in (control.setpoint, *EDGES) if any(name in it.names for it in in_flash)]
                self._rations[control.setpoint] = Ration(control, paced, self.flash, self.clock)
        self._resting_until_s: dict[str, float] = {}
        self._rationed = False
        self._asked = ""

    def recognised(self) -> bool:
        test = self._layout.probe or self._layout.identity
        return bool(test and self._device.passes(test))

    def _read(self) -> Values:
        try:
            values = self._device.read()
        finally:
            self.controls = self._device.controls
        open_questions = (it for it in self._layout.questions.items() if it[0] not in self._device.given)
        warning = "; ".join(f"set settings.{name} in its [[device]] table: {text}" for name, text in open_questions)
        if warning and warning != self._asked:
            log.warning("%s: %s", self.name, warning)
        self._asked, self.warning = warning, warning if values.get("grid_kw", 0) is None else ""
        if self._rationed and not (self.warning or self.flash.allows(_WRITES_AN_ORDER, releasing=False)):
            self.warning = "its flash has had all the writes that a day allows, so it is left to its own control"
        return values

    def _apply(self, setpoints: Setpoints) -> None:
        self._device.survey()
        asked = [control for control in self._device.offered if control.setpoint in setpoints]
        attempt_all(lambda control: self._steer(control, setpoints), asked)

    def _steer(self, control: Control, setpoints: Setpoints) -> None:
        key, device = control.setpoint, self._device
        wanted = device.wanted(control, setpoints)
        if (ration := self._rations.get(key)) is None:
            device.steer(control, wanted)
            return
        resting = self.clock() < self._resting_until_s.get(key, -math.inf)
        must_let_go = resting or (device.islanded and not wanted)
        wanted = ration.choose(None, {}) if must_let_go else ration.choose(wanted, setpoints)
        try:
            device.steer(control, wanted)
            self._rationed &= wanted is None
        except (Unreachable, ReadOnly):
            raise
        except DeviceError as error:
            if wanted is None:
                raise
            self._resting_until_s[key] = self.clock() + REST_AFTER_FAILURE_S
            device.steer(control, None)
            if not isinstance(error, BudgetSpent):
                raise
            if not self._rationed:
                log.warning("%s: left to its own control: %s", self.name, error)
            self._rationed = True

    def _release(self) -> None:
        if self._layout.controls:
            self._device.survey()
        for hold in self._device.holds.values():
            hold.forget()
        for ration in self._rations.values():
            ration.choose(None, {})
        attempt_all(lambda control: self._device.steer(control, None), self._device.offered)

    def _forget(self) -> None:
        self._device.forget()

    def close(self) -> None:
        self._link.close()
