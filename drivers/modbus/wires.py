"""Modbus over TCP, through a transparent gateway, and on a serial port."""

import select
import socket
import struct
import time
from typing import Any

from drivers.device import NoLink, Unreachable
from drivers.portable.crc import crc16
from drivers.portable.frames import Client, rtu_frame
from drivers.ports import Host, Port, open_port

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, the length from the unit on, unit
_LONGEST_FRAME = 260
_BITS_A_BYTE = 11
_SHORTEST_SILENCE_S = 0.00175


class Wire(Client):
    """Connects on first use, and again after any failure, so that a late answer is never taken for the next."""

    def __init__(self, place: Any, timeout_s: float, pause_s: float = 0.0) -> None:
        self.place, self.timeout_s, self.pause_s = place, timeout_s, pause_s
        self._stream: Any = None
        self._quiet_until_s = self._deadline_s = self._silence_s = 0.0

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            stream.close()

    def _failed(self, what: str, cause: str) -> Unreachable:
        self.close()
        return Unreachable(f"{what}: {cause}")

    def _exchange(self, unit: int, request: bytes, size: int) -> bytes:
        self._stream = self._stream or self._connect()
        if (wait_s := self._quiet_until_s - time.monotonic()) > 0:
            time.sleep(wait_s)
        self._deadline_s = time.monotonic() + self.timeout_s
        try:
            return self._converse(unit, request, size)
        except TimeoutError:
            raise Unreachable(f"no answer within {self.timeout_s:g} s") from None
        except OSError as error:
            raise Unreachable(f"the link broke: {error.strerror or error}") from None
        finally:
            self._quiet_until_s = time.monotonic() + max(self.pause_s, self._silence_s)

    def _connect(self) -> Any:
        try:
            stream = self._dial()
        except (OSError, UnicodeError) as error:
            raise NoLink(f"{self.place}: cannot connect: {getattr(error, 'strerror', None) or error}") from None
        self._quiet_until_s = max(self._quiet_until_s, time.monotonic() + self.place.connect_wait_s)
        return stream

    def _dial(self) -> socket.socket:
        stream = socket.create_connection((self.place.host, self.place.port), self.timeout_s)
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return stream

    def _send(self, frame: bytes) -> None:
        self._stream.settimeout(self.timeout_s)
        self._stream.sendall(frame)

    def _left_s(self) -> float:
        if (left_s := self._deadline_s - time.monotonic()) <= 0:
            raise TimeoutError
        return left_s

    def _some(self, most: int) -> bytes:
        self._stream.settimeout(self._left_s())
        if received := self._stream.recv(most):
            return received
        raise Unreachable("the connection was closed")

    def _exactly(self, size: int) -> bytes:
        received = b""
        while len(received) < size:
            received += self._some(size - len(received))
        return received

    def _converse(self, unit: int, request: bytes, size: int) -> bytes:
        raise NotImplementedError


class Tcp(Wire):
    _transaction = 0

    def _converse(self, unit: int, request: bytes, size: int) -> bytes:
        self._transaction = self._transaction % 0xFFFF + 1
        self._send(_HEADER.pack(self._transaction, 0, len(request) + 1, unit) + request)
        while True:
            transaction, protocol, length, sender = _HEADER.unpack(self._exactly(_HEADER.size))
            if protocol or not 2 < length < _LONGEST_FRAME:
                raise Unreachable("a garbled answer")
            answer = self._exactly(length - 1)
            if transaction == self._transaction:
                break
        if sender != unit:
            raise Unreachable(f"unit {sender} answered")
        # Some sticks pad a short answer.
        return answer[:2] if answer[0] & 0x80 else answer[:size] if request[0] > 4 else answer


class Gateway(Wire):
    """RTU frames have no number, so whatever came before a request is dropped. Noise round the answer is skipped."""

    def _converse(self, unit: int, request: bytes, size: int) -> bytes:
        while select.select([self._stream], [], [], 0)[0]:
            self._some(_LONGEST_FRAME)
        self._send(rtu_frame(unit, request))
        sizes, received = {bytes((unit, request[0])): size + 3, bytes((unit, request[0] | 0x80)): 5}, b""
        while True:
            try:
                received = received[-_LONGEST_FRAME:] + self._some(_LONGEST_FRAME)
            except TimeoutError:
                if received:
                    raise Unreachable("a garbled answer") from None
                raise
            for start in range(len(received) - 4):
                whole = sizes.get(received[start : start + 2])
                if whole and len(frame := received[start : start + whole]) == whole and not crc16(frame, 0xFFFF):
                    return frame[1:-2]


class Serial(Gateway):
    def _connect(self) -> Any:
        self._silence_s = max(3.5 * _BITS_A_BYTE / self.place.baud, _SHORTEST_SILENCE_S)
        return open_port(self.place, 0)

    def _converse(self, unit: int, request: bytes, size: int) -> bytes:
        self._deadline_s += (len(request) + size + 6) * _BITS_A_BYTE / self.place.baud  # the frames' own time
        return super()._converse(unit, request, size)

    def _send(self, frame: bytes) -> None:
        self._stream.write(frame)

    def _some(self, most: int) -> bytes:
        if not select.select([self._stream], [], [], self._left_s())[0]:
            raise TimeoutError
        return self._stream.read(most)


def open_wire(place: Host | Port, timeout_s: float, pause_s: float) -> Wire:
    return (Serial if isinstance(place, Port) else Gateway if place.rtu_frames else Tcp)(place, timeout_s, pause_s)
