"""The fault search: a seed gives a site, its equipment and what befalls it, and a judge watches the truth."""

import random
from typing import Self

from edge.site.community import Community
from sim.live.broker import MemoryBroker
from sim.live.scenario import Scenario
from sim.live.search.events import Script
from sim.live.search.judge import FeederJudge, Finding, Judge
from sim.live.search.sites import random_home
from sim.live.street import step_together

_STREETS = 0.05  # the share of seeds that give several neighbours


class Episode:
    """To look into a finding, `run` until just before it, and then go on with `homes` as with any scenario."""

    def __init__(self, homes: list[Scenario], chance: random.Random, gap_s: float, restarts: bool = True) -> None:
        self.homes, count = homes, len(homes)
        self.scripts = [Script(home, chance, gap_s, restarts) for home in homes]
        self._judges: list[Judge | FeederJudge] = [Judge(script) for script in self.scripts]
        if count > 1:
            import_kw, export_kw = (count * chance.choice(kw) for kw in ([3.5, 5.0, 8.0], [1.0, 3.0, 17.0]))
            table = Community(name="lane", import_limit_kw=import_kw, export_limit_kw=export_kw, homes=count)
            self._judges.append(FeederJudge([it for it in self._judges if isinstance(it, Judge)], table))
            broker = MemoryBroker()
            for home in self.homes:
                home.join(table, broker)
        for home in self.homes:
            home.start()

    def run(self, seconds: float) -> Self:
        for _ in range(round(seconds / self.homes[0].tick_s)):
            step_together(self.homes)
            for judge in self._judges:
                judge.look()
        return self

    def run_noting_errors(self, seconds: float) -> Self:
        """As `run`, but an error is one more finding, so that it does not end a long search."""
        try:
            self.run(seconds)
        except Exception as error:
            self._judges[0].findings.append(Finding(self.homes[0].elapsed_s, "an error is raised", repr(error)))
        return self

    @property
    def findings(self) -> list[Finding]:
        return sorted(finding for judge in self._judges for finding in judge.findings)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for home in self.homes:
            home.close()


def random_episode(seed: int, tick_s: float) -> Episode:
    chance = random.Random(seed)
    count = chance.choice([2, 3]) if chance.random() < _STREETS else 1
    hour, minute = chance.choice([*range(24), *range(8, 16)]), chance.randrange(60)
    homes = [random_home(chance, tick_s, hour, minute, f"home-{n + 1}", count > 1) for n in range(count)]
    return Episode(homes, chance, gap_s=200 + 40 * tick_s)
