"""All of a site's devices, as the loop sees them."""

import logging
import os
import time
from collections import defaultdict
from collections.abc import Hashable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from drivers.device import Clock, Setpoints
from edge.core.tick.readings import Readings
from edge.core.tick.state import Commands
from edge.core.wiring import Tie, Wiring
from edge.runtime.buses import Bus, Station
from edge.runtime.devices import Links, needs_broker, open_driver
from edge.site import Site
from edge.site.bindings import bindings_for

if TYPE_CHECKING:
    from drivers.mqtt.link import Link

log = logging.getLogger(__name__)

RELEASE_PATIENCE_S = 10.0


class Equipment:
    """Opening it does no I/O. Until `start` gives each bus its thread, the caller must `read` and `write` itself."""

    def __init__(
        self, site: Site, clock: Clock, read_only: bool, links: Links | None = None, broker: "Link | None" = None
    ) -> None:
        self._clock, tick_s = clock, site.control.tick_seconds
        self._links, self._broker = links or Links(), broker or _broker_for(site)
        opened = partial(open_driver, links=self._links, broker=self._broker, site=site, clock=clock, tick_s=tick_s)
        self.stations = [Station(opened(device, read_only=read_only), clock, read_only) for device in site.device]
        sharing: dict[Hashable, list[Station]] = defaultdict(list)
        for station in self.stations:
            sharing[station.driver.bus].append(station)
        self._buses = [Bus(stations, clock, tick_s) for stations in sharing.values()]
        ties = [Tie(b.asset, b.devices, b.family.readings, b.family.setpoints, b.accepts) for b in bindings_for(site)]
        self.wiring = Wiring(site, self.stations, ties, read_only)
        self.counted_socs: dict[str, float] = {}
        self.wiring.counted_socs, self._frozen_s = self.counted_socs, clock()
        self._warm_by_s = clock() + site.control.stale_seconds
        self._told: list[str] = []

    def start(self) -> None:
        for bus in self._buses:
            bus.start()

    def read(self) -> None:
        for bus in self._buses:
            bus.read()

    def write(self) -> None:
        for bus in self._buses:
            bus.write()

    def freeze(self, time_s: int) -> Readings:
        now_s = self._clock()
        readings, self._frozen_s = self.wiring.freeze(time_s, now_s - self._frozen_s), now_s
        if readings.site.grid_kw is not None:
            self._warm_by_s = min(self._warm_by_s, now_s)
        return readings

    def restore_counts(self, socs: Mapping[str, float]) -> None:
        self.counted_socs.update({name: float(soc) for name, soc in socs.items()})

    def send(self, commands: Commands) -> None:
        """Just after the start, a meter that has not been heard yet is no reason to stop anything."""
        warm = self._clock() >= self._warm_by_s
        self._post(self.wiring.route(commands) if warm else {station.name: {} for station in self.stations})

    def release(self) -> None:
        self._post(dict.fromkeys(station.name for station in self.stations))

    def _post(self, orders: dict[str, Setpoints | None]) -> None:
        for bus in self._buses:
            bus.post(orders)

    def report_news(self) -> None:
        """Log what has gone wrong that no failed call has shown."""
        doubts = [f"{s.name}: {doubt}" for s in self.stations if s.reads and (doubt := self.wiring.doubt(s.name))]
        problems = self.wiring.problems() + doubts
        for problem in problems:
            if problem not in self._told:
                log.warning("%s", problem)
        self._told = problems

    def health(self) -> dict[str, dict[str, Any]]:
        found = {}
        for station in self.stations:
            doubt = self.wiring.doubt(station.name)
            problem = (doubt and (station.errors["read"] or doubt)) or station.errors["write"] or station.driver.warning
            if not problem and not station.obeys():
                problem = "it refused its last orders, and is left to itself for a minute"
            found[station.name] = {
                "ok": not problem,
                "detail": problem or station.driver.description,
                "age_s": round(self._clock() - station.sample.taken_s, 1) if station.reads else None,
                "reads": station.reads,
                "failures": station.failures,
                "flash_writes": station.flash_writes,
            }
        return found

    def close(self) -> None:
        """Hand every device back to its own control, all buses at once."""
        deadline_s = time.monotonic() + RELEASE_PATIENCE_S
        for bus in self._buses:
            bus.close()
        for bus in self._buses:
            if not bus.wait_closed(deadline_s - time.monotonic()):
                log.warning("%s: not handed back in time", ", ".join(station.name for station in bus.stations))
        if self._broker:
            self._broker.close()


def _broker_for(site: Site) -> "Link | None":
    if site.mqtt is None or not any(needs_broker(device) for device in site.device):
        return None
    from edge.runtime.broker import open_link

    return open_link(site.mqtt, f"gridling-devices-{os.urandom(4).hex()}")
