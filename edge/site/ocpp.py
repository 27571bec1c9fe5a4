"""The [ocpp] table: where chargers call in."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from edge.site.devices import Device
from edge.site.schema import Problems, Table, key
from edge.site.web import is_loopback, own_address

USUAL_PORT = 8887


class Ocpp(Table):
    host: str = key("127.0.0.1", parse=own_address, hint='"0.0.0.0" serves the whole network')
    port: int = key(USUAL_PORT, low=1, high=65535)
    password: str | None = key(None, secret=True)
    password_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def problems(self) -> Problems:
        if self.password and self.password_file:
            yield "password_file", "give either password or password_file"
        if self.key_file and not self.cert_file:
            yield "cert_file", "missing; key_file needs its certificate"

    def completed(self, device: Device) -> Device:
        """A charger takes the port and the password from here, unless it has its own."""
        if not device.station_id:
            return device
        source = device if device.password or device.password_file else self
        port = self.port if device.port == USUAL_PORT else device.port
        return dataclasses.replace(device, port=port, password=source.password, password_file=source.password_file)


def charger_problems(table: Ocpp | None, devices: Sequence[Device]) -> Problems:
    chargers = {number: device for number, device in enumerate(devices, 1) if device.station_id}
    if table and not is_loopback(table.host) and not all(it.password or it.password_file for it in chargers.values()):
        yield "ocpp.password", f"missing; other computers can reach {table.host}, so give a password or password_file"
    if len({device.port for device in chargers.values()}) > 1:
        yield "ocpp.port", "all chargers call in at one port; give it in an [ocpp] table"
    seen = set()
    for number, device in chargers.items():
        if (device.station_id, device.channel) in seen:
            yield f"device[{number}].channel", "this connector is listed twice; give each its own channel"
        seen.add((device.station_id, device.channel))
