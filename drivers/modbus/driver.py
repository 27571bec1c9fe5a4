"""The driver for any Modbus device that a profile describes."""

import logging
import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from drivers.device import DeviceError, Driver, ReadOnly, Setpoints, Unreachable, Values
from drivers.links import bus_of
from drivers.modbus.hold import Hold, attempt_all
from drivers.modbus.layout import Control, Layout
from drivers.modbus.link import link_for
from drivers.modbus.pacing import Pacer, inside_band
from drivers.modbus.unit import BudgetSpent, Unit, Wants
from drivers.profiles import SITE_NAMES
from drivers.profiles.formula import Formula
from drivers.protocols import Setup

log = logging.getLogger(__name__)

BATTERY_SETPOINTS = ("battery_kw", "grid_kw")
LONGEST_RENEWAL_S = 20.0
SURVEY_EVERY_S = 600.0
REST_AFTER_FAILURE_S = 300.0  # for flash, where trying again costs wear


class Profiled(Driver):
    def __init__(self, setup: Setup) -> None:
        options, clock, link, unit = setup.options, setup.clock, link_for(setup), setup.unit
        layout: Layout = setup.profile.layout
        super().__init__(options, bus_of(setup.place), clock)
        self.description = setup.profile.title
        self._layout = layout
        self._unit = Unit(link, unit, self.flash, clock, layout.max_gap, layout.max_read, layout.single_writes)
        self._site = {name: getattr(options, name) for name in SITE_NAMES}
        renew_s = min(options.watchdog_s / 3, LONGEST_RENEWAL_S)
        self._holds = {control.setpoint: Hold(self._unit, clock, renew_s) for control in layout.controls}
        self._pacers = {
            control.setpoint: Pacer(control.setpoint, self.flash, clock)
            for control in layout.controls
            if any(layout.registers[name].flash and control.setpoint in f.names for name, f in control.write.items())
        }
        self._resting_until_s: dict[str, float] = {}
        self._rationed = False
        self._offered: list[Control] = []
        self._survey_due_s = -math.inf

    def recognised(self) -> bool:
        test = self._layout.probe or self._layout.identity
        return bool(test and test(self._fetch([test])))

    def _read(self) -> Values:
        self._survey()
        known = self._fetch(self._layout.readings.values())
        if all(value is None for name, value in known.items() if name not in SITE_NAMES):
            self._forget()
            raise DeviceError(f"unit {self._unit.number} answers, but not like a {self.description}")
        return {key: formula(known) for key, formula in self._layout.readings.items()}

    def _survey(self) -> None:
        """Nothing is written to a device that has not shown itself to be the right model."""
        if self.clock() < self._survey_due_s:
            return
        identity, controls = self._layout.identity, self._layout.controls
        known = self._fetch(filter(None, [identity, *(control.offered for control in controls)]))
        matches = identity(known) if identity else True
        if identity and matches is not None and not matches:
            self._offered = []
            found = ", ".join(f"{name} is {known[name]}" for name in sorted(identity.names))
            raise DeviceError(f"this is not a {self.description} ({found}); try gridling probe")
        self._offered = [
            control
            for control in controls
            if control.setpoint not in self.options.ignore
            and not (control.setpoint in BATTERY_SETPOINTS and "battery_kw" in self.options.ignore)
            and (control in self._offered or (matches and (not control.offered or control.offered(known))))
        ]
        self.controls = {control.setpoint for control in self._offered}
        if "grid_kw" in self.controls:  # which is how such a device is told its battery power
            self.controls.add("battery_kw")
        self._survey_due_s = self.clock() + SURVEY_EVERY_S

    def _apply(self, setpoints: Setpoints) -> None:
        self._survey()
        attempt_all(partial(self._steer, c, setpoints) for c in self._offered if c.setpoint in setpoints)

    def _steer(self, control: Control, setpoints: Setpoints) -> None:
        key = control.setpoint
        value, pacer = setpoints[key], self._pacers.get(key)
        if key in BATTERY_SETPOINTS and (setpoints.get("battery_following") or (pacer and inside_band(setpoints))):
            value = None
        if self.clock() < self._resting_until_s.get(key, -math.inf):
            value = None
        if pacer:
            value = pacer.choose(value)
        if value is None:
            self._hand_back(control)
        else:
            self._force(control, value)

    def _force(self, control: Control, value: float) -> None:
        key = control.setpoint
        try:
            self._holds[key].force(round(value, 3), partial(self._wants, control.write, {key: value}))
            self._rationed = False
        except (Unreachable, ReadOnly):
            raise
        except DeviceError as error:
            if not any(self._layout.registers[name].flash for name in control.write):
                raise
            self._resting_until_s[key] = self.clock() + REST_AFTER_FAILURE_S
            self._hand_back(control)
            if not isinstance(error, BudgetSpent):
                raise
            if not self._rationed:
                log.warning("%s: left to its own control: %s", self.name, error)
            self._rationed = True

    def _release(self) -> None:
        if self._layout.controls:
            self._survey()
        for hold in self._holds.values():
            hold.forget()
        for pacer in self._pacers.values():
            pacer.choose(None)
        attempt_all(partial(self._hand_back, control) for control in self._offered)

    def _hand_back(self, control: Control) -> None:
        self._holds[control.setpoint].release(partial(self._wants, control.release, {}))

    def _wants(self, steps: Mapping[str, Formula], setpoint: Setpoints) -> Wants:
        known = self._fetch(steps.values()) | dict(setpoint)
        wants = []
        for name, formula in steps.items():
            if (value := formula(known)) is None:
                missing = ", ".join(sorted(name for name in formula.names if known.get(name) is None))
                raise DeviceError(f"cannot work out a value for {name}" + (f" without {missing}" if missing else ""))
            wants.append((self._layout.registers[name], value))
        return wants

    def _fetch(self, formulas: Iterable[Formula]) -> dict[str, Any]:
        names = {name for formula in formulas for name in formula.names}
        return self._site | self._unit.read({n: r for n, r in self._layout.registers.items() if n in names})

    def _forget(self) -> None:
        self._survey_due_s = -math.inf
        self._unit.forget()
        for hold in self._holds.values():
            hold.forget()

    def close(self) -> None:
        self._unit.link.close()
