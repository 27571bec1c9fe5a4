"""The emulator of any Modbus profile. docs/profiles.md says what it takes from the profile."""

import math
from collections.abc import Sequence
from typing import Any

from drivers.device import EV_CURRENTS, FLAGS, GRID_CURRENTS, Clock, Values
from drivers.modbus.layout import SHOWN_NAMES, Described
from drivers.portable.interpreter import Control
from drivers.portable.registers import Register
from drivers.profiles import SITE_NAMES
from drivers.profiles.formula import Formula
from edge.site.devices import Device
from sim.emulators.base import VOLTAGE_V, ModbusEmulator, words_of
from sim.emulators.inverses import Inverses, satisfying

_UNTIL_SHOWN = {name: None if name.endswith(("soc", "limit_kw")) else 0.0 for name in SHOWN_NAMES}
_UNTIL_SHOWN["grid_available"] = True


class Profiled(ModbusEmulator):
    """`watchdog_s`, if set, takes the place of the profile's. `state` has each register's value."""

    watchdog_s: float | None = None

    def __init__(self, device: Device, clock: Clock) -> None:
        layout = self._layout = device.load_profile().layout
        assert isinstance(layout, Described)
        self._site = {name: getattr(device, name, device.watchdog_seconds) for name in SITE_NAMES}
        self._site |= {name: default(self._site) for name, default in layout.settings.items()} | (device.settings or {})
        self._settable = {name for control in layout.controls for name, _ in (*control.write, *control.release)}
        self.state: dict[str, Any] = dict.fromkeys(layout.registers, 0.0)
        for _ in range(2):  # one register's value may rest on a later one's
            self.state |= {
                name: it.evaluate(self._site | self.state | _UNTIL_SHOWN) for name, it in layout.emulated.items()
            }
        for test in (layout.identity, *(control.offered for control in layout.controls)):
            if isinstance(test, Formula):
                free = sorted(test.names.intersection(layout.registers).difference(layout.emulated))
                self.state |= satisfying(test, free, self._site | self.state)
        self._factory = dict(self.state)
        swapped = layout.low_first_if and layout.low_first_if(self.state)
        self._registers = {name: it.swapped() if swapped else it for name, it in layout.registers.items()}
        self._moving = {
            name: formula
            for name, formula in layout.emulated.items()
            if name not in self._settable and not formula.names.isdisjoint((*SHOWN_NAMES, *self._settable))
        }
        self._inverses = Inverses(layout, self._site | self.state, self._settable)
        self._controls = [
            control for control in layout.controls if control.setpoint != "ev_phases" or device.phase_switching
        ]
        self._follows_readings = any(
            not formula.names.isdisjoint((*self._moving, *self._inverses.registers))
            for behaviour in layout.behaviours.values()
            for formula in behaviour.setpoints.values()
        )
        self._channels = [self]
        self._lapsed: set[str] = set()
        self._phases = 3
        self.low_word_first = any(it.addresses[0] > it.addresses[-1] for it in self._registers.values())
        self.in_flash = frozenset(it.addresses[0] for it in self._registers.values() if it.flash)
        self.write_functions = (5, 16, *[6] * any(it.single for it in self._registers.values()))
        if layout.has_channels:
            self.delay_s = 0.0
        super().__init__(device, clock)

    def adopt(self, other: ModbusEmulator) -> bool:
        if not (isinstance(other, Profiled) and self._layout.has_channels and other._layout.has_channels):
            return False
        for table, cells in other.tables.items():
            self.tables[table].update(cells)
        self.writable |= other.writable
        other.tables, other.lock = self.tables, self.lock
        self._channels.append(other)
        return True

    def read(self, table: str, address: int, count: int) -> list[int]:
        with self.lock:
            words = super().read(table, address, count)
            for control in self._controls:
                if self._layout.behaviours[control.setpoint].fed_by_reads and control.setpoint not in self._lapsed:
                    self._feed(control)
            return words

    def reboot(self) -> None:
        with self.lock:
            self._timers.clear()
            self._lapsed = {key for key, behaviour in self._layout.behaviours.items() if behaviour.watchdog_s}
            for table, cells in self.tables.items():
                addresses = sorted(a for it in self._registers.values() if it.table == table for a in it.addresses)
                for before, after in zip(addresses, addresses[1:], strict=False):
                    if after - before - 1 <= self._layout.max_gap:
                        cells.update({address: 0 for address in range(before, after) if address not in cells})
            for name, register in self._registers.items():
                if not register.flash or not self.writes:
                    self.give(name, self._factory[name])
                if name in self._settable and register.table == "holding":
                    self.writable.update(register.addresses)
            self._show()
            self._order(self.clock(), self._setpoints())

    def give(self, name: str, value: Any) -> None:
        """Give a register a value, in the profile's units. None is the type's mark for no value."""
        register = self._registers[name]
        self.state[name] = value
        self.tables[register.table].update(zip(register.addresses, _words(register, value), strict=True))

    def _show(self) -> None:
        truth = self._truth()
        known = self._site | self.state | truth
        values = self._inverses.values(truth) | {name: it.evaluate(known) for name, it in self._moving.items()}
        for name, value in values.items():
            if value != self.state[name]:
                self.give(name, value)
        if self._follows_readings:
            self._order(self.clock(), self._setpoints())

    def _truth(self) -> dict[str, Any]:
        """As this device would see it, given its role and which way round it is."""
        device, (power_kw, currents_a) = self.device, self.metered()
        even_a = self.value("ev_kw") * 1000 / VOLTAGE_V / self._phases
        truth: dict[str, Any] = _UNTIL_SHOWN | {key: even_a * (n < self._phases) for n, key in enumerate(EV_CURRENTS)}
        truth["charging"] = self.known("ev_kw") > 0
        truth |= self.shown | dict(zip(GRID_CURRENTS, currents_a, strict=True))
        truth["grid_kw"], truth["plugged"] = power_kw, truth["plugged"] or truth["charging"]
        if device.role == "ev":
            truth["import_kwh"] = truth["ev_kwh"]
        if device.invert:
            truth |= {"import_kwh": truth["export_kwh"], "export_kwh": truth["import_kwh"]}
            truth |= {"grid_kvar": -truth["grid_kvar"], "dimmed": not truth["dimmed"]}
        return {key: None if value != value else value for key, value in truth.items()}

    def _written(self, addresses: set[int]) -> None:
        for channel in self._channels:
            channel._take(addresses)

    def _take(self, addresses: set[int]) -> None:
        for name in self._settable:
            register = self._registers[name]
            if not addresses.isdisjoint(register.addresses):
                self.state[name] = register.decode([self.tables[register.table][cell] for cell in register.addresses])
        for control in self._controls:
            if any(not addresses.isdisjoint(self._registers[name].addresses) for name, _ in control.write):
                self._feed(control)
        if self._moving and self.fault != "frozen":
            self._show()
        self._order(self.clock(), self._setpoints())

    def _feed(self, control: Control) -> None:
        if timeout := self._layout.behaviours[control.setpoint].watchdog_s:
            self._lapsed.discard(control.setpoint)
            self.arm(control.setpoint, self.watchdog_s or timeout(self._site | self.state) or 0)

    def _expired(self, timer: str) -> None:
        self._lapsed.add(timer)

    def _setpoints(self) -> Values:
        known, found = self._site | self.state, dict[str, Any]()
        for control in self._controls:
            key = control.setpoint
            behaviour = self._layout.behaviours[key]
            if key in self._lapsed:
                found[key] = behaviour.fallback(known) if behaviour.fallback else None
            elif behaviour.setpoints:
                found |= {name: formula(known) for name, formula in behaviour.setpoints.items()}
            else:
                found[key] = self._inverses.setpoint(control, known)
        if 0 < (found.get("ev_current_a") or 0) < 6 - 1e-6:
            found["ev_current_a"] = 0.0
        self._phases = int(found.get("ev_phases") or 3)
        return {key: bool(it) if key in FLAGS else round(it, 6) + 0.0 for key, it in found.items() if it is not None}


def _words(register: Register, value: Any) -> Sequence[int]:
    if register.kind == "text":
        packed = str(value or "").encode().ljust(2 * len(register.addresses), b"\0")
        return [int.from_bytes(packed[2 * n : 2 * n + 2]) for n in range(len(register.addresses))]
    raw = value / register.scale if isinstance(value, int | float) else math.nan
    return (
        words_of(register.kind, raw)
        if register.table in ("holding", "input")
        else [int(raw > 0)] * len(register.addresses)
    )
