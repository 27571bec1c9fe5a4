"""Modbus through makers' Wi-Fi sticks, which wrap an RTU frame in one of their own."""

import socket
import struct
import time

from drivers.device import NoLink, Unreachable
from drivers.portable.frames import Client, rtu_body, rtu_frame
from drivers.ports import Host

START, END = 0xA5, 0x15
REQUEST, RESPONSE = 0x4510, 0x1510
_TO_RESPONSE = REQUEST - RESPONSE
_HEADER = struct.Struct("<BHHBBI")  # start, the payload's length, control code, two sequence numbers, serial number
_FOR_THE_INVERTER = b"\x02" + bytes(14)
_BEFORE_THE_ANSWER = 14
_LONGEST_PAYLOAD = 2048


class _Stick(Client):
    """Connects on first use, and again after any failure, so that a late answer is never taken for the next."""

    kind = socket.SOCK_STREAM

    def __init__(self, place: Host, timeout_s: float, pause_s: float = 0.0) -> None:
        self.place, self.timeout_s, self.pause_s = place, timeout_s, pause_s
        self._stream: socket.socket | None = None
        self._quiet_until_s = self._deadline_s = 0.0

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            stream.close()

    def _exchange(self, unit: int, request: bytes, size: int) -> bytes:
        stream = self._stream = self._stream or self._connect()
        time.sleep(max(self._quiet_until_s - time.monotonic(), 0.0))
        self._deadline_s = time.monotonic() + self.timeout_s
        try:
            return rtu_body(unit, self._converse(stream, rtu_frame(unit, request), size), size)
        except (OSError, Unreachable) as error:
            self.close()
            late = f"no answer within {self.timeout_s:g} s" if isinstance(error, TimeoutError) else ""
            raise Unreachable(f"{self.place} unit {unit}: {late or getattr(error, 'strerror', '') or error}") from None
        finally:
            self._quiet_until_s = time.monotonic() + self.pause_s

    def _connect(self) -> socket.socket:
        try:
            if self.kind == socket.SOCK_STREAM:
                return socket.create_connection((self.place.host, self.place.port), self.timeout_s)
            family, *_, address = socket.getaddrinfo(self.place.host, self.place.port, type=self.kind)[0]
            stream = socket.socket(family, self.kind)
            stream.connect(address)
            return stream
        except (OSError, UnicodeError) as error:
            raise NoLink(f"{self.place}: cannot connect: {getattr(error, 'strerror', None) or error}") from None

    def _some(self, stream: socket.socket, most: int) -> bytes:
        if (left_s := self._deadline_s - time.monotonic()) <= 0:
            raise TimeoutError
        stream.settimeout(left_s)
        if received := stream.recv(most):
            return received
        raise Unreachable("the connection was closed")

    def _converse(self, stream: socket.socket, frame: bytes, size: int) -> bytes:
        raise NotImplementedError


class Solarman(_Stick):
    """Solarman V5. A stick wants its own serial number in a request, and gives it away in its answer to a wrong one."""

    _sequence = _heard_serial = 0

    def _converse(self, stream: socket.socket, frame: bytes, size: int) -> bytes:
        for _ in range(2):
            serial, self._sequence = self.place.logger_serial or self._heard_serial, self._sequence + 1 & 0xFF
            stream.sendall(_wrapped(REQUEST, self._sequence, 0, serial, _FOR_THE_INVERTER + frame))
            answer = self._answer(stream)[_BEFORE_THE_ANSWER:]
            if len(answer) >= 5:
                return answer
            if serial == self._heard_serial:
                break
            if self.place.logger_serial:
                raise Unreachable(f"the stick's serial number is {self._heard_serial}, not {serial}")
        raise Unreachable("the stick answers, but the inverter does not")

    def _answer(self, stream: socket.socket) -> bytes:
        while True:
            header = self._exactly(stream, _HEADER.size)
            start, length, code, ours, theirs, serial = _HEADER.unpack(header)
            if start != START or length > _LONGEST_PAYLOAD:
                raise Unreachable("the answer is not that of a Solarman stick")
            rest = self._exactly(stream, length + 2)
            if rest[-2:] != _trailer(header + rest[:-2]):
                raise Unreachable("a garbled answer")
            self._heard_serial = serial
            if code == RESPONSE and ours == self._sequence:
                return rest[:-2]
            if code >= _TO_RESPONSE + 0x1000:  # a heartbeat or report, which wants the time in return
                reply = struct.pack("<HII", 0x0100, int(time.time()) & 0xFFFF_FFFF, 0)
                stream.sendall(_wrapped(code - _TO_RESPONSE, ours + 1 & 0xFF, theirs, serial, reply))

    def _exactly(self, stream: socket.socket, size: int) -> bytes:
        received = b""
        while len(received) < size:
            received += self._some(stream, size - len(received))
        return received


class Datagrams(_Stick):
    """RTU frames over UDP. GoodWe puts AA 55 before each answer, and may send a long one in parts."""

    kind = socket.SOCK_DGRAM

    def _converse(self, stream: socket.socket, frame: bytes, size: int) -> bytes:
        stream.send(frame)
        answer = self._some(stream, 1024).removeprefix(b"\xaa\x55")
        while len(answer) < size + 3 and not (len(answer) >= 5 and answer[1] & 0x80):
            answer += self._some(stream, 1024)
        return answer


def _wrapped(code: int, ours: int, theirs: int, serial: int, payload: bytes) -> bytes:
    frame = _HEADER.pack(START, len(payload), code, ours, theirs, serial) + payload
    return frame + _trailer(frame)


def _trailer(frame: bytes) -> bytes:
    return bytes((sum(frame[1:]) & 0xFF, END))
