"""Device I/O, on a thread for each bus. The tick only leaves orders and picks up samples."""

import logging
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from drivers.device import Clock, DeviceError, Driver, Setpoints, Values
from edge.core.wiring.station import Station as WiredStation

log = logging.getLogger(__name__)

_REFUSALS = 3
_NOTE_EVERY = 30  # reads, after which what a driver would save is looked at in any case
_DISTRUST_S = 60.0  # for how long a device that keeps refusing orders is not counted on
_READ_MARGIN = 0.1  # of a tick


class Sample(NamedTuple):
    values: Values
    taken_s: float
    ages_s: dict[str, float]


class Station(WiredStation):
    """One device. Its bus calls the methods; any thread may look at the attributes, which are replaced whole."""

    def __init__(self, driver: Driver, clock: Clock, read_only: bool) -> None:
        self.driver, self.name, self._clock = driver, driver.name, clock
        self.sample = Sample({}, -math.inf, {})
        self.provides: frozenset[str] = frozenset()
        self.controls: frozenset[str] = frozenset()
        self.saved: dict[str, Any] = {}
        self.errors = {"read": "", "write": ""}
        self.reads = self.failures = self.flash_writes = 0
        self.distrusted_until_s = -math.inf
        self._refusals = 0
        self._noted: object = None
        self._read_only = read_only
        self._owes_release = not read_only  # a run that crashed may have left it forced

    def restore(self, saved: dict[str, Any]) -> None:
        self.driver.restore(saved["driver"])
        self.provides, self.saved = frozenset(saved["provides"]), saved
        self.known = True

    def latest(self) -> tuple[Values, float, dict[str, float]]:
        values, taken_s, ages_s = self.sample
        return values, self._clock() - taken_s, ages_s

    def obeys(self) -> bool:
        return self._clock() >= self.distrusted_until_s

    def read(self) -> None:
        try:
            values = self.driver.read()
        except Exception as error:
            self._failed("read", error)
        else:
            driver = self.driver
            if driver.provides != self.provides or driver.controls != self.controls:
                self.provides, self.controls = frozenset(driver.provides), frozenset(driver.controls)
            self.sample, self.reports_changes = Sample(values, self._clock(), driver.ages_s), driver.reports_changes
            self.reads, self.known = self.reads + 1, True
            self._succeeded("read")
        self._note_state()

    def write(self, setpoints: Setpoints | None) -> None:
        """None hands the device back."""
        if self._read_only:
            return
        heard = not self.errors["read"]
        self._owes_release |= setpoints is None
        if self._owes_release and heard:  # a release does not back off, and would hold up the bus
            self.release()
        if not setpoints:
            return
        if self._try_write(lambda: self.driver.apply(setpoints)):
            self._owes_release, self._refusals = False, 0
        elif heard:
            self._refusals += 1
            if self._refusals >= _REFUSALS:
                self.distrusted_until_s = self._clock() + _DISTRUST_S
        self._note_state()

    def release(self) -> None:
        if not self._read_only and self._try_write(self.driver.release):
            self._owes_release = False
        self._note_state()

    def _try_write(self, write: Callable[[], None]) -> bool:
        try:
            write()
        except Exception as error:
            self._failed("write", error)
            return False
        self._succeeded("write")
        return True

    def _succeeded(self, action: str) -> None:
        if self.errors[action]:
            log.info("%s: can %s again", self.name, action)
            self.errors[action] = self.errors["write"] = ""

    def _failed(self, action: str, error: Exception) -> None:
        if not (self.errors[action] or self.errors["read"]):
            log.warning("%s: cannot %s: %s", self.name, action, error, exc_info=not isinstance(error, DeviceError))
        self.errors[action] = str(error) or type(error).__name__
        self.failures += 1

    def _note_state(self) -> None:
        noted = (self.driver.flash.used, self.provides, self.controls, self.known, self.reads // _NOTE_EVERY)
        if noted == self._noted:
            return
        self._noted, self.flash_writes = noted, noted[0]
        self.keeps_band = self.flash_writes > 0 or "battery_low_kw" in self.controls
        if self.known:
            self.saved = {"driver": self.driver.save(), "provides": sorted(self.provides)}


class Bus:
    """The stations on one link. It writes right after a tick, and reads as late as it can before the next."""

    def __init__(self, stations: Sequence[Station], clock: Clock, tick_s: float) -> None:
        self.stations, self._clock, self._tick_s = stations, clock, tick_s
        self._orders: dict[str, Setpoints | None] = {}
        self._ordered_s = -math.inf
        self._news = threading.Event()
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        self._thread = threading.Thread(target=self._serve, name=f"bus of {self.stations[0].name}", daemon=True)
        self._thread.start()

    def post(self, orders: dict[str, Setpoints | None]) -> None:
        """By device. Orders that have not gone out yet are replaced, and none is ever sent twice."""
        self._orders, self._ordered_s = orders, self._clock()
        self._news.set()

    def read(self) -> None:
        for station in sorted(self.stations, key=lambda station: bool(station.errors["read"])):
            self.write()  # on a slow bus, an order must not wait for a whole round of reads
            station.read()

    def write(self) -> None:
        if self._news.is_set() and not self._closing.is_set():
            self._news.clear()
            for station in self.stations:
                if station.name in (orders := self._orders):
                    station.write(orders[station.name])

    def close(self) -> None:
        """Hand every device back. `wait_closed` tells whether that is done."""
        self._closing.set()
        self._news.set()
        if self._thread is None:
            self._hand_back()

    def wait_closed(self, patience_s: float) -> bool:
        if self._thread:
            self._thread.join(max(patience_s, 0.0))
        return not (self._thread and self._thread.is_alive())

    def _serve(self) -> None:
        reading_s = 0.0
        while not self._closing.is_set():
            began_s = self._clock()
            self.read()
            reading_s = max(self._clock() - began_s, 0.8 * reading_s)
            # Reading goes on without orders too: that is when a driver releases a device that has no watchdog.
            if self._news.wait(2 * self._tick_s):
                self.write()
                due_s = self._ordered_s + (1 - _READ_MARGIN) * self._tick_s - 1.5 * reading_s
                self._closing.wait(max(due_s - self._clock(), 0.0))
        self._hand_back()

    def _hand_back(self) -> None:
        for station in sorted(self.stations, key=lambda station: bool(station.errors["read"])):
            station.release()
        for station in self.stations:
            station.driver.close()
