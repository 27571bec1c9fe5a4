"""The wire under every Modbus driver."""

from collections.abc import Sequence
from typing import Any, Protocol

from drivers.device import ReadOnly
from drivers.modbus.wires import open_wire
from drivers.ports import Host, Port
from drivers.protocols import Setup


class Link(Protocol):
    """Both calls raise Unreachable or Refused. Addresses are those on the wire."""

    def read(self, unit: int, table: str, address: int, count: int) -> list[int]: ...

    def write(self, unit: int, table: str, address: int, words: Sequence[int], single: bool) -> None:
        """`single` asks for function 6 in place of 16."""

    def close(self) -> None: ...


class ReadOnlyLink:
    """Lets no write through, whatever the driver above it does."""

    def __init__(self, link: Link) -> None:
        self.read, self.close = link.read, link.close

    def write(self, unit: int, table: str, address: int, words: Sequence[int], single: bool) -> None:
        raise ReadOnly(f"read-only: {table} {address} was not written")


def link_for(setup: Setup) -> Link:
    link = setup.links.modbus(setup.place, setup.timeout_s, setup.profile.pause_s)
    return ReadOnlyLink(link) if setup.read_only else link


def open_link(place: Host | Port, timeout_s: float, pause_s: float) -> Any:
    if isinstance(place, Host) and place.wrapping:
        from drivers.modbus.sticks import Datagrams, Solarman

        return (Solarman if place.wrapping == "solarman" else Datagrams)(place, timeout_s, pause_s)
    return open_wire(place, timeout_s, pause_s)
