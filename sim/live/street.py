"""Several simulated homes that bargain over one broker, each through its own running controller.

with Neighbourhood(Community(name="lane", import_limit_kw=12, homes=3), [SITE_TOML] * 3, at="03:00") as lane:
    lane.run(90)
    lane.homes[0].switch("oven", 3.0)               # each home is a Scenario
    feeder = lane.run(60)
    assert feeder.longest_s(feeder.grid_kw > 12.3) < 15
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Self

from edge.services.neighbours import Neighbours
from edge.site import Site
from edge.site.community import Community
from sim.generated.sites import site_of
from sim.live.broker import MemoryBroker
from sim.live.scenario import Scenario
from sim.live.simulation import Simulation
from sim.live.truth import Recorder, Truth, summed

_EXCHANGES_A_SECOND = 12  # a message and the plan that answers it take time


def step_together(homes: Sequence[Simulation]) -> None:
    """One tick of each home. Between two ticks the neighbours talk, as they do on a thread of their own."""
    for home in homes:
        home.tick()
    talking = [(home, home.neighbours) for home in homes if home.neighbours]
    if talking:
        tick_s = homes[0].tick_s
        looks = math.ceil(tick_s / (talking[0][1].table.patience_seconds / 2))
        for look in range(looks):
            for home, _ in talking:
                home.clock.time_s = home.ticked_s + look * tick_s / looks
            for _ in range(math.ceil(_EXCHANGES_A_SECOND * tick_s / looks)):
                if not sum(_attend(neighbours) for _, neighbours in talking):
                    break
    for home in homes:
        home.advance()


def _attend(neighbours: Neighbours) -> bool:
    try:
        return neighbours.attend()
    except ArithmeticError:  # of the solver, which the neighbours' own thread also outlives
        return False


class Neighbourhood:
    """Scripted homes, named "home-1" and so on. They need the same tick and time zone."""

    def __init__(self, table: Community, sites: Sequence[Site | str] = (), **conditions: Any) -> None:
        self.table, self.broker, self._conditions = table, MemoryBroker(), conditions
        self.homes: list[Scenario] = []
        self.truths: list[Truth] = []  # of each home, over the last run
        for site in sites:
            self.add(site)

    def add(self, site: Site | str, **changes: Any) -> Scenario:
        """`changes` are to its own [community] table, such as homes=None for one that joins late."""
        number, site = len(self.homes) + 1, site_of(site) if isinstance(site, str) else site
        site = dataclasses.replace(site, site=dataclasses.replace(site.site, name=f"home-{number}"))
        return self.admit(Scenario(site, seed=number, **self._conditions), **changes)

    def admit(self, home: Scenario, **changes: Any) -> Scenario:
        while self.homes and home.elapsed_s < self.homes[0].elapsed_s:
            home.step()
        home.join(dataclasses.replace(self.table, **changes), self.broker)
        self.homes.append(home)
        return home

    def run(self, seconds: float) -> Truth:
        """What the feeder carried, and the assets under "home-1/car" and the like."""
        recorders = [Recorder(home.house, home.tick_s) for home in self.homes]
        for home in self.homes:
            home.begin()
        for _ in range(round(seconds / self.homes[0].tick_s)):
            step_together(self.homes)
            for home, recorder in zip(self.homes, recorders, strict=True):
                recorder.note(home.elapsed_s)
        self.truths = [recorder.truth() for recorder in recorders]
        return summed({home.site.site.name: truth for home, truth in zip(self.homes, self.truths, strict=True)})

    def health(self, home: Scenario) -> dict[str, Any]:
        return home.runtime.health()["community"][self.table.name]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for home in self.homes:
            home.close()
