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
    "modbus": Protocol(
        "drivers.modbus.driver:Profiled",
        layout="drivers.modbus.layout:read_layout",
        problems="drivers.modbus.layout:problems",
        tables=("settings", "solarman", "logger_serial", "udp"),
    ),
    "sunspec": Protocol("drivers.sunspec.driver:open_sunspec", tables=("solarman", "logger_serial")),
    "dsmr": Protocol("drivers.streams.listener:open_dsmr", listens=True),
    "vedirect": Protocol("drivers.streams.listener:open_vedirect", listens=True),
    "home-assistant": Protocol(
        "drivers.homeassistant.opening:open_entities", reach=(), tables=("readings", "setpoints")
    ),
    "sml": Protocol("drivers.streams.sml:open_sml", listens=True),
    "c37118": Protocol("drivers.c37118.driver:Phasors", reach=("host",), tables=("udp",)),
    "http": Protocol(
        "drivers.http.driver:Polled",
        reach=("host",),
        layout="drivers.http.layout:read_layout",
        problems="drivers.http.layout:problems",
        tables=("username", "password", "password_file", "token", "token_file", "tls", "ca_file"),
    ),
    "ocpp": Protocol(
        "drivers.ocpp.opening:open_socket",
        reach=(),
        problems="drivers.ocpp.opening:problems",
        tables=("station_id", "id_tags", "password", "password_file"),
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
