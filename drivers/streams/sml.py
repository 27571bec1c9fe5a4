"""Smart Message Language, which German meters send through their infrared port."""

import binascii
import math
from collections.abc import Iterator
from typing import Any

from drivers.device import GRID_CURRENTS, Driver, Values
from drivers.protocols import Setup
from drivers.streams.listener import listen

MAX_FRAME_BYTES = 8192
ESCAPE = b"\x1b" * 4
START = ESCAPE + b"\x01" * 4
_MAX_DEPTH = 10
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_SCALES = {27: 1e-3, 29: 1e-3, 30: 1e-3, 33: 1.0, 35: 1.0}  # W, var, Wh, A and V
_DZG = b"\x0a\x01DZG"
_DZG_WITHOUT_SIGN = (range(42_000_000, 49_000_000), range(55_000_000, 59_000_000))


class _Signed(int):
    size = 0


def crc(data: bytes, start: int = 0xFFFF) -> bytes:
    """As sent, low byte first: X.25, or Kermit from a `start` of 0. Both mirror the one in the standard library."""
    return (binascii.crc_hqx(data.translate(_MIRRORED), start) ^ start).to_bytes(2).translate(_MIRRORED)


class SmlParser:
    longest_period_s = 5.0
    advice = "SML runs at 9600 baud, and the reading head must sit squarely on the meter's port"

    def __init__(self) -> None:
        self.description = ""
        self._pending = b""

    def feed(self, data: bytes) -> list[Values]:
        """The readings of each sound frame that `data` completes."""
        pending, frames, position = self._pending + data, [], 0
        while 0 <= (end := pending.find(ESCAPE + b"\x1a", position)) <= len(pending) - 8:
            start = pending.rfind(START, max(end - MAX_FRAME_BYTES, 0), end)
            frame, sent, position = pending[start : end + 6], pending[end + 6 : end + 8], end + 5
            if start >= 0 and (sent == crc(frame) or crc(frame, 0) in (sent, sent[::-1])):  # some Holleys use Kermit
                if values := self._readings(frame[8:-6].replace(2 * ESCAPE, ESCAPE)):
                    frames.append(values)
                pending, position = pending[end + 8 :], 0
        start = pending.rfind(START, -MAX_FRAME_BYTES)
        self._pending = pending[start:] if start >= 0 else pending[-len(START) :]
        return frames

    def _readings(self, body: bytes) -> Values | None:
        found: dict[str, float] = {}
        status, unsigned = 0, False
        for name, flags, _, unit, exponent, value, _ in _entries(body):
            code = "{}.{}.{}".format(*name[2:5])
            if isinstance(value, bytes) and code == "96.1.0" and value.startswith(_DZG):
                unsigned = any(int.from_bytes(value[len(_DZG) :]) in serials for serials in _DZG_WITHOUT_SIGN)
            exponent = exponent if isinstance(exponent, int) else 0
            if name[0] == 1 and isinstance(value, int) and isinstance(unit, int) and unit in _SCALES:
                if unsigned and code == "16.7.0" and isinstance(value, _Signed) and value.size < 4:
                    value %= 256**value.size  # these meters mark an import as signed, and then use its top bit
                if abs(exponent) <= 10:
                    found[code] = value * 10.0**exponent * _SCALES[unit]
                status = status or (flags if isinstance(flags, int) else 0)
        if not found:
            return None
        values = _values(found, status)
        self.description = "SML meter" + ", which shows no power until its PIN is entered" * (values["grid_kw"] is None)
        return values


def _entries(body: bytes) -> Iterator[list[Any]]:
    """The entries of every value list, up to the first fault. Some meters break the format after their values."""
    position, entries = 0, list[list[Any]]()

    def element(depth: int) -> Any:
        nonlocal position
        first, byte = position, body[position]
        kind, length = byte >> 4 & 7, byte & 15
        while byte & 0x80 and position - first < 3:
            position += 1
            byte = body[position]
            length = length << 4 | byte & 15
        position += 1
        if kind == 7:
            if depth > _MAX_DEPTH:
                raise IndexError
            items = [element(depth + 1) for _ in range(length)]
            if length == 7 and isinstance(items[0], bytes) and len(items[0]) == 6:
                entries.append(items)
            return items
        raw, position = body[position : first + length], max(first + length, position)
        if position > len(body):
            raise IndexError
        if kind not in (5, 6) or not 0 < len(raw) <= 8:
            return raw or None
        if kind == 6:
            return int.from_bytes(raw)
        number = _Signed.from_bytes(raw, signed=True)
        number.size = len(raw)
        return number

    try:
        while position < len(body):
            element(0)
    except IndexError:
        pass
    return iter(entries)


def _values(found: dict[str, float], status: int) -> Values:
    newer = status & 0xFF == 0x04  # the status word of FNN meters, and not that of EDL ones
    power_kw = found.get("16.7.0")
    if power_kw is None and "15.7.0" in found:  # which has no sign
        power_kw = found["15.7.0"] * (-1 if status & (0x800 if newer else 0x20) else 1)
    if power_kw is None and (into_kw := found.get("1.7.0", found.get("1.7.1"))) is not None:
        power_kw = into_kw - found.get("2.7.0", 0.0)

    def counter_kwh(direction: int) -> float | None:
        by_tariff = [found[code] for tariff in range(1, 5) if (code := f"{direction}.8.{tariff}") in found]
        return found.get(f"{direction}.8.0", sum(by_tariff) if by_tariff else None)

    values: Values = {"import_kwh": counter_kwh(1), "export_kwh": counter_kwh(2)}
    for phase, key in enumerate(GRID_CURRENTS):
        phase_kw, current_a, volts = (found.get(f"{code + 20 * phase}.7.0") for code in (36, 31, 32))
        if phase_kw is not None:
            values[key] = math.copysign(
                abs(phase_kw) * 1000 / (volts or 230) if current_a is None else current_a, phase_kw
            )
        elif current_a is not None:
            values[key] = -current_a if (status & 0x1000 << phase if newer else (power_kw or 0) < 0) else current_a
    return {"grid_kw": power_kw} | {key: value for key, value in values.items() if value is not None}


def open_sml(setup: Setup) -> Driver:
    return listen(setup, SmlParser())
