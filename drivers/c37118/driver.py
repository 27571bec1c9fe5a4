"""The driver for a phasor stream. Each read takes the newest frame."""

import contextlib
import math
import time

from drivers.c37118 import frames
from drivers.c37118.frames import Configuration, Cutter, Frame
from drivers.c37118.line import Line, WireLine
from drivers.device import DeviceError, Driver, NothingYet, Values
from drivers.links import bus_of
from drivers.ports import Host
from drivers.protocols import Setup

ASK_AGAIN_S = 2.0
RECONNECT_AFTER_S = 10.0
LEAST_MAX_AGE_S, MOST_MAX_AGE_S = 0.5, 10.0
BACKLOG_AFTER_S = 2.0  # without a read for this long, what waits in the buffers is of unknown age
DEAD_SHARE = 0.4  # of the site's voltage


class Phasors(Driver):
    def __init__(self, setup: Setup) -> None:
        place, device = setup.place, setup.device
        assert isinstance(place, Host)
        super().__init__(setup.options, ("c37118", bus_of(place), setup.unit, device.channel), setup.clock)
        self._line: Line = setup.links.shared(self.bus, lambda: WireLine(place, device.udp, setup.timeout_s))
        self._stream, self._block, self._timeout_s = setup.unit, device.channel - 1, setup.timeout_s
        self._dead_below_v = DEAD_SHARE * (setup.site.grid.voltage_v if setup.site else 230.0)
        self._forget()

    def _forget(self) -> None:
        self._cutter = Cutter(self._stream)
        self._configuration: Configuration | None = None
        self._body, self._changing = b"", False
        self._frame_s = self._stamp_s = self._asked_s = -math.inf
        self._heard_s = self._polled_s = self.clock()

    def _read(self) -> Values:
        deadline_s = time.monotonic() + self._timeout_s
        backlog = self.clock() - self._polled_s > BACKLOG_AFTER_S
        while time.monotonic() < deadline_s and (received := self._line.receive(0)):
            self._take(received)
        if backlog:
            self._frame_s, deadline_s = -math.inf, deadline_s + min(self._max_age_s(), BACKLOG_AFTER_S)
        while self.clock() - self._frame_s > self._max_age_s():
            self._ask()
            left_s = deadline_s - time.monotonic()
            if left_s <= 0 or (received := self._line.receive(left_s)) is None:
                self._polled_s = self.clock()
                raise self._silence()
            self._take(received)
        self._polled_s = self.clock()
        assert self._configuration
        unit = self._configuration.units[self._block]
        return frames.readings(unit, self._body, self._offset(self._configuration), self._dead_below_v)

    def _max_age_s(self) -> float:
        period_s = self._configuration.period_s if self._configuration else 0.0
        return min(max(3 * period_s, LEAST_MAX_AGE_S), MOST_MAX_AGE_S)

    def _offset(self, configuration: Configuration) -> int:
        return sum(unit.shape.size for unit in configuration.units[: self._block])

    def _ask(self) -> None:
        """Also of a unit that has fallen silent, which may have restarted with other settings."""
        streaming = self._configuration and self.clock() - self._heard_s <= self._max_age_s()
        if not streaming and self.clock() - self._asked_s >= ASK_AGAIN_S:
            self._asked_s = self.clock()
            self._command(frames.SEND_CONFIGURATION)

    def _command(self, code: int) -> None:
        self._line.send(frames.packed(Frame(frames.COMMAND, self._stream, int(time.time()), 0, code.to_bytes(2))))

    def _take(self, received: bytes) -> None:
        for frame in self._cutter.feed(received):
            if frame.kind == frames.CONFIGURATION:
                self._configure(frames.configuration(frame.body))
            elif frame.kind == frames.DATA and self._configuration:
                self._note(frame, self._configuration)

    def _configure(self, configuration: Configuration | None) -> None:
        self._configuration, self._frame_s, self._heard_s = None, -math.inf, self.clock()
        if configuration and self._block >= len(configuration.units):
            raise DeviceError(f"the stream has {len(configuration.units)} units, so there is no such channel")
        if configuration:
            self._configuration = configuration
            self.description = f"phasor unit {configuration.units[self._block].name}"
            self._command(frames.START)

    def _note(self, frame: Frame, configuration: Configuration) -> None:
        stamp_s = frame.second + frame.fraction / configuration.time_base
        if 0 < self._stamp_s - stamp_s < BACKLOG_AFTER_S:  # a datagram that was overtaken
            return
        # The 2005 standard raises this flag after a change; that of 2011 raises it before, and drops it at the change.
        changing = frames.changes_configuration(frame.body, self._offset(configuration))
        if len(frame.body) != configuration.body_bytes:
            self._configuration, self._frame_s = None, -math.inf
        elif changing != self._changing:
            self._configuration, self._frame_s, self._asked_s, self._changing = None, -math.inf, -math.inf, changing
        else:
            self._body, self._stamp_s = frame.body, stamp_s
            self._frame_s = self._heard_s = self.clock()

    def _silence(self) -> NothingYet:
        configured = self._configuration is not None
        if self.clock() - self._heard_s > RECONNECT_AFTER_S + self._max_age_s():  # a dead connection looks the same
            self._line.close()
            self._forget()
        if configured:
            return NothingYet("the stream has stopped")
        return NothingYet(f"no configuration has come; check that the stream's id code is {self._stream}, or set unit")

    def close(self) -> None:
        if self._configuration:
            with contextlib.suppress(DeviceError):
                self._command(frames.STOP)
        self._line.close()
