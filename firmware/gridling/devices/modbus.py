"""Modbus RTU on a UART, and Modbus TCP."""

import struct
import time

from drivers.errors import Unreachable
from drivers.portable.frames import Client, rtu_body, rtu_frame
from gridling.clock import Timer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Link(Client):
    """`stream.read` must not wait. Before each request the line rests for `pause_ms`."""

    def __init__(self, stream: "Any", timeout_ms: int, pause_ms: int) -> None:
        self.stream, self.timeout_ms, self.pause_ms = stream, timeout_ms, pause_ms
        self._rest = self._patience = Timer()

    def _exchange(self, unit: int, request: bytes, size: int) -> bytes:
        time.sleep_ms(self._rest.left_ms())
        self._patience = Timer(self.timeout_ms)
        try:
            return self._converse(unit, request, size)
        except OSError as error:
            raise Unreachable(str(error))
        finally:
            self._rest = Timer(self.pause_ms)

    def _converse(self, unit: int, request: bytes, size: int) -> bytes:
        for _ in range(8):  # a late answer must never be taken for this one
            if not self.stream.read(256):
                break
        self.stream.write(rtu_frame(unit, request))
        frame = self._receive(2)
        return rtu_body(unit, frame + self._receive(3 if frame[1] & 0x80 else size + 1), size)

    def _receive(self, size: int) -> bytes:
        received = b""
        while len(received) < size:
            data = self.stream.read(size - len(received))
            if data:
                received += data
            elif self._patience.left_ms():
                time.sleep_ms(1)
            else:
                raise Unreachable(f"no answer within {self.timeout_ms} ms")
        return received


class TcpLink(Link):
    """Connects on first use, and again after any failure. With `rtu_frames` it speaks to a serial gateway."""

    def __init__(self, host: str, port: int, rtu_frames: bool, timeout_ms: int, pause_ms: int) -> None:
        super().__init__(None, timeout_ms, pause_ms)
        self._host, self._port, self._rtu_frames, self._serial = host, port, rtu_frames, 0

    def _converse(self, unit: int, request: bytes, size: int) -> bytes:
        try:
            if self.stream is None:
                self._connect()
            if self._rtu_frames:
                return super()._converse(unit, request, size)
            self._serial = (self._serial + 1) & 0xFFFF
            self.stream.write(struct.pack(">HHHB", self._serial, 0, len(request) + 1, unit) + request)
            serial, _, length, _ = struct.unpack(">HHHB", self._receive(7))
            if serial != self._serial or not 2 < length < 255:
                raise Unreachable("a garbled answer")
            return self._receive(length - 1)
        except (OSError, Unreachable):
            if self.stream is not None:
                self.stream.close()
            self.stream = None
            raise

    def _connect(self) -> None:
        import socket

        self.stream = socket.socket()
        self.stream.settimeout(self.timeout_ms / 1000)
        self.stream.connect(socket.getaddrinfo(self._host, self._port)[0][-1])
        self.stream.setblocking(False)
