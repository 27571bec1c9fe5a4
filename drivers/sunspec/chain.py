"""Finds the models that a device lists, and reads their points."""

from drivers.device import DeviceError, Unreachable
from drivers.portable.frames import Refused
from drivers.portable.registers import Register, span
from drivers.portable.unit import Unit
from drivers.sunspec.models import MODELS, MODULES, module_points

BASES = (40000, 0, 50000)
MARKER = [0x5375, 0x6E53]
END = 0xFFFF
MAX_MODELS = 200


class Model:
    def __init__(self, unit: Unit, number: int, address: int, length: int) -> None:
        self.number, self._unit = number, unit
        points = module_points(length) if number == MODULES else MODELS[number]
        self.module_count = len(points) // 2 if number == MODULES else 0
        self.numbers: dict[str, float] = {}  # as last read; a point without a value is absent
        self.texts: dict[str, str] = {}
        self._scales: dict[str, float] = {}
        self._registers = {"id": Register("holding", (address,))}
        self._factors: dict[str, str] = {}
        for name, (offset, kind, factor, size) in points.items():
            kind, unknown = ("u32", (0,)) if kind == "acc32" else (kind, ())
            addresses = span(address + offset, kind, size)
            if max(addresses[-1] - address, factor or 0) >= length + 2:
                continue
            self._registers[name] = Register("holding", addresses, kind, unknown=unknown)
            if factor:
                self._factors[name] = f"factor{factor}"
                self._registers[f"factor{factor}"] = Register("holding", (address + factor,), "i16")

    def read(self) -> dict[str, float]:
        """Values and their scale factors come in one request, since a device may change both at once."""
        raw = self._unit.read(self._registers)
        if raw.pop("id") != self.number:
            raise Unreachable(f"SunSpec model {self.number} has moved; the device may have restarted")
        self.texts = {name: value for name, value in raw.items() if isinstance(value, str)}
        self.numbers, self._scales = {}, {}
        for name, value in raw.items():
            exponent = raw[self._factors[name]] if name in self._factors else 0.0
            if isinstance(exponent, float) and abs(exponent) <= 10:
                self._scales[name] = 10**exponent
                if isinstance(value, float):
                    self.numbers[name] = value * 10**exponent
        return self.numbers

    def writable(self, *names: str) -> bool:
        return all(name in self._scales for name in names)

    def register(self, name: str, **traits: bool) -> Register:
        if name not in self._scales:
            raise DeviceError(f"SunSpec model {self.number} gives no scale for {name}")
        plain = self._registers[name]
        return Register(plain.table, plain.addresses, plain.kind, self._scales[name], plain.unknown, **traits)


def discover(unit: Unit) -> dict[int, Model]:
    """The first of each model that gridling knows."""
    places = _walk(unit, _find_base(unit) + 2)
    return {number: Model(unit, number, *place) for number, place in places.items()}


def _find_base(unit: Unit) -> int:
    for base in BASES:
        try:
            if unit.link.read(unit.number, "holding", base, 2) == MARKER:
                return base
        except Refused:
            continue
    raise Refused(f"unit {unit.number} answers, but has no SunSpec marker at 40000, 0 or 50000; is the unit right?")


def _walk(unit: Unit, address: int) -> dict[int, tuple[int, int]]:
    places: dict[int, tuple[int, int]] = {}
    for _ in range(MAX_MODELS):
        try:
            number, length = unit.link.read(unit.number, "holding", address, 2)
        except Refused:  # some chains have no end marker
            break
        except Unreachable:  # and some devices go silent past the end, so tell that from a lost request
            unit.link.read(unit.number, "holding", address - 2, 2)
            try:
                number, length = unit.link.read(unit.number, "holding", address, 2)
            except DeviceError:
                unit.link.read(unit.number, "holding", address - 2, 2)
                break
        if number in (0, END) or address + length + 4 > 0x10000:
            break
        if number in MODELS:
            places.setdefault(number, (address, length))
        address += 2 + length
    return places
