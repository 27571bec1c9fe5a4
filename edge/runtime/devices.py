"""Opens the driver that a [[device]] table describes."""

import time
from typing import TYPE_CHECKING

from drivers.device import Clock, Driver, Options
from drivers.links import Links
from drivers.ports import Host, Port
from drivers.protocols import PROTOCOLS, Setup, named
from edge.site.devices import Device

if TYPE_CHECKING:
    from drivers.mqtt.link import Link as BrokerLink
    from edge.site import Site

__all__ = ["Links", "needs_broker", "open_driver", "place_of", "unit_of"]

TICKS_A_WATCHDOG = 3
STICK_TIMEOUT_S = 8.0  # a Solarman stick serves its cloud first, and some take 6 s


def open_driver(
    device: Device,
    *,
    read_only: bool,
    links: Links,
    broker: "BrokerLink | None" = None,
    site: "Site | None" = None,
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
    place, unit, timeout_s = place_of(device), unit_of(device), device.timeout_seconds or profile.timeout_s
    if device.solarman and not device.timeout_seconds:
        timeout_s = max(timeout_s, STICK_TIMEOUT_S)
    setup = Setup(device, site, profile, options, place, unit, timeout_s, links, broker, clock, read_only)
    return named(PROTOCOLS[profile.protocol].opener)(setup)


def needs_broker(device: Device) -> bool:
    return device.load_profile().protocol == "mqtt"


def place_of(device: Device) -> Host | Port:
    profile = device.load_profile()
    if device.serial:
        return Port(str(device.serial), device.baud or profile.baud, device.framing or profile.framing)
    wrapping = "solarman" if device.solarman else "udp" if device.udp else ""
    return Host(
        device.host or "", device.port, device.rtu_over_tcp, wrapping, device.logger_serial, profile.connect_wait_s
    )


def unit_of(device: Device) -> int:
    return device.load_profile().unit if device.unit is None else device.unit
