"""Modbus through makers' Wi-Fi sticks, which wrap an RTU frame in one of their own."""

import socket
import struct
import time

from drivers.device import Unreachable
from drivers.modbus.wires import Wire
from drivers.portable.frames import rtu_body, rtu_frame

START, END = 0xA5, 0x15
REQUEST, RESPONSE = 0x4510, 0x1510
_TO_RESPONSE = REQUEST - RESPONSE
_HEADER = struct.Struct("<BHHBBI")  # start, the payload's length, control code, two sequence numbers, serial number
_FOR_THE_INVERTER = b"\x02" + bytes(14)
_BEFORE_THE_ANSWER = 14
_LONGEST_PAYLOAD = 2048


class Solarman(Wire):
    """Solarman V5. A stick wants its own serial number in a request, and gives it away in its answer to a wrong one."""

    _sequence = _heard_serial = 0

    def _converse(self, unit: int, request: bytes, size: int) -> bytes:
        for _ in range(2):
            serial, self._sequence = self.place.logger_serial or self._heard_serial, self._sequence + 1 & 0xFF
            self._send(_wrapped(REQUEST, self._sequence, 0, serial, _FOR_THE_INVERTER + rtu_frame(unit, request)))
            answer = self._answer()[_BEFORE_THE_ANSWER:]
            if len(answer) >= 5:
                return rtu_body(unit, answer, size)
            if serial == self._heard_serial:
                break
            if self.place.logger_serial:
                raise Unreachable(f"the stick's serial number is {self._heard_serial}, not {serial}")
        raise Unreachable("the stick answers, but the inverter does not")

    def _answer(self) -> bytes:
        while True:
            header = self._exactly(_HEADER.size)
            start, length, code, ours, theirs, serial = _HEADER.unpack(header)
            if start != START or length > _LONGEST_PAYLOAD:
                raise Unreachable("the answer is not that of a Solarman stick")
            rest = self._exactly(length + 2)
            if rest[-2:] != _trailer(header + rest[:-2]):
                raise Unreachable("a garbled answer")
            self._heard_serial = serial
            if code == RESPONSE and ours == self._sequence:
                return rest[:-2]
            if code >= _TO_RESPONSE + 0x1000:  # a heartbeat or report, which wants the time in return
                reply = struct.pack("<HII", 0x0100, int(time.time()) & 0xFFFF_FFFF, 0)
                self._send(_wrapped(code - _TO_RESPONSE, ours + 1 & 0xFF, theirs, serial, reply))


class Datagrams(Wire):
    """RTU frames over UDP. GoodWe puts AA 55 before each answer, and may send a long one in parts."""

    def _dial(self) -> socket.socket:
        family, *_, address = socket.getaddrinfo(self.place.host, self.place.port, type=socket.SOCK_DGRAM)[0]
        stream = socket.socket(family, socket.SOCK_DGRAM)
        stream.connect(address)
        return stream

    def _converse(self, unit: int, request: bytes, size: int) -> bytes:
        self._send(rtu_frame(unit, request))
        answer = self._some(1024).removeprefix(b"\xaa\x55")
        while len(answer) < size + 3 and not (len(answer) >= 5 and answer[1] & 0x80):
            answer += self._some(1024)
        return rtu_body(unit, answer, size)


def _wrapped(code: int, ours: int, theirs: int, serial: int, payload: bytes) -> bytes:
    frame = _HEADER.pack(START, len(payload), code, ours, theirs, serial) + payload
    return frame + _trailer(frame)


def _trailer(frame: bytes) -> bytes:
    return bytes((sum(frame[1:]) & 0xFF, END))
