"""Opens the driver that a [[device]] table describes."""

import time
from typing import TYPE_CHECKING

from drivers.device import Clock, Driver, Options
from drivers.errors import InputError
from drivers.links import Links, bus_of
from drivers.modbus.driver import Profiled
from drivers.modbus.link import Host, ReadOnlyLink
from drivers.mqtt.topics import Sink, Source, Topics
from drivers.ports import Port
from drivers.streams.listener import PARSERS, Listener
from drivers.sunspec.driver import SunSpec
from edge.site.devices import Device

if TYPE_CHECKING:
    from drivers.mqtt.link import Link as BrokerLink

__all__ = ["Links", "needs_broker", "open_driver", "place_of", "unit_of"]

TICKS_A_WATCHDOG = 3


def open_driver(
    device: Device,
    *,
    read_only: bool,
    links: Links,
    broker: "BrokerLink | None" = None,
    clock: Clock = time.monotonic,
    tick_s: float = 1.0,
) -> Driver:
    """Does no I/O. With `read_only`, a write raises ReadOnly. Watchdogs are stretched to outlast a long `tick_s`."""
    profile = device.load_profile()
    options = Options(
        name=device.name,
        role=device.role,
        invert=device.invert,
        ignore=device.ignore,
        max_kw=device.max_kw,
        rated_kw=device.rated_kw,
        battery_max_a=device.battery_max_a,
        safe_current_a=device.safe_current_a,
        phase_switching=device.phase_switching,
        watchdog_s=max(device.watchdog_seconds, TICKS_A_WATCHDOG * tick_s),
    )
    if profile.protocol == "mqtt":
        if broker is None:
            raise InputError(f"{device.name}: an MQTT device needs a broker; add an [mqtt] table")
        sources = {key: Source(**vars(table)) for key, table in (device.readings or {}).items()}
        sinks = {key: Sink(**vars(table)) for key, table in (device.setpoints or {}).items()}
        return Topics(options, clock, broker, sources, sinks, read_only)
    place, timeout_s = place_of(device), device.timeout_seconds or profile.timeout_s
    if profile.protocol in PARSERS:
        return Listener(options, bus_of(place), clock, links.line(place, timeout_s), PARSERS[profile.protocol]())
    link = links.modbus(place, timeout_s, profile.pause_s)
    if read_only:
        link = ReadOnlyLink(link)
    if profile.protocol == "sunspec":
        return SunSpec(options, bus_of(place), clock, link, unit_of(device))
    return Profiled(options, bus_of(place), clock, link, unit_of(device), profile)


def needs_broker(device: Device) -> bool:
    return device.load_profile().protocol == "mqtt"


def place_of(device: Device) -> Host | Port:
    if device.serial:
        profile = device.load_profile()
        return Port(str(device.serial), device.baud or profile.baud, device.framing or profile.framing)
    return Host(device.host or "", device.port, device.rtu_over_tcp)


def unit_of(device: Device) -> int:
    return device.load_profile().unit if device.unit is None else device.unit
