"""From a [[device]] table to a driver. The libraries are an extra, so they are imported late."""

import re
from collections.abc import Iterator
from typing import Any

from drivers.device import Driver
from drivers.errors import InputError
from drivers.protocols import Setup

LINK = "ocpp"
_MOST_ON_ONE_PHASE_KW = 7.7


def problems(device: Any) -> Iterator[tuple[str, str]]:
    if not re.fullmatch(r"[^\s/:?#]{1,48}", device.station_id or ""):
        yield "station_id", "give the name that the charger is set to: up to 48 characters, without spaces or / : ? #"


def open_socket(setup: Setup) -> Driver:
    try:
        from drivers.ocpp.central import Address, WebSocketCentral
        from drivers.ocpp.connector import Supply
        from drivers.ocpp.driver import Socket
    except ModuleNotFoundError as error:
        advice = "install it with pip install 'gridling[ocpp]'"
        raise InputError(f"{setup.device.name}: OCPP needs the library {error.name}; {advice}") from None
    site, port = setup.site, setup.device.port
    table = site and site.ocpp
    address = Address(table.host, port, table.cert_file, table.key_file) if table else Address("127.0.0.1", port)
    supply = Supply(*_supply(site, setup.device)) if site else Supply()
    return Socket(setup, setup.links.shared(LINK, lambda: WebSocketCentral(address)), supply)


def _supply(site: Any, device: Any) -> tuple[float, int]:
    """The voltage and phases by which the controller turns its power into a current, to turn that into watts."""
    car = next((car for car in site.ev if car.name in device.binds or len(site.ev) == 1), None)
    three = site.grid.phases == 3 and (not car or car.phase_switching or car.charge_kw > _MOST_ON_ONE_PHASE_KW)
    return site.grid.voltage_v * (2 if site.grid.phases == 2 else 1), (car and car.phases) or (3 if three else 1)
