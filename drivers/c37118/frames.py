"""The frames of a phasor stream: cutting them out, checking them, and reading a configuration and its data."""

import binascii
import cmath
import math
import struct
from typing import NamedTuple

from drivers.device import GRID_CURRENTS, Values

DATA, CONFIGURATION, COMMAND = 0, 3, 4
STOP, START, SEND_CONFIGURATION = 1, 2, 5
SYNC = 0xAA
MAX_FRAME_BYTES = 16_384
_HEAD = struct.Struct(">BBHHII")
_LEAST_BYTES = _HEAD.size + 2
_DATA_ERROR, _CONFIGURATION_CHANGES = 0xC000, 0x0400
_ABSENT = -0x8000


class Frame(NamedTuple):
    kind: int
    stream: int
    second: int
    fraction: int
    body: bytes


def packed(frame: Frame) -> bytes:
    size = _LEAST_BYTES + len(frame.body)
    head = _HEAD.pack(SYNC, frame.kind << 4 | 1, size, frame.stream, frame.second, frame.fraction) + frame.body
    return head + binascii.crc_hqx(head, 0xFFFF).to_bytes(2)


class Cutter:
    """A damaged length does not hold up the stream: a sound frame further on is taken as soon as it is whole."""

    def __init__(self, stream: int) -> None:
        self._stream = stream.to_bytes(2)
        self._pending = b""

    def feed(self, data: bytes) -> list[Frame]:
        pending, frames = self._pending + data, []
        position, unfinished = 0, len(pending)
        while (start := pending.find(SYNC, position)) >= 0:
            position, size = start + 1, int.from_bytes(pending[start + 2 : start + 4])
            plausible = _LEAST_BYTES <= size <= MAX_FRAME_BYTES and pending[start + 4 : start + 6] == self._stream
            if len(pending) - start < (size if plausible else 6):
                unfinished = min(unfinished, start)
            elif plausible and binascii.crc_hqx(raw := pending[start : start + size], 0xFFFF) == 0:
                _, kind, _, stream, second, fraction = _HEAD.unpack_from(raw)
                frames.append(Frame(kind >> 4, stream, second, fraction & 0xFFFFFF, raw[_HEAD.size : -2]))
                position, unfinished = start + size, len(pending)
        self._pending = pending[unfinished:]
        return frames


class Unit(NamedTuple):
    """One measuring unit's block in a data frame."""

    name: str
    polar: bool
    floats: bool
    shape: struct.Struct  # the status, the phasors and the frequency, with the rest skipped
    scales: tuple[float, ...]
    is_current: tuple[bool, ...]
    positive_sequence: bool
    nominal_hz: float


class Configuration(NamedTuple):
    time_base: int
    period_s: float
    units: tuple[Unit, ...]

    @property
    def body_bytes(self) -> int:
        return sum(unit.shape.size for unit in self.units)


def configuration(body: bytes) -> Configuration | None:
    """None if it does not add up."""
    try:
        time_base, count = struct.unpack_from(">IH", body)
        position, units = 6, []
        for _ in range(count):
            unit, position = _unit(body, position)
            units.append(unit)
        (rate,) = struct.unpack(">h", body[position:])
    except struct.error:
        return None
    return Configuration(time_base & 0xFFFFFF or 1, 1 / rate if rate > 0 else max(-rate, 1), tuple(units))


def _unit(body: bytes, position: int) -> tuple[Unit, int]:
    name, _, form, phasors, analogs, digitals = struct.unpack_from(">16s5H", body, position)
    first_name = body[position + 26 : position + 42].upper()
    position += 26 + 16 * (phasors + analogs + 16 * digitals)
    factors = struct.unpack_from(f">{phasors}I", body, position)
    position += 4 * (phasors + analogs + digitals)
    nominal, _ = struct.unpack_from(">HH", body, position)
    polar, floats = bool(form & 1), bool(form & 2)
    phasor, frequency = "ff" if floats else "Hh" if polar else "hh", "f4x" if form & 8 else "h2x"
    shape = struct.Struct(f">H{phasor * phasors}{frequency}{analogs * (4 if form & 4 else 2) + 2 * digitals}x")
    unit = Unit(
        name="".join(filter(str.isprintable, name.decode("latin-1"))).strip(),
        polar=polar,
        floats=floats,
        shape=shape,
        scales=tuple(1.0 if floats else (factor & 0xFFFFFF) * 1e-5 for factor in factors),
        is_current=tuple(factor >> 24 == 1 for factor in factors),
        positive_sequence=b"+" in first_name or b"POS" in first_name,
        nominal_hz=50.0 if nominal & 1 else 60.0,
    )
    return unit, position + 4


def changes_configuration(body: bytes, offset: int) -> bool:
    return bool(int.from_bytes(body[offset : offset + 2]) & _CONFIGURATION_CHANGES)


def readings(unit: Unit, body: bytes, offset: int, dead_below_v: float) -> Values:
    """The first three voltages and currents pair up in order. A unit that has lost its time still has their angles."""
    status, *parts, frequency = unit.shape.unpack_from(body, offset)
    phasors = [_phasor(unit, *parts[2 * index : 2 * index + 2]) * scale for index, scale in enumerate(unit.scales)]
    volts, amps = (
        [phasor for phasor, is_current in zip(phasors, unit.is_current, strict=True) if is_current == wanted][:3]
        for wanted in (False, True)
    )
    pairs = list(zip(volts, amps, strict=False))
    pairs = pairs[:1] * 3 if unit.positive_sequence else pairs
    powers = [volt * amp.conjugate() / 1000 for volt, amp in pairs]
    total = sum(powers) if powers else complex(math.nan, math.nan)
    values: dict[str, float] = {"grid_kw": total.real, "grid_kvar": total.imag}
    for key, (_, amp), power in zip(GRID_CURRENTS, pairs, powers, strict=False):
        values[key] = math.nan if cmath.isnan(power) else math.copysign(abs(amp), power.real)
    if isinstance(frequency, int):
        frequency = math.nan if frequency == _ABSENT else frequency / 1000
    levels_v = [abs(volt) for volt in volts if cmath.isfinite(volt)]
    live = max(levels_v) >= dead_below_v if levels_v else None
    # Integers are a deviation. Floats should be the frequency itself, but some units send a deviation there too.
    values["frequency_hz"] = math.nan if live is False else frequency + unit.nominal_hz * (abs(frequency) < 33)
    known: Values = {key: value if math.isfinite(value) else None for key, value in values.items()}
    known["grid_available"] = live
    return dict.fromkeys(known) if status & _DATA_ERROR else known


def _phasor(unit: Unit, first: float, second: float) -> complex:
    absent = second == _ABSENT and (unit.polar or first == _ABSENT) and not unit.floats
    if absent or not (abs(first) < 1e9 and abs(second) < 1e9):
        return complex(math.nan, math.nan)
    return cmath.rect(first, second if unit.floats else second / 1e4) if unit.polar else complex(first, second)
