"""What every emulator shares. An emulator is a device's interface alone: the physics belongs to a plant."""

import math
import struct
import threading
from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING

from drivers.device import Clock, Setpoints, Values
from drivers.portable.frames import ILLEGAL_ADDRESS
from edge.site.devices import Device

if TYPE_CHECKING:
    from drivers.links import Links
    from sim.emulators.wires import Wires

VOLTAGE_V = 230.0
FAULTS = ("silent", "garbage", "frozen")
_RAMPED = ("battery_kw", "battery_low_kw", "battery_high_kw", "battery_kvar", "grid_kw", "pv_limit_kw", "power_kw")
_FORMATS = {"u16": "H", "i16": "h", "u32": "I", "i32": "i", "u64": "Q", "f32": "f", "f64": "d"}


class Emulator:
    """`show` sets what the device reports, and `demand` says what it has been told to do.

    `fault` may be set to one of FAULTS, or None. `writes` and `flash_writes` count what has been written to it.
    """

    delay_s = 1.0
    ramp_kw_per_s = 2.0
    ramp_a_per_s = 4.0

    def __init__(self, device: Device, clock: Clock) -> None:
        self.device, self.name, self.clock = device, device.name, clock
        self.fault: str | None = None
        self.writes = self.flash_writes = 0
        self.lock = threading.RLock()
        self.shown: dict[str, float] = {}
        self._orders: deque[tuple[float, Values]] = deque()
        self._target: Values = {}
        self._output: Values = {}
        self._output_s = clock()

    def show(self, values: Setpoints) -> None:
        """Takes reading keys, with the site's signs. Keys that are left out keep their last value; None is unknown."""
        with self.lock:
            for key, value in values.items():
                self.shown[key] = math.nan if value is None else value
            if self.fault != "frozen":
                self._show()

    def demand(self, now_s: float) -> Values:
        """The setpoints in force after delay, ramp and watchdog. Empty under the device's own control.

        It is the same object for as long as nothing changes, and must be left as it is.
        """
        with self.lock:
            self._watch(now_s)
            if not self._orders and self._output == self._target:
                return self._output
            while self._orders and self._orders[0][0] + self.delay_s <= now_s:
                given_s, target = self._orders.popleft()
                self._ramp(given_s + self.delay_s)
                self._target = target
            self._ramp(now_s)
            return self._output

    def reboot(self) -> None:
        """Lose whatever is not in flash."""

    def wire(self, links: "Links") -> None:
        """For a rig in memory: put under `links.shared` whatever the driver would reach through a socket."""

    def serve(self, wires: "Wires", anywhere: bool) -> Device:
        """Start to listen or connect, on loopback. Returns the table that reaches it; see `Wires.serve`."""
        return self.device

    def close(self) -> None:
        """Stop listening."""

    def _show(self) -> None:
        raise NotImplementedError

    def _watch(self, now_s: float) -> None:
        """Let watchdogs that have run out act."""

    def _order(self, given_s: float, setpoints: Values) -> None:
        if self._orders and self._orders[-1][0] >= given_s:
            given_s = self._orders.pop()[0]
        if setpoints != (self._orders[-1][1] if self._orders else self._target):
            self._orders.append((given_s, setpoints))

    def _ramp(self, now_s: float) -> None:
        elapsed_s, self._output_s = max(now_s - self._output_s, 0.0), max(now_s, self._output_s)
        output = dict(self._target)
        for key, target in self._target.items():
            rate = self.ramp_kw_per_s if key in _RAMPED else self.ramp_a_per_s if key == "ev_current_a" else math.inf
            if target is None or rate == math.inf:
                continue
            start = self._output.get(key)
            start = self._start_of(key, target) if start is None else start
            output[key] = moved = min(max(target, start - rate * elapsed_s), start + rate * elapsed_s)
            if key == "ev_current_a" and moved < 6:  # a charger offers nothing between 0 and 6 A
                output[key] = min(target, 6.0)
        self._output = output

    def _start_of(self, key: str, target: float) -> float:
        """A ramp starts from the present flow, and a limit that does not bind needs none."""
        if key == "pv_limit_kw":
            return max(target, self.known("pv_kw"))
        if key in ("battery_low_kw", "battery_high_kw"):
            return (min if key == "battery_low_kw" else max)(target, self.known("battery_kw"))
        return self.known(key)

    def value(self, key: str) -> float:
        """As shown, with NaN for unknown. A flow that was never given is 0."""
        return self.shown.get(key, math.nan if key == "soc" else 0.0)

    def known(self, key: str) -> float:
        return 0.0 if math.isnan(self.value(key)) else self.value(key)

    def metered(self) -> tuple[float, list[float]]:
        """The power and phase currents that this device's meter sees, given its role and which way round it is."""
        role, sign = self.device.role, -1 if self.device.invert else 1
        power_kw = self.value("power_kw" if role == "load" else f"{role}_kw")
        even_a = power_kw * 1000 / VOLTAGE_V / 3
        given = f"{role}_l1_a" in self.shown
        return sign * power_kw, [sign * (self.value(f"{role}_l{n}_a") if given else even_a) for n in (1, 2, 3)]


def words_of(kind: str, value: float) -> tuple[int, ...]:
    """The most significant first. Integers saturate, and NaN becomes the type's usual sentinel."""
    if kind[0] != "f":
        bits = int(kind[1:])
        low, high = (1 - (1 << bits - 1), (1 << bits - 1) - 1) if kind[0] == "i" else (0, (1 << bits) - 2)
        sentinel = low - 1 if kind[0] == "i" else high + 1
        value = sentinel if math.isnan(value) else min(max(round(value), low), high)
    packed = struct.pack(">" + _FORMATS[kind], value)
    return struct.unpack(f">{len(packed) // 2}H", packed)


class Rejected(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


class ModbusEmulator(Emulator):
    low_word_first = False
    write_functions: tuple[int, ...] = (6, 16)
    in_flash: frozenset[int] = frozenset()

    def __init__(self, device: Device, clock: Clock) -> None:
        super().__init__(device, clock)
        self.tables: dict[str, dict[int, int]] = {"holding": {}, "input": {}, "coil": {}, "discrete": {}}
        self.writable: set[int] = set()
        self._timers: dict[str, float] = {}
        self.reboot()

    def reboot(self) -> None:
        with self.lock:
            kept = {address: word for address, word in self.tables["holding"].items() if address in self.in_flash}
            self._timers.clear()
            self._boot()
            self.tables["holding"].update(kept)
            self._show()
            self._order(self.clock(), self._setpoints())

    def read(self, table: str, address: int, count: int) -> list[int]:
        with self.lock:
            self._watch(self.clock())
            try:
                return [self.tables[table][cell] for cell in range(address, address + count)]
            except KeyError:
                raise Rejected(ILLEGAL_ADDRESS) from None

    def write(self, table: str, address: int, words: Sequence[int]) -> None:
        with self.lock:
            self._watch(self.clock())
            cells = dict(enumerate(words, address))
            if not cells.keys() <= (self.writable if table == "holding" else self.tables[table].keys()):
                raise Rejected(ILLEGAL_ADDRESS)
            before = {cell: self.tables[table][cell] for cell in cells}
            self.tables[table].update(cells)
            try:
                self._written(set(cells))
            except Rejected:
                self.tables[table].update(before)
                raise
            self.writes += 1
            self.flash_writes += len(self.in_flash.intersection(cells))
            self._order(self.clock(), self._setpoints())

    def adopt(self, other: "ModbusEmulator") -> bool:
        """Answer for another channel of the same unit too, if this kind of device has channels."""
        return False

    def put(self, address: int, kind: str, value: float, table: str = "holding") -> None:
        words = words_of(kind, value)
        self.tables[table].update(enumerate(words[::-1] if self.low_word_first else words, address))

    def put_text(self, address: int, length: int, text: str) -> None:
        words = struct.unpack(f">{length}H", text.encode().ljust(2 * length, b"\0"))
        self.tables["holding"].update(enumerate(words, address))

    def get(self, address: int, kind: str = "u16") -> float:
        count = struct.calcsize(">" + _FORMATS[kind]) // 2
        words = [self.tables["holding"][address + offset] for offset in range(count)]
        packed = struct.pack(f">{count}H", *(words[::-1] if self.low_word_first else words))
        return struct.unpack(">" + _FORMATS[kind], packed)[0]

    def fill(self, first: int, last: int, word: int = 0, table: str = "holding") -> None:
        self.tables[table].update(dict.fromkeys(range(first, last + 1), word))

    def settings(self, defaults: dict[int, int]) -> None:
        self.tables["holding"].update(defaults)
        self.writable.update(defaults)

    def arm(self, timer: str, seconds: float) -> None:
        """Restart a watchdog. Zero seconds means never."""
        self._timers[timer] = self.clock() + seconds if seconds else math.inf

    def _watch(self, now_s: float) -> None:
        for timer, due_s in sorted(self._timers.items(), key=lambda entry: entry[1]):
            if due_s <= now_s:
                del self._timers[timer]
                self._expired(timer)
                self._order(due_s, self._setpoints())

    def _boot(self) -> None:
        """Lay out the registers as they leave the factory."""

    def _written(self, addresses: set[int]) -> None:
        """React to a write, or raise Rejected to undo it."""

    def _expired(self, timer: str) -> None:
        """React to a watchdog."""

    def _setpoints(self) -> Values:
        """What the registers ask for now."""
        return {}
