"""Modbus requests and answers as bytes, and what a device means by an exception."""

import struct

from drivers.errors import DeviceError, NoLink, Unreachable
from drivers.portable.crc import crc16

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

READ_FUNCTIONS = {"holding": 3, "input": 4, "coil": 1, "discrete": 2}
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, FAILURE, NO_PATH = 1, 2, 3, 4, 10
_MEANINGS = {
    ILLEGAL_FUNCTION: "unsupported function",
    ILLEGAL_ADDRESS: "no such register",
    ILLEGAL_VALUE: "bad value",
    FAILURE: "the device could not do it",
    5: "still working",
    6: "busy",
    NO_PATH: "no such unit",
    11: "the unit does not answer",
}


class Refused(DeviceError):
    """The device understood, and said no."""

    code = 0


class Declined(Unreachable):
    """An answer to a read that some devices give when they are down, and others for a part that they lack."""


def exception_for(code: int, what: str, writing: bool = False) -> DeviceError:
    message = f"{what}: {_MEANINGS.get(code, 'failed')} (Modbus exception {code})"
    if code in (FAILURE, NO_PATH) and not writing:
        return Declined(message)
    if not ILLEGAL_FUNCTION <= code <= FAILURE and code != NO_PATH:
        return Unreachable(message)
    refusal = Refused(message)
    refusal.code = code
    return refusal


def rtu_frame(unit: int, request: bytes) -> bytes:
    frame = bytes((unit,)) + request
    return frame + struct.pack("<H", crc16(frame, 0xFFFF))


def rtu_body(unit: int, frame: bytes, size: int) -> bytes:
    """`size` is that of a good answer, without address or CRC. Whatever follows the frame is dropped."""
    frame = frame[: 5 if len(frame) > 1 and frame[1] & 0x80 else size + 3]
    if len(frame) < 5 or frame[0] != unit or crc16(frame, 0xFFFF):
        raise Unreachable("a garbled answer")
    return frame[1:-2]


class Client:
    """A Modbus link, once a subclass says how one request travels."""

    place: "Any" = ""  # for messages

    def read(self, unit: int, table: str, address: int, count: int) -> "list[int]":
        function = READ_FUNCTIONS[table]
        size = 2 * count if function > 2 else (count + 7) // 8
        answer = self._ask(unit, struct.pack(">BHH", function, address, count), 2 + size, table, address)
        if function > 2:
            return list(struct.unpack(f">{count}H", answer[2:]))
        return [answer[2 + bit // 8] >> bit % 8 & 1 for bit in range(count)]

    def write(self, unit: int, table: str, address: int, words: "Sequence[int]", single: bool) -> None:
        count = len(words)
        if table == "coil":
            request = struct.pack(">BHH", 5, address, 0xFF00 if words[0] else 0)
        elif single:
            request = struct.pack(">BHH", 6, address, words[0])
        else:
            request = struct.pack(f">BHHB{count}H", 16, address, count, 2 * count, *words)
        self._ask(unit, request, 5, table, address)

    def _ask(self, unit: int, request: bytes, size: int, table: str, address: int) -> bytes:
        writing = request[0] > 4
        what = f"{self.place} unit {unit}, {'writing' if writing else 'reading'} {table} {address}".strip()
        try:
            answer = self._exchange(unit, request, size)
        except NoLink:
            raise
        except Unreachable as error:
            raise self._failed(what, str(error))
        if len(answer) == 2 and answer[0] == request[0] | 0x80:
            raise exception_for(answer[1], what, writing)
        if len(answer) != size or not answer.startswith(request[:3] if writing else bytes((request[0], size - 2))):
            raise self._failed(what, "the answer does not fit the question")
        return answer

    def _failed(self, what: str, cause: str) -> Unreachable:
        return Unreachable(cause)

    def _exchange(self, unit: int, request: bytes, size: int) -> bytes:
        """Both without address or checksum. `size` is that of a good answer."""
        raise NotImplementedError
