"""A phasor unit with three voltages and three currents, in any of the standard's formats."""

import cmath
import contextlib
import dataclasses
import math
import random
import socket
import struct
import threading
from typing import Any

from drivers.c37118 import frames
from drivers.c37118.frames import Cutter, Frame
from drivers.device import Clock
from drivers.errors import RunError
from drivers.links import Links, bus_of
from edge.runtime.devices import place_of, unit_of
from edge.site.devices import Device
from sim.emulators.base import VOLTAGE_V, Emulator
from sim.emulators.wires import Wires

_TIME_BASE = 1_000_000
_VOLTS_A_BIT, _AMPS_A_BIT = 0.01, 0.005
_EPOCH_S = 1_780_000_000


class PhasorUnit(Emulator):
    """In memory it is the driver's line. `form` and `status` are the words of those names."""

    in_memory = True
    rate_hz = 25

    def __init__(self, device: Device, clock: Clock) -> None:
        super().__init__(device, clock)
        self.form, self.status, self.hertz = 0b1011, 0, 50.0
        self._stream = unit_of(device)
        self._cutter, self._noise = Cutter(self._stream), random.Random(0)
        self._streaming, self._due_s, self._replies = False, -math.inf, b""
        self._closing = threading.Event()
        self._show()

    def _show(self) -> None:
        power_kw, currents_a = self.metered()
        level_v = VOLTAGE_V if self.shown.get("grid_available", True) else 0.0
        rest_a = (power_kw * 1000 / VOLTAGE_V - sum(currents_a)) / 3
        reactive_a = self.value("grid_kvar") * (-1000 if self.device.invert else 1000) / VOLTAGE_V / 3
        turns = [cmath.rect(1, 0.3 - phase * 2 * math.pi / 3) for phase in range(3)]
        self._phasors = [level_v * turn for turn in turns]
        self._phasors += [complex(a + rest_a, -reactive_a) * turn for a, turn in zip(currents_a, turns, strict=True)]

    def reboot(self) -> None:
        self._streaming = False

    def configuration(self) -> bytes:
        names = b"".join(name.ljust(16) for name in (b"VA", b"VB", b"VC", b"IA", b"IB", b"IC"))
        factors = [round(_VOLTS_A_BIT * 1e5)] * 3 + [1 << 24 | round(_AMPS_A_BIT * 1e5)] * 3
        head = struct.pack(">IH16s5H", _TIME_BASE, 1, b"emulator".ljust(16), self._stream, self.form, 6, 0, 0)
        return self._framed(frames.CONFIGURATION, head + names + struct.pack(">6IHHh", *factors, 1, 0, self.rate_hz))

    def data(self) -> bytes:
        body = self.status.to_bytes(2) + b"".join(
            self._packed(phasor, _VOLTS_A_BIT if index < 3 else _AMPS_A_BIT)
            for index, phasor in enumerate(self._phasors)
        )
        deviation = round((self.hertz - 50) * 1000)
        body += struct.pack(">ff", self.hertz, 0) if self.form & 8 else struct.pack(">hh", deviation, 0)
        return self._framed(frames.DATA, body)

    def _packed(self, phasor: complex, scale: float) -> bytes:
        polar = self.form & 1
        if self.form & 2:
            return struct.pack(">ff", *(cmath.polar(phasor) if polar else (phasor.real, phasor.imag)))
        if not abs(phasor) / scale < 0x7FFF:
            return b"\x80\x00" * 2
        parts = (
            (abs(phasor) / scale, cmath.phase(phasor) * 1e4) if polar else (phasor.real / scale, phasor.imag / scale)
        )
        return struct.pack(">hh", *map(round, parts))

    def _framed(self, kind: int, body: bytes) -> bytes:
        second, fraction = divmod(self.clock() % 1e8, 1)
        return frames.packed(Frame(kind, self._stream, _EPOCH_S + int(second), int(fraction * _TIME_BASE), body))

    def answer(self, pending: bytearray) -> bytes:
        with self.lock:
            codes = [int.from_bytes(it.body) for it in self._cutter.feed(bytes(pending)) if it.kind == frames.COMMAND]
            pending.clear()
            for code in codes:
                self._streaming = {frames.START: True, frames.STOP: False}.get(code, self._streaming)
            return self.configuration() if frames.SEND_CONFIGURATION in codes and self.fault != "silent" else b""

    def talk(self) -> bytes:
        with self.lock:
            if not self._streaming or self.clock() < self._due_s or self.fault == "silent":
                return b""
            self._due_s = self.clock() + 0.999 / self.rate_hz
            return self._noise.randbytes(len(self.data())) if self.fault == "garbage" else self.data()

    def wire(self, links: Links) -> None:
        links.shared(("c37118", bus_of(place_of(self.device)), self._stream, self.device.channel), lambda: self)

    def send(self, data: bytes) -> None:
        self._replies += self.answer(bytearray(data))

    def receive(self, wait_s: float) -> bytes | None:
        replies, self._replies = self._replies, b""
        if wait_s and not self.fault:  # the next frame comes while the driver waits
            self._due_s = -math.inf
        return replies or self.talk() or None

    def serve(self, wires: Wires, anywhere: bool) -> Device:
        if not self.device.udp:
            return wires.serve(self.device, anywhere, self.answer, self.talk)
        server = socket.socket(type=socket.SOCK_DGRAM)
        try:
            server.bind(("127.0.0.1", 0 if anywhere else self.device.port))
        except OSError as error:
            server.close()
            raise RunError(f"cannot listen on 127.0.0.1:{self.device.port}: {error.strerror}") from None
        threading.Thread(target=self._serve_datagrams, args=(server,), name="phasors", daemon=True).start()
        return dataclasses.replace(self.device, host="127.0.0.1", port=server.getsockname()[1])

    def _serve_datagrams(self, server: socket.socket) -> None:
        client: Any = None
        server.settimeout(0.5 / self.rate_hz)
        with server:
            while not self._closing.is_set():
                with contextlib.suppress(OSError):
                    if client and (frame := self.talk()):
                        server.sendto(frame, client)
                    received, client = server.recvfrom(4096)
                    if reply := self.answer(bytearray(received)):
                        server.sendto(reply, client)

    def close(self) -> None:
        self._closing.set()


emulate = PhasorUnit
