"""Random homes under random events, judged on what really happens in them."""

import logging
import sys
from collections import Counter, defaultdict
from pathlib import Path

from sim.live.search import random_episode
from sim.reports.page import progress

TICKS = 4320  # of each episode: 72 minutes at the default tick, and a day at the longest
TICKS_S = (1, 20, 20, 20, 2, 20, 20, 5, 20, 20)  # by seed, in turn
_DAY_S = 86400


def tick_s_of(seed: int) -> int:
    return TICKS_S[seed % len(TICKS_S)]


def measure(data: Path | None, days: float = 500, seed: int = 0) -> dict[str, float | int | str]:
    counts: Counter[str] = Counter()
    seconds: Counter[str] = Counter()
    found: dict[str, list[str]] = defaultdict(list)
    profiles = set()
    logging.disable(logging.ERROR)  # every fault would be reported
    with progress(None, "site-days", round(days)) as bar:
        while (done_s := seconds["site_days"]) < days * _DAY_S:
            tick_s = tick_s_of(seed)
            with random_episode(seed, tick_s) as episode:
                homes = episode.run_noting_errors(TICKS * tick_s).homes
            names = [
                "site_days",
                f"site_days_at_a_tick_of_{tick_s:02d}_s",
                *["site_days_with_neighbours"] * (len(homes) > 1),
            ]
            seconds.update(dict.fromkeys(names, TICKS * tick_s * len(homes)))
            counts.update(homes=len(homes), events=sum(len(script.log) for script in episode.scripts))
            counts.update(seeds=1, seeds_with_a_finding=int(bool(episode.findings)))
            profiles |= {device.profile for home in homes for device in home.site.device}
            for finding in episode.findings:
                found[finding.rule].append(str(seed))
                print(f"seed {seed}, at {finding.time_s:.0f} s: {finding.rule}: {finding.about}", file=sys.stderr)
            bar.update(seconds["site_days"] // _DAY_S - done_s // _DAY_S)
            seed += 1
    logging.disable(logging.NOTSET)
    return {
        **{name: seconds[name] / _DAY_S for name in sorted(seconds)},
        **counts,
        "profiles": len(profiles),
        **{rule: f"{len(seeds)}, first in seeds {', '.join(seeds[:8])}" for rule, seeds in found.items()},
    }
