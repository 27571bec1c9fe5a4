"""Finds out what is at one address, by reading alone."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

from drivers.device import DeviceError, Driver, NoLink, Values
from drivers.profiles import shipped, shipped_names
from edge.commands.read.once import PATIENCE_S, read_patiently
from edge.runtime.devices import Links, open_driver, unit_of
from edge.site.devices import Device

SUNSPEC_UNITS = (1, 126, 200)  # most makers, SMA, and a Fronius meter
QUICK_LISTEN_S = 2.0


class Finding(NamedTuple):
    device: Device
    driver: Driver
    values: Values


def probe(address: Device) -> list[Finding]:
    """`address` holds what the user gave. What it leaves open is tried at each profile's factory setting."""
    findings: dict[int, Finding] = {}
    for device, patience_s in _candidates(address):
        if unit_of(device) in findings or (findings and _listens(device)):
            continue
        try:
            finding = _try(device, patience_s)
        except NoLink:
            if findings:
                break
            raise
        if finding:
            findings[unit_of(device)] = finding
            if device.serial:
                break
    return list(findings.values())


def _candidates(address: Device) -> Iterator[tuple[Device, float]]:
    """Makers' own maps come before SunSpec, of which some of them offer a poorer version."""

    def like(profile: str, **keys: Any) -> Device:
        return dataclasses.replace(address, profile=profile, **keys)

    if address.serial:
        yield from ((like(profile), QUICK_LISTEN_S) for profile in ("dsmr", "vedirect"))
    for name in shipped_names():
        if shipped(name).protocol == "modbus" and (shipped(name).layout.probe or shipped(name).layout.identity):
            yield like(name), 0
    for unit in SUNSPEC_UNITS if address.unit is None else (address.unit,):
        yield like("sunspec", unit=unit), 0
    if address.serial or address.port != 502:
        yield like("dsmr"), PATIENCE_S
    if address.serial and not address.baud:
        yield like("dsmr", baud=9600), PATIENCE_S


def _listens(device: Device) -> bool:
    return device.load_profile().protocol in ("dsmr", "vedirect")


def _try(device: Device, patience_s: float) -> Finding | None:
    with contextlib.closing(Links()) as links:
        driver = open_driver(device, read_only=True, links=links)
        try:
            if not driver.recognised():
                return None
            return Finding(device, driver, read_patiently(driver, patience_s))
        except NoLink:
            raise
        except DeviceError:
            return None
        finally:
            driver.close()
