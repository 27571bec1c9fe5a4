"""The HTTP part of a profile: fields of JSON pages, and the formulas that read and set them."""

import dataclasses
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from drivers.device import FLAGS, RANGES, SETPOINTS
from drivers.profiles import SITE_NAMES
from drivers.profiles.formula import FUNCTIONS, Formula
from drivers.profiles.section import Section, hint

SCHEMES = ("none", "basic", "digest", "bearer")
EMULATED_NAMES = (*RANGES, *FLAGS, "import_kwh", "export_kwh")
_PATH = r"/[!-~]{0,500}"
_ORDER = re.compile(rf"(GET|POST|PUT) ({_PATH})(?: ([ -~]{{1,2000}}))?")


class Order(NamedTuple):
    """A request in which {value} and {watchdog_s} are still to be filled in."""

    method: str
    path: str
    body: str

    @property
    def lapses(self) -> bool:
        return "{watchdog_s}" in self.path + self.body


@dataclasses.dataclass(frozen=True)
class Field:
    page: str
    keys: tuple[str, ...]
    scale: float
    orders: dict[bool | None, Order]  # by value for a flag; under None for any value
    emulated: Formula | None
    initial: Any

    def order(self, value: float) -> Order:
        return self.orders.get(bool(value)) or self.orders[None]


@dataclasses.dataclass(frozen=True)
class Control:
    setpoint: str
    offered: Formula | None
    write: dict[str, Formula]
    release: dict[str, Formula]
    emulated: Formula | None


@dataclasses.dataclass(frozen=True)
class Layout:
    auth: str
    username: str
    tls: bool
    advice: str
    identity: Formula | None
    fields: dict[str, Field]
    readings: dict[str, Formula]
    controls: tuple[Control, ...]


def read_layout(top: Section, channel: int) -> Layout:
    pages, readings, controls = top.section("pages"), top.section("readings"), top.section("controls", {})
    fields: dict[str, Field] = {}
    for page in pages.raw:
        listed = pages.section(page)
        if not re.fullmatch(_PATH, page):
            pages.fail(page, "must be a path that begins with /, without spaces")
        for name in listed.raw:
            if not name.isidentifier() or name[0] == "_" or name in (*FUNCTIONS, *SITE_NAMES, *SETPOINTS, *fields):
                listed.fail(name, "this name is taken, or cannot stand in a formula")
            fields[name] = _field(listed.section(name), page, str(channel - 1))
    if not readings.raw:
        top.fail("readings", "a profile needs at least one reading")
    return Layout(
        auth=top.take("auth", str, "none", SCHEMES),
        username=top.take("username", str, "admin"),
        tls=top.take("tls", bool, False),
        advice=top.take("advice", str, ""),
        identity=top.optional_formula("identity", fields),
        fields=fields,
        readings={key: readings.formula(key, [*fields, *SITE_NAMES]) for key in readings.raw},
        controls=tuple(_control(controls, setpoint, fields) for setpoint in controls.raw),
    )


def _field(entry: Section, page: str, index: str) -> Field:
    orders: dict[bool | None, Order] = {}
    for value, key in ((None, "set"), (True, "set_true"), (False, "set_false")):
        if written := entry.take(key, str, ""):
            if not (parts := _ORDER.fullmatch(written.replace("{index}", index))):
                entry.fail(key, 'must be a method, a path and perhaps a body, as in "GET /set?amps={value}"')
            orders[value] = Order(parts[1], parts[2], parts[3] or "")
    if orders and None not in orders and len(orders) < 2:
        entry.fail("set", "give set, or both set_true and set_false")
    kind = type(entry.raw.get("initial"))
    field = Field(
        page=page.replace("{index}", index),
        keys=tuple(entry.take("path", str).replace("{index}", index).split(".")),
        scale=entry.take("scale", float, 1.0),
        orders=orders,
        emulated=entry.optional_formula("emulated", EMULATED_NAMES),
        initial=entry.take("initial", kind if kind in (str, bool) else float, None),
    )
    if not field.scale:
        entry.fail("scale", "must not be 0")
    entry.finish()
    return field


def _control(controls: Section, setpoint: str, fields: dict[str, Field]) -> Control:
    if setpoint not in SETPOINTS:
        controls.fail(setpoint, f"not a setpoint; {hint(setpoint, SETPOINTS)}")
    entry, names = controls.section(setpoint), [*fields, *SITE_NAMES]
    settable = [name for name, field in fields.items() if field.orders]

    def steps(key: str, known: list[str]) -> dict[str, Formula]:
        section = entry.section(key)
        for name in section.raw:
            if name not in settable:
                section.fail(name, f"not a field that can be set; {hint(name, settable)}")
        return {name: section.formula(name, known) for name in section.raw}

    offered, emulated = entry.optional_formula("offered", names), entry.optional_formula("emulated", names)
    control = Control(setpoint, offered, steps("write", [*names, setpoint]), steps("release", names), emulated)
    entry.finish()
    return control


def problems(device: Any) -> Iterator[tuple[str, str]]:
    auth = device.load_profile().layout.auth
    if (device.password or device.password_file) and auth not in ("basic", "digest"):
        yield "password", "this profile takes " + ("a token" if auth == "bearer" else "no password")
    if (device.token or device.token_file) and auth != "bearer":
        yield "token", "this profile takes " + ("no token" if auth == "none" else "a password")
