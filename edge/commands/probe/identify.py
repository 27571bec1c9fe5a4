"""Finds out what is at one address, by reading alone."""

import contextlib
import dataclasses
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from drivers.device import DeviceError, Driver, NoLink, Unreachable, Values
from drivers.http.driver import Denied
from drivers.portable.frames import Declined
from drivers.profiles import shipped, shipped_names
from drivers.protocols import PROTOCOLS
from edge.commands.read.once import PATIENCE_S, read_patiently
from edge.runtime.devices import Links, open_driver, unit_of
from edge.site.devices import STICK_PORT, Device

SUNSPEC_UNITS = (1, 126, 200, 240)  # most makers, SMA, and Fronius's meters
MODBUS_PORTS, WEB_PORTS = (502, 1502), (80, 443)
QUICK_LISTEN_S = 2.0
SILENCES = 2  # after which a unit waits until everything else has been tried


class Finding(NamedTuple):
    device: Device
    driver: Driver
    values: Values


class Probe:
    """`address` holds what the user gave. What it leaves open is tried at each profile's factory setting."""

    def __init__(self, address: Device, thorough: bool = True) -> None:
        self.address, self._thorough = address, thorough
        self.findings: list[Finding] = []
        self.locked = False  # something wants a password or token
        self._silences: Counter[Any] = Counter()

    def run(self) -> list[Finding]:
        """Raises NoLink if the address cannot be opened at all."""
        put_off, opened = [], False
        for device, patience_s in self._candidates():
            if self._silences[_line(device)] >= SILENCES:
                put_off.append(device)
                continue
            try:
                self._try(device, patience_s)
            except NoLink:  # a device that takes one client at a time may need a moment between two
                if not opened:
                    raise
            opened = True
        for device in put_off if self._thorough and not self.findings else ():
            with contextlib.suppress(NoLink):
                self._try(device, 0)
        return self.findings

    def _candidates(self) -> Iterator[tuple[Device, float]]:
        address = self.address
        streams = [name for name in shipped_names() if PROTOCOLS[shipped(name).protocol].listens]
        streams = [name for name in streams if "serial" in PROTOCOLS[shipped(name).protocol].reach]
        if address.serial:
            yield from ((self._like(name), QUICK_LISTEN_S) for name in streams)
        is_told = bool(address.serial or address.solarman or address.udp or address.rtu_over_tcp)
        if address.port == STICK_PORT and not is_told:
            yield from self._modbus(solarman=True)
        if is_told or address.port not in WEB_PORTS:
            yield from self._modbus()
        if address.port == STICK_PORT and not is_told:
            yield from self._modbus(rtu_over_tcp=True)
        if address.serial:
            yield from ((self._like(name), PATIENCE_S) for name in streams if name != "vedirect")
            if not address.baud:
                yield self._like("dsmr", baud=9600), PATIENCE_S
        elif not is_told and address.port not in MODBUS_PORTS:
            for name in shipped_names():
                profile = shipped(name)
                if profile.protocol == "http" and {address.port, profile.port} != {80, 443}:
                    yield self._like(name), 0
                elif profile.protocol == "c37118" and address.port == profile.port:
                    yield self._like(name), QUICK_LISTEN_S
            if address.port not in WEB_PORTS and self._thorough:
                yield from ((self._like(name), PATIENCE_S) for name in streams)

    def _modbus(self, **keys: Any) -> Iterator[tuple[Device, float]]:
        """Makers' own maps come before SunSpec, of which some of them offer a poorer version."""
        names = [name for name in shipped_names() if shipped(name).protocol == "modbus"]
        names = [name for name in names if shipped(name).layout.probe or shipped(name).layout.identity]
        yield from ((self._like(name, **keys), 0) for name in names)
        for name in names if self.address.unit is None and not self.address.serial else ():
            at_one = self._like(name, unit=1, **keys)  # where installers and sister models often have it
            if shipped(name).unit != 1 and not self.findings and self._silences[_line(at_one)] < SILENCES:
                yield at_one, 0
        for unit in SUNSPEC_UNITS if self.address.unit is None else (self.address.unit,):
            yield self._like("sunspec", unit=unit, **keys), 0

    def _like(self, profile: str, **keys: Any) -> Device:
        auth = getattr(shipped(profile).layout, "auth", "none")
        keys["token_file"] = self.address.token_file if auth == "bearer" else None
        keys["password_file"] = self.address.password_file if auth in ("basic", "digest") else None
        return dataclasses.replace(self.address, profile=profile, **keys)

    def _is_settled(self, device: Device) -> bool:
        """Only Modbus over a network can have more than one device at an address."""
        for found, _, values in self.findings:
            if device.serial or not (has_units(found) and has_units(device)) or unit_of(found) == unit_of(device):
                return True
            if (found.solarman, found.rtu_over_tcp) != (device.solarman, device.rtu_over_tcp):
                return True
            if device.profile == "sunspec" != found.profile and "pv_kw" in values:  # the same inverter again
                return True
        return False

    def _try(self, device: Device, patience_s: float) -> None:
        if self._is_settled(device):
            return
        with contextlib.closing(Links()) as links:
            driver = open_driver(device, read_only=True, links=links)
            try:
                if driver.recognised():
                    self.findings.append(Finding(device, driver, read_patiently(driver, patience_s)))
            except NoLink:
                raise
            except Denied:
                self.locked = True
            except DeviceError as error:
                if has_units(device) and isinstance(error, Unreachable) and not isinstance(error, Declined):
                    self._silences[_line(device)] += 1
            finally:
                driver.close()


def has_units(device: Device) -> bool:
    return device.load_profile().protocol in ("modbus", "sunspec")


def _line(device: Device) -> Any:
    profile = device.load_profile()
    speed = (device.baud or profile.baud, device.framing or profile.framing) if device.serial else None
    return has_units(device), unit_of(device), speed, device.solarman, device.rtu_over_tcp
