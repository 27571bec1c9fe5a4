"""How values are laid out in 16-bit registers."""

import math
import struct

from drivers.errors import DeviceError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Collection, Sequence

FORMATS = {"u16": "H", "i16": "h", "u32": "I", "i32": "i", "u64": "Q", "f32": "f", "f64": "d"}
_SENTINELS = {"u16": 0xFFFF, "i16": -0x8000, "u32": 0xFFFF_FFFF, "i32": -0x8000_0000, "u64": (1 << 64) - 1}


class Register:
    """One value: its raw number times `scale`. The class's attributes are the defaults of `traits`."""

    flash = False  # a write may wear the device
    feeds = False  # a write restarts the watchdog, so it is repeated even when nothing has changed
    read_back = True
    single = False  # written with function 6, if it is one word
    together = False  # written whenever another such register is
    fixed = False  # read only now and then

    def __init__(
        self,
        table: str,
        addresses: "Sequence[int]",
        kind: str = "u16",
        scale: float = 1.0,
        unknown: "Collection[float]" = (),
        **traits: bool,
    ) -> None:
        """The most significant word comes first. `kind` is one of FORMATS, or "text"."""
        self.table, self.addresses, self.kind, self.scale, self.unknown = table, tuple(addresses), kind, scale, unknown
        self.place, self.traits = (table, self.addresses), traits
        for name, value in traits.items():
            setattr(self, name, value)

    def swapped(self) -> "Register":
        """With its words the other way round."""
        addresses = self.addresses if self.kind == "text" else list(reversed(self.addresses))
        return Register(self.table, addresses, self.kind, self.scale, self.unknown, **self.traits)

    def decode(self, words: "Sequence[int]") -> "float | str | None":
        packed = struct.pack(f">{len(words)}H", *words)
        if self.kind == "text":  # some devices give one character a register
            packed = packed.split(b"\0")[0] if packed[0] else packed
            return "".join(chr(byte) for byte in packed if 32 <= byte < 127).strip() or None
        raw = struct.unpack(">" + FORMATS[self.kind], packed)[0]
        if raw == _SENTINELS.get(self.kind) or raw in self.unknown or not math.isfinite(raw):
            return None
        return raw * self.scale

    def encode(self, value: float) -> "tuple[int, ...]":
        raw, count = value / self.scale, len(self.addresses)
        if self.kind[0] == "f":
            fits = abs(raw) < 3e38
        else:
            low = -(1 << 16 * count - 1) if self.kind[0] == "i" else 0
            fits = math.isfinite(raw) and low <= round(raw) < low + (1 << 16 * count)
        if not fits:  # MicroPython's pack would wrap silently
            raise DeviceError(f"{value:g} does not fit {self}")
        packed = struct.pack(">" + FORMATS[self.kind], raw if self.kind[0] == "f" else round(raw))
        return struct.unpack(f">{count}H", packed)

    def __str__(self) -> str:
        return f"{self.table} {min(self.addresses)}"


def span(address: int, kind: str, length: int = 1) -> "tuple[int, ...]":
    """The addresses of a value that starts at `address`. Only text needs a `length`."""
    count = length if kind == "text" else struct.calcsize(">" + FORMATS[kind]) // 2
    return tuple(range(address, address + count))
