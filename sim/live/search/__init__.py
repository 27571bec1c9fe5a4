"""The fault search: a seed gives a site, its equipment and what befalls it, and a judge watches the truth."""

import random

from sim.live.scenario import Scenario
from sim.live.search.events import Script
from sim.live.search.judge import Judge
from sim.live.search.sites import random_home

HOURS = 3


class Episode:
    """To look into a finding, `run` until just before it, and then go on with `home` as with any scenario."""

    def __init__(self, home: Scenario, chance: random.Random, gap_s: float = 240, restarts: bool = True) -> None:
        self.home, self.script = home, Script(home, chance, gap_s, restarts)
        self.judge = Judge(home, self.script)
        home.start()

    def run(self, seconds: float = HOURS * 3600) -> "Episode":
        for _ in range(round(seconds / self.home.tick_s)):
            self.home.step()
            self.judge.look()
        return self


def episode(seed: int, tick_s: float) -> Episode:
    chance = random.Random(seed)
    return Episode(random_home(chance, tick_s), chance)
