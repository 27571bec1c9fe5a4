"""One home: a house, its emulated devices, and the unmodified runtime, on a clock that waits for them."""

import contextlib
import dataclasses
import logging
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from drivers.errors import InputError
from drivers.links import bus_of
from edge.runtime.devices import needs_broker, place_of
from edge.runtime.host import Runtime
from edge.services.neighbours import Neighbours
from edge.services.status import Document, Reporter
from edge.site import Site
from edge.site.community import Community
from edge.site.devices import Device
from sim.emulators import wire_in_memory
from sim.emulators.modbus import Bus
from sim.emulators.serve import EmulatedSite, VirtualClock
from sim.emulators.streams import Talker
from sim.live.broker import MemoryBroker
from sim.live.equipment import equipped, manner_for
from sim.plant.house import House

log = logging.getLogger(__name__)

_LEAD_IN_S = 12  # the house runs before the controller starts, so that every device has something to say
_RAM = "/dev/shm"  # where the store need not wait for a disk
_NO_SERVICES: dict[str, Any] = {"feed": (), "restoration": None, "web": None, "home_assistant": None}


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Without a warning for each simulated dropout. Errors are still logged."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def runs_in_memory(device: Device) -> bool:
    """Any other device's driver would reach for the real address in the site file."""
    if needs_broker(device):
        return True
    with contextlib.suppress(InputError), wire_in_memory([device], VirtualClock(0.0).steady_s) as rig:
        return getattr(rig.emulators[device.name], "in_memory", False) or isinstance(
            rig.ends.get(bus_of(place_of(device))), Bus | Talker
        )
    return False


class Simulation:
    """It opens no socket, serves no page, and keeps its state in a folder of its own until it is closed."""

    def __init__(
        self, house: House, start_s: int, seed: int = 0, read_only: bool = False, site: Site | None = None
    ) -> None:
        """`site` is the controller's site file, where that is wrong about the house."""
        site = site or house.site
        if unknown := [device.name for device in site.device if not runs_in_memory(device)]:
            log.warning("%s: cannot be emulated, so typical devices stand in for all of the site's", ", ".join(unknown))
            site = dataclasses.replace(site, device=())
        self._folder = tempfile.TemporaryDirectory(prefix="gridling-", dir=_RAM if os.access(_RAM, os.W_OK) else None)
        site = equipped(site, list(house.surroundings(start_s)))
        control = dataclasses.replace(site.control, state_dir=Path(self._folder.name))
        self.site: Site = dataclasses.replace(site, control=control)
        self.house, self.tick_s, self.read_only = house, control.tick_seconds, read_only
        self.clock, self.broker = VirtualClock(start_s - _LEAD_IN_S), MemoryBroker()
        self.clock.earliest_s = min(self.clock.earliest_s, start_s)  # a recording may be older than any release
        self.rig = wire_in_memory(site.device, self.clock.steady_s, self.broker.link())
        self.devices = EmulatedSite(self.site, house, self.rig, seed)
        for name, voice in self.devices.voices.items():
            voice.adopt(manner_for(self.devices.provided[name]), self.clock.time_s)
        for _ in range(_LEAD_IN_S):
            self.clock.time_s += 1
            self.devices.advance(start_s, 1e-6, self.clock.time_s)
        self.running, self.ticked_s = False, self.clock.time_s
        self.plan_s = 0.0  # that a plan takes, from the next start
        self.neighbours: Neighbours | None = None
        self._community: tuple[Community, MemoryBroker] | None = None

    def start(self) -> None:
        self.link = self.broker.link()
        self.runtime = Runtime(self.site, self.read_only, self.clock, self.rig.links, self.link)
        self.running, self.runtime.planning.least_s = True, self.plan_s
        if self._community:
            self.join(*self._community)

    def join(self, table: Community, broker: MemoryBroker) -> None:
        """Now, or at each start. It must then be stepped together with its neighbours."""
        self._community = (table, broker)
        if self.running:
            runtime, self.street_link = self.runtime, broker.link()
            runtime.site = dataclasses.replace(self.site, community=table, **_NO_SERVICES)
            self.neighbours = Neighbours(runtime, table, self.street_link)
            runtime.services.prepare(runtime, self.neighbours)
            runtime.start_services()

    def stop(self, crash: bool = False) -> None:
        """A crash hands no device back, and saves nothing more."""
        if self.running and crash:
            self.link.close()
            self.runtime.services.stop()
            self.runtime.keeper.close()
        elif self.running:
            self.runtime.close()
        self.running, self.neighbours = False, None

    def step(self) -> None:
        self.tick()
        self.advance()

    def tick(self) -> None:
        self.ticked_s = self.clock.time_s
        if self.running:
            self.runtime.step()

    def advance(self) -> None:
        """What the house does until the next tick."""
        self.clock.time_s = round(self.ticked_s + self.tick_s, 6)
        self.devices.advance(int(self.ticked_s), self.tick_s, self.clock.time_s)

    def command(self, target: str | None, key: str, value: Any) -> None:
        """As from the page."""
        Reporter(self.runtime).command(target, key, value)

    def status(self) -> Document:
        """As the page has it."""
        return Reporter(self.runtime).status()

    def close(self) -> None:
        self.stop(crash=True)
        self._folder.cleanup()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
