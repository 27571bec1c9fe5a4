"""The server's side of Modbus, written apart from the client so that each checks the other."""

import random
import struct
from collections.abc import Sequence

from drivers.device import Unreachable
from drivers.portable.frames import ILLEGAL_FUNCTION, ILLEGAL_VALUE, exception_for
from sim.emulators.base import ModbusEmulator, Rejected

_READS = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
NO_SUCH_UNIT = 10
STICK_SERIAL = 2_712_345_678


class Bus:
    """The emulators at one address, by unit. It is also a Modbus link that needs no socket."""

    def __init__(self) -> None:
        self.units: dict[int, ModbusEmulator] = {}
        self._noise = random.Random(0)

    def read(self, unit: int, table: str, address: int, count: int) -> list[int]:
        try:
            return self._answering(unit).read(table, address, count)
        except Rejected as refusal:
            raise exception_for(refusal.code, f"unit {unit}, reading {table} {address}") from None

    def write(self, unit: int, table: str, address: int, words: Sequence[int], single: bool) -> None:
        try:
            _write(self._answering(unit), 5 if table == "coil" else 6 if single else 16, address, words)
        except Rejected as refusal:
            raise exception_for(refusal.code, f"unit {unit}, writing {table} {address}", True) from None

    def close(self) -> None:
        """There is nothing to let go of."""

    def answer_tcp(self, pending: bytearray) -> bytes:
        """Takes whole requests off the front of `pending`."""
        answers = b""
        while len(pending) >= 8 and len(pending) >= (size := 6 + max(int.from_bytes(pending[4:6]), 2)):
            frame = bytes(pending[:size])
            del pending[:size]
            unit = frame[6]
            body = self._answer(unit, frame[7:]) if unit in self.units else bytes([frame[7] | 0x80, NO_SUCH_UNIT])
            answers += self._spoil(unit, frame[:4] + struct.pack(">HB", len(body) + 1, unit) + body)
        return answers

    def answer_rtu(self, pending: bytearray) -> bytes:
        answers = b""
        while len(pending) >= 8:
            size = 9 + pending[6] if pending[1] in (15, 16) else 8
            if len(pending) < size:
                break
            frame = bytes(pending[:size])
            intact = _with_crc(frame[:-2]) == frame
            del pending[: size if intact else 1]
            if intact and frame[0] in self.units:
                answers += self._spoil(frame[0], _with_crc(frame[:1] + self._answer(frame[0], frame[1:-2])))
        return answers

    def answer_solarman(self, pending: bytearray) -> bytes:
        """As a stick that answers a wrong serial number with its own, and repeats the CRC as some Deye ones do."""
        answers = b""
        while len(pending) >= 13 and len(pending) >= (size := 13 + int.from_bytes(pending[1:3], "little")):
            frame, serial = bytes(pending[:size]), STICK_SERIAL.to_bytes(4, "little")
            del pending[:size]
            if frame[0] == 0xA5 and frame[3:5] == b"\x10\x45" and frame[-2:] == bytes([sum(frame[1:-2]) % 256, 0x15]):
                inner = self.answer_rtu(bytearray(frame[26:-2])) if frame[7:11] == serial else b""
                payload = b"\x02\x01" + bytes(12) + (inner + bytes(2) if inner else b"\x06\x00")
                body = len(payload).to_bytes(2, "little") + b"\x10\x15" + frame[5:7] + serial + payload
                answers += b"\xa5" + body + bytes([sum(body) % 256, 0x15])
        if pending[:1] != b"\xa5":
            pending.clear()
        return answers

    def answer_datagram(self, pending: bytearray) -> bytes:
        """As GoodWe's stick."""
        answer = self.answer_rtu(pending)
        return answer and b"\xaa\x55" + answer

    def _answering(self, unit: int) -> ModbusEmulator:
        if unit not in self.units or self.units[unit].fault in ("silent", "garbage"):
            raise Unreachable(f"unit {unit}: no usable answer")
        return self.units[unit]

    def _spoil(self, unit: int, frame: bytes) -> bytes:
        fault = self.units[unit].fault if unit in self.units else None
        return b"" if fault == "silent" else self._noise.randbytes(len(frame)) if fault == "garbage" else frame

    def _answer(self, unit: int, request: bytes) -> bytes:
        emulator, function = self.units[unit], request[0]
        if emulator.fault in ("silent", "garbage"):
            return request
        try:
            address, number = struct.unpack(">HH", request[1:5])
            if function in _READS:
                return request[:1] + _read(emulator, function, address, number)
            words = struct.unpack(f">{number}H", request[6:]) if function == 16 else [number]
            _write(emulator, function, address, [int(bool(number))] if function == 5 else words)
            return request[:5]
        except Rejected as refusal:
            return bytes([function | 0x80, refusal.code])
        except struct.error:
            return bytes([function | 0x80, ILLEGAL_VALUE])


def _read(emulator: ModbusEmulator, function: int, address: int, count: int) -> bytes:
    if not 1 <= count <= 125:
        raise Rejected(ILLEGAL_VALUE)
    words = emulator.read(_READS[function], address, count)
    if function <= 2:
        data = sum(bit << index for index, bit in enumerate(words)).to_bytes((count + 7) // 8, "little")
    else:
        data = struct.pack(f">{count}H", *words)
    return bytes([len(data)]) + data


def _write(emulator: ModbusEmulator, function: int, address: int, words: Sequence[int]) -> None:
    if function not in emulator.write_functions:
        raise Rejected(ILLEGAL_FUNCTION)
    emulator.write("coil" if function == 5 else "holding", address, words)


def crc16(data: bytes, crc: int) -> int:
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return crc


def _with_crc(frame: bytes) -> bytes:
    return frame + crc16(frame, 0xFFFF).to_bytes(2, "little")
