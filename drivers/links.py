"""The links that a site's devices share."""

import os
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, TypeVar

from drivers.ports import Host, Port

if TYPE_CHECKING:
    from drivers.modbus.link import Link
    from drivers.streams.line import Line

T = TypeVar("T")


def bus_of(place: Host | Port) -> Hashable:
    return os.path.realpath(place.path) if isinstance(place, Port) else (place.host.lower(), place.port)


class Links:
    """One link for each address or serial port. Nothing is opened until it is used."""

    def __init__(self) -> None:
        self._links: dict[Hashable, Any] = {}

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """The one connection or server under `key`, made by the first to ask. It must have a `close`."""
        if key not in self._links:
            self._links[key] = make()
        return self._links[key]

    def modbus(self, place: Host | Port, timeout_s: float, pause_s: float) -> "Link":
        """A shared link goes at the pace of its slowest device."""
        from drivers.modbus.link import open_link

        link = self.shared(bus_of(place), lambda: open_link(place, timeout_s, pause_s))
        link.timeout_s, link.pause_s = max(link.timeout_s, timeout_s), max(link.pause_s, pause_s)
        return link

    def line(self, place: Host | Port, timeout_s: float) -> "Line":
        from drivers.streams.line import SerialLine, SocketLine

        return SerialLine(place) if isinstance(place, Port) else SocketLine(place.host, place.port, timeout_s)

    def close(self) -> None:
        for link in self._links.values():
            link.close()
