"""The protocols that a profile can name. A protocol's code is imported only when a site has such a device."""

import importlib
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from drivers.device import Clock, Options
    from drivers.links import Links
    from drivers.ports import Host, Port
    from drivers.profiles import Profile


class Protocol(NamedTuple):
    """Functions are given as "module:name". The emulator is `emulate` in the protocol's module of sim/emulators."""

    opener: str  # (Setup) -> Driver, without I/O
    reach: tuple[str, ...] = ("host", "serial")  # which of these keys may give the address; none if it has no address
    layout: str = ""  # (Section, channel) -> Profile.layout, from the profile's own keys
    problems: str = ""  # (the [[device]] table) -> pairs of a key and what is wrong with it
    tables: tuple[str, ...] = ()  # the [[device]] keys that only this protocol takes
    listens: bool = False  # the device talks unprompted, so a probe must wait for it


PROTOCOLS = {
    "modbus": Protocol("drivers.modbus.driver:Profiled", layout="drivers.modbus.layout:read_layout"),
    "sunspec": Protocol("drivers.sunspec.driver:open_sunspec"),
    "dsmr": Protocol("drivers.streams.listener:open_dsmr", listens=True),
    "vedirect": Protocol("drivers.streams.listener:open_vedirect", listens=True),
    "home-assistant": Protocol(
        "drivers.homeassistant.opening:open_entities", reach=(), tables=("readings", "setpoints")
    ),
    "mqtt": Protocol(
        "drivers.mqtt.opening:open_topics",
        reach=(),
        problems="drivers.mqtt.opening:problems",
        tables=("readings", "setpoints"),
    ),
}


class Setup(NamedTuple):
    """What an opener is given. With `read_only`, every write must raise ReadOnly."""

    device: Any  # the [[device]] table
    site: Any  # the whole site file, or None when a device is opened alone
    profile: "Profile"
    options: "Options"
    place: "Host | Port"
    unit: int
    timeout_s: float
    links: "Links"
    broker: Any
    clock: "Clock"
    read_only: bool


def named(reference: str) -> Any:
    module, _, name = reference.partition(":")
    return getattr(importlib.import_module(module), name)
