"""A German meter whose PIN has been entered."""

import math

from drivers.streams.sml import ESCAPE, START, crc
from sim.emulators.base import VOLTAGE_V
from sim.emulators.streams import Talker

_ABSENT = b"\x01"


def listed(*items: bytes) -> bytes:
    return bytes([0x70 + len(items)]) + b"".join(items)


def octets(raw: bytes) -> bytes:
    return bytes([len(raw) + 1]) + raw


def integer(value: int, size: int, signed: bool = False) -> bytes:
    return bytes([(0x51 if signed else 0x61) + size]) + value.to_bytes(size, signed=signed)


def entry(code: str, value: bytes, unit: int | None = None, exponent: int = 0, status: int | None = None) -> bytes:
    name = octets(bytes([1, 0, *map(int, code.split(".")), 255]))
    measure = (_ABSENT, _ABSENT) if unit is None else (integer(unit, 1), integer(exponent, 1, signed=True))
    return listed(name, _ABSENT if status is None else integer(status, 4), _ABSENT, *measure, value, _ABSENT)


def frame(*entries: bytes) -> bytes:
    """One message: the answer to a request for the list of values."""
    answer = listed(_ABSENT, octets(b"emulator"), _ABSENT, _ABSENT, listed(*entries), _ABSENT, _ABSENT)
    head = b"\x76" + octets(b"\x01") + integer(0, 1) + integer(0, 1) + listed(integer(0x701, 2), answer)
    body = (head + b"\x63" + crc(head) + b"\x00").replace(ESCAPE, 2 * ESCAPE)
    padding = -len(body) % 4
    framed = START + body + bytes(padding) + ESCAPE + bytes([0x1A, padding])
    return framed + crc(framed)


class Sml(Talker):
    def _show(self) -> None:
        power_kw, currents_a = self.metered()
        rows = [("1.8.0", 30, self.value("import_kwh") * 1000), ("16.7.0", 27, power_kw * 1000)]
        rows += [(f"{36 + 20 * phase}.7.0", 27, current_a * VOLTAGE_V) for phase, current_a in enumerate(currents_a)]
        known = [row for row in rows if not math.isnan(row[2])]
        self._frame = frame(
            *(entry(code, integer(round(10 * value), 8, True), unit, -1) for code, unit, value in known)
        )


emulate = Sml
