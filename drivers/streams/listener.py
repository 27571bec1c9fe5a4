"""The driver for a device that sends frames at its own pace."""

import math
import time
from collections import deque
from collections.abc import Hashable
from typing import Protocol

from drivers.device import Clock, Driver, NothingYet, Options, Values
from drivers.links import bus_of
from drivers.protocols import Setup
from drivers.streams.line import Line

BRIEF_WAIT_S = 1.2
FULL_BUFFER_BYTES = 4000
REOPEN_AFTER_S = 60.0


class Parser(Protocol):
    longest_period_s: float
    advice: str
    description: str

    def feed(self, data: bytes) -> list[Values]: ...


class Listener(Driver):
    """A frame counts for two of the device's periods and two seconds more."""

    def __init__(self, options: Options, bus: Hashable, clock: Clock, line: Line, parser: Parser) -> None:
        super().__init__(options, bus, clock)
        self._line, self._parser = line, parser
        self._frame: Values = {}
        self._frame_s = -math.inf
        self._polled_s = self._opened_s = clock()
        self._periods_s = deque([parser.longest_period_s], maxlen=5)
        self._heard_bytes = 0

    def _read(self) -> Values:
        wait_s = BRIEF_WAIT_S
        backlog = self._line.receive(0) or b""
        if len(backlog) >= FULL_BUFFER_BYTES and self.clock() - self._polled_s > self._max_age_s():
            while len(self._line.receive(0) or b"") >= FULL_BUFFER_BYTES:  # a full buffer kept the oldest bytes
                pass
            wait_s += self._parser.longest_period_s
        else:
            self._take(backlog)
        deadline_s = time.monotonic() + wait_s
        while not (fresh := self.clock() - self._frame_s <= self._max_age_s()):
            left_s = deadline_s - time.monotonic()
            if left_s <= 0 or (received := self._line.receive(left_s)) is None:
                break
            if self._take(received):
                fresh = True
                break
        self._polled_s = self.clock()
        if not fresh:
            raise self._silence()
        return dict(self._frame)

    def _take(self, received: bytes) -> bool:
        self._heard_bytes += len(received)
        frames = self._parser.feed(received)
        if frames:
            now_s = self.clock()
            self._periods_s.append(min((now_s - self._frame_s) / len(frames), self._parser.longest_period_s))
            self._frame, self._frame_s, self._heard_bytes = frames[-1], now_s, 0
            self.description = self._parser.description
        return bool(frames)

    def _max_age_s(self) -> float:
        return 2 * max(self._periods_s) + 2

    def _silence(self) -> NothingYet:
        if self.clock() - max(self._frame_s, self._opened_s) > REOPEN_AFTER_S:  # a dead connection looks the same
            self._line.close()
            self._opened_s = self.clock()
        if self._heard_bytes:
            return NothingYet(f"bytes arrive, but no valid frame; {self._parser.advice}")
        return NothingYet("nothing is arriving; check the cable")

    def close(self) -> None:
        self._line.close()


def listen(setup: Setup, parser: Parser) -> Listener:
    line = setup.links.line(setup.place, setup.timeout_s)
    return Listener(setup.options, bus_of(setup.place), setup.clock, line, parser)


def open_dsmr(setup: Setup) -> Listener:
    from drivers.portable.dsmr import DsmrParser

    return listen(setup, DsmrParser())


def open_vedirect(setup: Setup) -> Listener:
    from drivers.portable.vedirect import VeDirectParser

    return listen(setup, VeDirectParser())
