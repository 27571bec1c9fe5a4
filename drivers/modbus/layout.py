"""The Modbus part of a profile: registers, and the formulas that read and write them."""

import dataclasses

from drivers.device import SETPOINTS
from drivers.modbus.link import TABLES
from drivers.modbus.registers import FORMATS, Register, span
from drivers.profiles import SITE_NAMES
from drivers.profiles.formula import FUNCTIONS, Formula
from drivers.profiles.section import Section, hint


@dataclasses.dataclass(frozen=True)
class Control:
    setpoint: str
    offered: Formula | None
    write: dict[str, Formula]
    release: dict[str, Formula]


@dataclasses.dataclass(frozen=True)
class Layout:
    max_gap: int
    max_read: int
    single_writes: bool
    identity: Formula | None
    probe: Formula | None
    registers: dict[str, Register]
    readings: dict[str, Formula]
    controls: tuple[Control, ...]


def read_layout(top: Section, channel: int) -> Layout:
    low_first = top.take("word_order", str, "high_first", ("high_first", "low_first")) == "low_first"
    listed, readings = top.section("registers", {}), top.section("readings", {})
    registers = {name: _register(listed, name, low_first, channel) for name in listed.raw}
    names = [*registers, *SITE_NAMES]
    controls = top.section("controls", {})
    layout = Layout(
        max_gap=top.take("max_gap", int, 0, range(125)),
        max_read=top.take("max_read", int, 125, range(1, 126)),
        single_writes=top.take("write_function", int, 16, (6, 16)) == 6,
        identity=top.optional_formula("identity", registers),
        probe=top.optional_formula("probe", registers),
        registers=registers,
        readings={key: readings.formula(key, names) for key in readings.raw},
        controls=tuple(_control(controls, setpoint, registers) for setpoint in controls.raw),
    )
    if not layout.readings:
        top.fail("readings", "missing; a profile needs at least one reading")
    return layout


def _register(listed: Section, name: str, low_first: bool, channel: int) -> Register:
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


def _control(controls: Section, setpoint: str, registers: dict[str, Register]) -> Control:
    if setpoint not in SETPOINTS:
        controls.fail(setpoint, f"not a setpoint; {hint(setpoint, SETPOINTS)}")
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
                section.fail(name, f"not a register that can be written; {hint(name, writable)}")
        return {name: section.formula(name, known) for name in section.raw}

    offered = entry.optional_formula("offered", names)
    control = Control(setpoint, offered, steps("write", [*names, setpoint]), steps("release", names))
    entry.finish()
    return control
