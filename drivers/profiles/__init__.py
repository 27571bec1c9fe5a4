"""Device profiles: TOML files that say how to speak to one kind of device. docs/profiles.md has the format."""

import dataclasses
import difflib
import functools
import math
import tomllib
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, NoReturn

from drivers.device import SETPOINTS
from drivers.errors import InputError
from drivers.modbus.link import TABLES
from drivers.modbus.registers import FORMATS, Register, span
from drivers.ports import FRAMINGS
from drivers.profiles.formula import FUNCTIONS, Formula
from drivers.text import decode

FOLDER = Path(__file__).parent
MAX_FILE_BYTES = 1 << 18
PROTOCOLS = ("modbus", "sunspec", "dsmr", "vedirect", "mqtt")
SITE_NAMES = ("rated_kw", "battery_max_a", "safe_current_a", "phase_switching", "watchdog_s")
_REQUIRED: Any = object()
_KINDS = {str: "text", int: "a whole number", float: "a number", bool: "true or false", dict: "a table", list: "a list"}


@dataclasses.dataclass(frozen=True)
class Control:
    setpoint: str
    offered: Formula | None
    write: dict[str, Formula]
    release: dict[str, Formula]


@dataclasses.dataclass(frozen=True)
class Profile:
    title: str
    protocol: str
    unit: int
    baud: int
    framing: str
    timeout_s: float
    pause_s: float
    max_gap: int
    max_read: int
    single_writes: bool
    identity: Formula | None
    probe: Formula | None
    registers: dict[str, Register]
    readings: dict[str, Formula]
    controls: tuple[Control, ...]


def shipped_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


@functools.cache
def shipped(name: str) -> Profile:
    return load_profile(FOLDER / f"{name}.toml")


def load_profile(path: Path, channel: int = 1) -> Profile:
    """`channel` picks among the like outputs of one device, by each register's `channel_step`."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
        if len(raw) > MAX_FILE_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 10} KiB")
        document = tomllib.loads(decode(raw).replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    return _profile(_Section(document, f"{path}: "), channel)


class _Section:
    """A table whose keys are taken one by one, so that what is left over is a mistake."""

    def __init__(self, raw: dict[str, Any], place: str) -> None:
        self.raw, self.place = raw, place
        self._asked: list[str] = []

    def fail(self, key: str, message: str) -> NoReturn:
        raise InputError(f"{self.place}{key}: {message}")

    def take(self, key: str, kind: type, default: Any = _REQUIRED, choices: Collection[Any] = ()) -> Any:
        self._asked.append(key)
        if key not in self.raw:
            return self.fail(key, "missing") if default is _REQUIRED else default
        value = self.raw[key]
        if kind is float and type(value) is int and abs(value) < 1e300:
            value = float(value)
        if type(value) is not kind or (isinstance(value, float) and not math.isfinite(value)):
            self.fail(key, f"must be {_KINDS[kind]}")
        if isinstance(choices, range) and value not in choices:
            self.fail(key, f"must be from {choices[0]} to {choices[-1]}")
        if choices and value not in choices:
            self.fail(key, f"cannot be {value!r}; {_hint(str(value), map(str, choices))}")
        return value

    def section(self, key: str, default: Any = _REQUIRED) -> "_Section":
        return _Section(self.take(key, dict, default), f"{self.place}{key}.")

    def formula(self, key: str, names: Collection[str]) -> Formula:
        self._asked.append(key)
        try:
            formula = Formula(str(self.raw[key]))
        except ValueError as error:
            self.fail(key, str(error))
        for name in sorted(formula.names.difference(names)):
            self.fail(key, f"{name} is not defined; {_hint(name, names)}")
        return formula

    def optional_formula(self, key: str, names: Collection[str]) -> Formula | None:
        self._asked.append(key)
        return self.formula(key, names) if key in self.raw else None

    def finish(self) -> None:
        for key in self.raw:
            if key not in self._asked:
                self.fail(key, f"unknown key; {_hint(key, self._asked)}")


def _hint(word: str, known: Iterable[str]) -> str:
    names = list(known)
    close = difflib.get_close_matches(word, names, n=1)
    return f"did you mean {close[0]}?" if close else f"use one of {', '.join(names)}"


def _profile(top: _Section, channel: int) -> Profile:
    low_first = top.take("word_order", str, "high_first", ("high_first", "low_first")) == "low_first"
    listed, readings = top.section("registers", {}), top.section("readings", {})
    registers = {name: _register(listed, name, low_first, channel) for name in listed.raw}
    names = [*registers, *SITE_NAMES]
    controls = top.section("controls", {})
    profile = Profile(
        title=top.take("title", str),
        protocol=top.take("protocol", str, "modbus", PROTOCOLS),
        unit=top.take("unit", int, 1, range(256)),
        baud=top.take("baud", int, 9600, range(300, 1_000_001)),
        framing=top.take("framing", str, "8N1", FRAMINGS),
        timeout_s=top.take("timeout_ms", int, 1000, range(10, 30_001)) / 1000,
        pause_s=top.take("pause_ms", int, 0, range(2001)) / 1000,
        max_gap=top.take("max_gap", int, 0, range(125)),
        max_read=top.take("max_read", int, 125, range(1, 126)),
        single_writes=top.take("write_function", int, 16, (6, 16)) == 6,
        identity=top.optional_formula("identity", registers),
        probe=top.optional_formula("probe", registers),
        registers=registers,
        readings={key: readings.formula(key, names) for key in readings.raw},
        controls=tuple(_control(controls, setpoint, registers) for setpoint in controls.raw),
    )
    top.finish()
    if profile.protocol == "modbus" and not profile.readings:
        top.fail("readings", "missing; a profile needs at least one reading")
    return profile


def _register(listed: _Section, name: str, low_first: bool, channel: int) -> Register:
    if not name.isidentifier() or name[0] == "_" or name in (*FUNCTIONS, *SITE_NAMES, *SETPOINTS):
        listed.fail(name, "this name is reserved, or cannot stand in a formula")
    entry = listed.section(name)
    starts = {table: entry.take(table, int, None, range(0x10000)) for table in TABLES}
    tables = [table for table, start in starts.items() if start is not None]
    kind = entry.take("type", str, "u16", (*FORMATS, "text"))
    length, high_word = entry.take("length", int, 1, range(1, 126)), entry.take("high_word", int, None, range(0x10000))
    shift = entry.take("channel_step", int, 0, range(1000)) * (channel - 1)
    scale, unknown = entry.take("scale", float, 1.0), tuple(entry.take("unknown", list, []))
    flash, feeds = entry.take("flash", bool, False), entry.take("feeds_watchdog", bool, False)
    read_back = entry.take("read_back", bool, True)
    entry.finish()
    if len(tables) != 1:
        listed.fail(name, f"give its address under exactly one of {', '.join(TABLES)}")
    addresses = span(starts[tables[0]] + shift, kind, length)
    if high_word is not None:
        if len(addresses) != 2:
            entry.fail("high_word", "is for 32-bit types")
        addresses = (high_word + shift, addresses[0])
    elif low_first and kind != "text":
        addresses = addresses[::-1]
    if max(addresses) > 0xFFFF:
        listed.fail(name, "runs past address 65535")
    if not scale or not all(isinstance(raw, int | float) for raw in unknown):
        entry.fail(*(("unknown", "must be a list of numbers") if scale else ("scale", "must not be 0")))
    if flash and (feeds or not read_back):
        entry.fail("flash", "a register that is written again and again must not be in flash")
    return Register(tables[0], addresses, kind, scale, unknown, flash, feeds, read_back)


def _control(controls: _Section, setpoint: str, registers: dict[str, Register]) -> Control:
    if setpoint not in SETPOINTS:
        controls.fail(setpoint, f"not a setpoint; {_hint(setpoint, SETPOINTS)}")
    entry, names = controls.section(setpoint), [*registers, *SITE_NAMES]
    writable = [
        name
        for name, register in registers.items()
        if register.table in ("holding", "coil")
        and register.kind != "text"
        and max(register.addresses) - min(register.addresses) < len(register.addresses)
    ]

    def steps(key: str, known: list[str]) -> dict[str, Formula]:
        section = entry.section(key)
        for name in section.raw:
            if name not in writable:
                section.fail(name, f"not a register that can be written; {_hint(name, writable)}")
        return {name: section.formula(name, known) for name in section.raw}

    offered = entry.optional_formula("offered", names)
    control = Control(setpoint, offered, steps("write", [*names, setpoint]), steps("release", names))
    entry.finish()
    return control
