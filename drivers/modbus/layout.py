"""The Modbus part of a profile: registers, and the formulas that read and write them."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from drivers.device import FLAGS, RANGES, SETPOINTS
from drivers.portable.formula import FUNCTIONS
from drivers.portable.frames import READ_FUNCTIONS
from drivers.portable.interpreter import EDGES, Control, Layout
from drivers.portable.registers import FORMATS, Register, span
from drivers.profiles import SITE_NAMES
from drivers.profiles.formula import Formula
from drivers.profiles.section import Section, hint

SHOWN_NAMES = (*RANGES, *FLAGS, "import_kwh", "export_kwh")


class Behaviour(NamedTuple):
    """What a device does about one control, for its emulator."""

    setpoints: dict[str, Formula]
    watchdog_s: Formula | None
    fallback: Formula | None
    fed_by_reads: bool


class Described(Layout):
    """With what only a Pi needs: for a probe, for the site file, and for the emulator."""

    readings: dict[str, Formula]
    identity: Formula | None = None
    probe: Formula | None = None
    has_channels = False
    choices: dict[str, list[float]]  # of each setting
    questions: dict[str, str]  # for a setting that the device may leave open
    emulated: dict[str, Formula]  # by register
    behaviours: dict[str, Behaviour]  # by setpoint


def read_layout(top: Section, channel: int) -> Described:
    low_first = top.take("word_order", str, "high_first", ("high_first", "low_first")) == "low_first"
    function = top.take("write_function", int, 16, (6, 16))
    listed, readings, controls, settings = (
        top.section(key, {}) for key in ("registers", "readings", "controls", "settings")
    )
    for section, taken in ((listed, ()), (settings, tuple(listed.raw))):
        for name in section.raw:
            if not name.isidentifier() or name[0] == "_" or name in (*FUNCTIONS, *SITE_NAMES, *SETPOINTS, *taken):
                section.fail(name, "this name is reserved, or cannot stand in a formula")
    names = [*listed.raw, *SITE_NAMES, *settings.raw]
    layout = Described({}, {key: readings.formula(key, names) for key in readings.raw}, (), {})
    layout.emulated, layout.behaviours, layout.choices, layout.questions = {}, {}, {}, {}
    for name in listed.raw:
        entry = listed.section(name)
        if emulated := entry.optional_formula("emulated", [*SHOWN_NAMES, *names]):
            layout.emulated[name] = emulated
        layout.registers[name] = _register(entry, low_first, function, channel)
        layout.has_channels |= "channel_step" in entry.raw
    layout.settings = {name: _setting(settings.section(name), name, layout) for name in settings.raw}
    layout.controls = tuple(_control(controls, setpoint, names, layout) for setpoint in controls.raw)
    layout.title = top.take("title", str)
    layout.max_gap = top.take("max_gap", int, 0, range(125))
    layout.max_read = top.take("max_read", int, 125, range(1, 126))
    layout.renew_s = top.take("renew_ms", int, 20_000, range(500, 20_001)) / 1000
    layout.identity = top.optional_formula("identity", layout.registers)
    layout.probe = top.optional_formula("probe", layout.registers)
    layout.low_first_if = top.optional_formula("low_first_if", layout.registers)
    if low_first and layout.low_first_if:
        top.fail("low_first_if", "give either this or word_order")
    if not layout.readings:
        top.fail("readings", "missing; a profile needs at least one reading")
    return layout


def _register(entry: Section, low_first: bool, function: int, channel: int) -> Register:
    starts = {table: entry.take(table, int, None, range(0x10000)) for table in READ_FUNCTIONS}
    tables = [table for table, start in starts.items() if start is not None]
    kind = entry.take("type", str, "u16", (*FORMATS, "text"))
    length, high_word = entry.take("length", int, 1, range(1, 126)), entry.take("high_word", int, None, range(0x10000))
    shift = entry.take("channel_step", int, 0, range(1000)) * (channel - 1)
    scale, unknown = entry.take("scale", float, 1.0), tuple(entry.take("unknown", list, []))
    traits = {
        name: entry.take(name, bool, getattr(Register, name)) for name in ("flash", "read_back", "together", "fixed")
    }
    traits["feeds"] = entry.take("feeds_watchdog", bool, False)
    traits["single"] = entry.take("write_function", int, function, (6, 16)) == 6
    entry.finish()
    if len(tables) != 1:
        entry.fail("holding", f"give its address under exactly one of {', '.join(READ_FUNCTIONS)}")
    addresses = span(starts[tables[0]] + shift, kind, length)
    if high_word is not None:
        if len(addresses) != 2:
            entry.fail("high_word", "is for 32-bit types")
        addresses = (high_word + shift, addresses[0])
    elif low_first and kind != "text":
        addresses = addresses[::-1]
    if max(addresses) > 0xFFFF:
        entry.fail(tables[0], "runs past address 65535")
    if not scale or not all(isinstance(raw, int | float) for raw in unknown):
        entry.fail(*(("unknown", "must be a list of numbers") if scale else ("scale", "must not be 0")))
    if traits["flash"] and (traits["feeds"] or not traits["read_back"]):
        entry.fail("flash", "a register that is written again and again must not be in flash")
    unusual = {name: value for name, value in traits.items() if value != getattr(Register, name)}
    return Register(tables[0], addresses, kind, scale, unknown, **unusual)


def _setting(entry: Section, name: str, layout: Described) -> Formula:
    default = entry.optional_formula("default", [*layout.registers, *SITE_NAMES])
    layout.choices[name] = entry.take("choices", list, [])
    layout.questions[name] = entry.take("question", str, "its profile needs it")
    entry.finish()
    return default or Formula("None")


def _control(controls: Section, setpoint: str, names: list[str], layout: Described) -> Control:
    if setpoint not in SETPOINTS:
        controls.fail(setpoint, f"not a setpoint; {hint(setpoint, SETPOINTS)}")
    entry = controls.section(setpoint)
    writable = [
        name
        for name, register in layout.registers.items()
        if register.table in ("holding", "coil")
        and register.kind != "text"
        and max(register.addresses) - min(register.addresses) < len(register.addresses)
    ]

    def steps(key: str, known: Collection[str]) -> list[tuple[str, Formula]]:
        section = entry.section(key)
        for name in section.raw:
            if name not in writable:
                section.fail(name, f"not a register that can be written; {hint(name, writable)}")
        return [(name, section.formula(name, known)) for name in section.raw]

    ordered = (setpoint, *EDGES) if setpoint == "battery_kw" else (setpoint,)
    offered = entry.optional_formula("offered", names)
    control = Control(setpoint, offered, steps("write", [*names, *ordered]), steps("release", names))
    emulated = entry.section("emulated", {})
    layout.behaviours[setpoint] = Behaviour(
        {key: formula for key in ordered if (formula := emulated.optional_formula(key, names))},
        emulated.optional_formula("watchdog_s", names),
        emulated.optional_formula("fallback", names),
        emulated.take("fed_by_reads", bool, False),
    )
    emulated.finish()
    entry.finish()
    return control


def problems(device: Any) -> Iterator[tuple[str, str]]:
    ways = [name for name in ("solarman", "udp", "rtu_over_tcp", "serial") if getattr(device, name)]
    if len(ways) > 1 and ways[0] != "rtu_over_tcp":
        yield ways[0], f"cannot go with {ways[1]}"
    if device.logger_serial and not device.solarman:
        yield "logger_serial", "needs solarman = true"
    choices = device.load_profile().layout.choices
    for name, value in (device.settings or {}).items():
        if name not in choices:
            yield f"settings.{name}", f"unknown key; {hint(name, choices)}" if choices else "this profile has none"
        elif choices[name] and value not in choices[name]:
            yield f"settings.{name}", f"must be {' or '.join(map(str, choices[name]))}"
