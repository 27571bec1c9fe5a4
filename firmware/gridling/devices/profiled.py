"""The driver for a Modbus device, from the digest of its profile that `gridling export` makes."""

import time

from drivers.errors import DeviceError, Unreachable
from drivers.portable.formula import Expression
from drivers.portable.hold import attempt_all
from drivers.portable.interpreter import Control, Interpreter, Layout
from drivers.portable.registers import FORMATS, Register
from drivers.portable.unit import Unit

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from gridling.devices.modbus import Link


class Profiled:
    """Like any driver on a board, it raises OSError."""

    def __init__(self, link: "Link", digest: "dict[str, Any]") -> None:
        self._link, self._ticks_ms, self._elapsed_ms = link, time.ticks_ms(), 0
        layout = _layout(digest)
        unit = Unit(link, digest["unit"], None, self._steady_s, layout.max_gap, layout.max_read)
        self._device = Interpreter(layout, unit, digest["constants"])

    @property
    def controls(self) -> "set[str]":
        return self._device.controls

    def read(self) -> "dict[str, Any]":
        return self._guarded(self._device.read)

    def apply(self, setpoints: "dict[str, Any]") -> None:
        """None hands a function back to the device."""
        device = self._device
        asked = [control for control in device.offered if control.setpoint in setpoints]
        self._guarded(attempt_all, lambda control: device.steer(control, device.wanted(control, setpoints)), asked)

    def _guarded(self, action: "Any", *arguments: "Any") -> "Any":
        try:
            return action(*arguments)
        except DeviceError as error:
            if isinstance(error, Unreachable):
                self._device.forget()
            raise OSError(str(error))

    def _steady_s(self) -> int:
        """Whole seconds, which a single float could not count for long."""
        before_ms, self._ticks_ms = self._ticks_ms, time.ticks_ms()
        self._elapsed_ms += abs(time.ticks_diff(self._ticks_ms, before_ms))
        return self._elapsed_ms // 1000


def _formula(source: str) -> Expression:
    """The export has checked that it is plain arithmetic."""
    spaced = "".join(letter if letter.isalpha() or letter.isdigit() or letter == "_" else " " for letter in source)
    return Expression(source, spaced.split())


def _layout(digest: "dict[str, Any]") -> Layout:
    """The first release's digests have no traits, settings or word order, and list their requests."""
    kinds = {form: kind for kind, form in FORMATS.items()}
    registers = {}
    for name, (table, addresses, form, scale, unknown, always) in digest["registers"].items():
        traits = {"feeds": always, "read_back": not always, "single": digest.get("single_writes")}
        traits = digest["traits"].get(name, {}) if "traits" in digest else traits
        registers[name] = Register(table, addresses, kinds.get(form, "text"), scale, unknown, **traits)

    def formulas(sources: "Any") -> "list[tuple[str, Expression]]":
        return [(name, _formula(source)) for name, source in sources]

    controls = [
        Control(key, _formula(control["offered"]), formulas(control["write"]), formulas(control["release"]))
        for key, control in sorted(digest["controls"].items())
    ]
    readings, settings = (dict(formulas(digest.get(key, {}).items())) for key in ("formulas", "settings"))
    layout = Layout(registers, readings, controls, settings)
    layout.identity = _formula(digest["identity"])
    if digest.get("low_first_if"):
        layout.low_first_if = _formula(digest["low_first_if"])
    layout.max_read = digest.get("max_read") or max([1] + [request[2] for request in digest["requests"]])
    layout.max_gap, layout.renew_s = digest.get("max_gap", 0), digest.get("renew_s", layout.renew_s)
    return layout
