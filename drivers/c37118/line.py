"""The connection to a phasor unit, over TCP or UDP. Either way gridling asks, and the unit then streams to it."""

import select
import socket
from collections.abc import Callable
from typing import Protocol, TypeVar

from drivers.device import NoLink, Unreachable
from drivers.ports import Host

CHUNK_BYTES = 1 << 16
T = TypeVar("T")


class Line(Protocol):
    def send(self, data: bytes) -> None: ...

    def receive(self, wait_s: float) -> bytes | None:
        """What has arrived, waiting up to `wait_s` for it. None if waiting is of no use."""

    def close(self) -> None: ...


class WireLine:
    def __init__(self, place: Host, udp: bool, timeout_s: float) -> None:
        self._address, self._udp, self._timeout_s = (place.host, place.port), udp, timeout_s
        self._stream: socket.socket | None = None

    def send(self, data: bytes) -> None:
        self._using(lambda stream: stream.sendall(data))

    def receive(self, wait_s: float) -> bytes:
        def take(stream: socket.socket) -> bytes:
            if not select.select([stream], [], [], wait_s)[0]:
                return b""
            if not (received := stream.recv(CHUNK_BYTES)) and not self._udp:
                raise OSError(0, "the connection was closed")
            return received

        return self._using(take)

    def _using(self, work: Callable[[socket.socket], T]) -> T:
        try:
            return work(self._stream or self._connect())
        except (OSError, UnicodeError) as error:
            self.close()
            failure = NoLink if isinstance(error, ConnectionRefusedError | socket.gaierror) else Unreachable
            cause = getattr(error, "strerror", None) or str(error)
            raise failure(f"{self._address[0]}:{self._address[1]}: {cause}") from None

    def _connect(self) -> socket.socket:
        if self._udp:
            family, kind, _, _, address = socket.getaddrinfo(*self._address, type=socket.SOCK_DGRAM)[0]
            self._stream = socket.socket(family, kind)
            self._stream.settimeout(self._timeout_s)
            self._stream.connect(address)  # so that nobody else's datagrams are taken
        else:
            self._stream = socket.create_connection(self._address, self._timeout_s)
        return self._stream

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            stream.close()
