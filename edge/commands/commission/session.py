"""One commissioning from end to end, with real devices or emulated ones."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import Executor
from typing import Any

from drivers.device import Clock, Driver
from drivers.links import Links
from edge.commands.commission.crew import Crew, Stopped
from edge.commands.commission.procedure import Procedure
from edge.commands.commission.record import Record
from edge.commands.commission.traffic import Tapped, new_log
from edge.runtime.devices import open_driver
from edge.runtime.keeper import store_path
from edge.runtime.store import Store
from edge.site import Site


class Session:
    """Opening it does no I/O."""

    def __init__(
        self,
        site: Site,
        links: Links,
        broker: Any,
        clock: Clock,
        sleep: Callable[[float], object],
        pool: Executor | None = None,
    ) -> None:
        grid, began_s = site.grid, clock()
        feedback_s = site.feedback.delay_seconds if site.feedback else None
        limit_kw, stale_s = max(grid.import_limit_kw, grid.export_limit_kw), site.control.stale_seconds
        self.record = Record(grid.phases, grid.voltage_v, limit_kw, bool(grid.fuse_a), stale_s, feedback_s)
        self.stopped = ""  # why it ended early
        self.unreleased: dict[str, str] = {}

        def elapsed_s() -> float:
            return clock() - began_s

        drivers = []
        for device in site.device:
            log = self.record.logs[device.name] = new_log(device)
            tapped = Tapped(links, device, log, elapsed_s)
            drivers.append(open_driver(device, read_only=False, links=tapped, broker=broker, site=site, clock=clock))
        self._site, self.crew = site, Crew(drivers, self.record, elapsed_s, sleep, pool)

    def run(self, only: Collection[str] = (), say: Callable[[str], object] = str) -> None:
        """Whatever ends it, every device that was given an order is released."""
        drivers = list(self.crew.drivers.values())
        with contextlib.ExitStack() as ending:
            for driver in drivers:
                ending.callback(driver.close)
            ending.enter_context(_flash_counted(self._site, drivers))
            ending.callback(lambda: self.unreleased.update(self.crew.hand_back()))
            try:
                Procedure(self._site, self.crew, only, say).run()
            except Stopped as reason:
                self.stopped = str(reason)


@contextlib.contextmanager
def _flash_counted(site: Site, drivers: Sequence[Driver]) -> Iterator[None]:
    """The day's ration of writes to flash is one, whoever spends it."""
    with contextlib.closing(Store(store_path(site))) as store:
        state = store.load("state")
        for driver in drivers:
            with contextlib.suppress(LookupError, TypeError, ValueError, AttributeError):
                driver.restore(state[f"device/{driver.name}"]["driver"])
        try:
            yield
        finally:
            spent = {driver.name: driver for driver in drivers if driver.flash.used}
            entries = {f"device/{n}": {"driver": it.save(), "provides": sorted(it.provides)} for n, it in spent.items()}
            if entries:
                store.save("state", state | entries)
