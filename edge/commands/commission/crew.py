"""The site's drivers during a commissioning: one round of orders and readings a second, all of it logged."""

import contextlib
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from concurrent.futures import Executor, Future, wait

from drivers.device import Clock, DeviceError, Driver, NothingYet, Setpoints, Unreachable, Values
from edge.commands.commission.record import KEPT_KEYS, Record

ROUND_S = 1.0
RELEASE_PATIENCE_S = 20.0
_BELIEVED_S = 25.0


class Stopped(Exception):
    """The commissioning must end now."""


class Crew:
    """With a `pool` each bus has a thread, so that a slow device holds up no other. A simulation needs none."""

    def __init__(
        self,
        drivers: Sequence[Driver],
        record: Record,
        clock: Clock,
        sleep: Callable[[float], object],
        pool: Executor | None = None,
    ) -> None:
        self.drivers, self.record = {driver.name: driver for driver in drivers}, record
        self.clock, self._sleep, self._pool = clock, sleep, pool
        self.orders: dict[str, Setpoints] = {}  # sent every round
        self.unheard: set[str] = set()  # neither written nor read
        self.refusals: dict[str, str] = {}  # of the last order
        self.stop_reason = ""
        self._errands: dict[str, Callable[[], object]] = {}
        self._touched: set[str] = set()
        self._buses: dict[Hashable, list[Driver]] = {}
        self._jobs: dict[Hashable, Future[None]] = {}
        for driver in drivers:
            driver.flash.hurried = True
            self._buses.setdefault(driver.bus, []).append(driver)

    def latest(self) -> dict[str, Values]:
        """Empty for a device that has not been heard lately."""
        since_s = self.clock() - _BELIEVED_S
        last = {name: log.samples[-1] if log.samples else (-math.inf, {}) for name, log in self.record.logs.items()}
        return {name: values if at_s >= since_s else {} for name, (at_s, values) in last.items()}

    def release(self, name: str) -> None:
        self.orders.pop(name, None)
        self._errands[name] = self.drivers[name].release

    def abandon(self, name: str) -> None:
        self.orders.pop(name, None)
        self._errands[name] = self.drivers[name].abandon

    def round(self) -> None:
        if self.stop_reason:
            raise Stopped(self.stop_reason)
        due_s = self.clock() + ROUND_S
        self._each_bus(self._serve)
        self._sleep(max(due_s - self.clock(), 0.0))
        if any(values.get("grid_available") is False for values in self.latest().values()):
            raise Stopped("the grid is down")

    def hand_back(self) -> dict[str, str]:
        """Release whatever was given an order. Returns why, for each device that could not be."""
        self.orders, failures = {}, {}
        wait(self._jobs.values(), RELEASE_PATIENCE_S)

        def release(drivers: Iterable[Driver]) -> None:
            for driver in (driver for driver in drivers if driver.name in self._touched):
                try:
                    driver.release()
                    self._touched.discard(driver.name)
                except Exception as error:  # whatever went wrong with one, the others must have their turn
                    failures[driver.name] = str(error)

        deadline_s = self.clock() + RELEASE_PATIENCE_S
        while True:
            self._jobs = {bus: job for bus, job in self._jobs.items() if not job.done()}
            self._each_bus(release)
            wait(self._jobs.values(), max(deadline_s - self.clock(), 0.0))
            if not self._touched or self.clock() >= deadline_s:
                return {name: failures.get(name, "it does not answer") for name in sorted(self._touched)}
            self._sleep(ROUND_S)

    def _each_bus(self, work: Callable[[list[Driver]], None]) -> None:
        for bus, drivers in self._buses.items():
            if self._pool is None:
                work(drivers)
            elif bus not in self._jobs or self._jobs[bus].done():
                if bus in self._jobs:
                    self._jobs.pop(bus).result()  # a fault in a driver ends the commissioning
                self._jobs[bus] = self._pool.submit(work, drivers)

    def _serve(self, drivers: list[Driver]) -> None:
        for driver in drivers:
            self._write(driver)
        for driver in drivers:
            log = self.record.logs[driver.name]
            if driver.name not in self.unheard:
                try:
                    values = {key: value for key, value in driver.read().items() if key in KEPT_KEYS}
                    log.samples.append((round(self.clock(), 2), values))
                    log.problem = ""
                except DeviceError as error:
                    log.problem = str(error)

    def _write(self, driver: Driver) -> None:
        name, errand = driver.name, self._errands.pop(driver.name, None)
        try:
            if orders := self.orders.get(name):
                self._touched.add(name)
                with contextlib.suppress(Unreachable, NothingYet):  # which the readings will show
                    driver.apply(orders)
                    self.refusals.pop(name, None)
            elif errand:
                errand()
        except DeviceError as error:
            self.refusals[name] = str(error)
            if errand:
                self._errands.setdefault(name, errand)
