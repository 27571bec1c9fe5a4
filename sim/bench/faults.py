"""Random homes under random events, judged on what really happens in them."""

import logging
from collections import Counter, defaultdict
from pathlib import Path

from sim.live.search import HOURS, episode
from sim.reports.page import progress

TICKS_S = (1, 2, 5, 5, 5)  # by seed, in turn


def measure(data: Path | None, days: float = 500, seed: int = 0) -> dict[str, float | int | str]:
    seeds = range(seed, seed + max(round(days * 24 / HOURS), 1))
    hours: Counter[str] = Counter()
    found: dict[str, list[str]] = defaultdict(list)
    logging.disable(logging.ERROR)  # every fault would be reported
    events = failed = 0
    for number in progress(seeds, "homes"):
        tick_s = TICKS_S[number % len(TICKS_S)]
        with (run := episode(number, tick_s)).home:
            run.run()
        events, failed = events + len(run.script.log), failed + bool(run.judge.findings)
        hours[f"site_days_at_a_tick_of_{tick_s}_s"] += HOURS
        hours.update({f"site_days_with_{device.profile}": HOURS for device in run.home.site.device})
        for finding in run.judge.findings:
            found[finding.rule].append(f"{number} at {finding.time_s:.0f} s")
    logging.disable(logging.NOTSET)
    return {
        "homes": len(seeds),
        "events": events,
        **{name: hours[name] / 24 for name in sorted(hours)},
        "homes_with_a_finding": failed,
        **{rule: f"{len(places)}, first in seeds {', '.join(places[:8])}" for rule, places in found.items()},
    }
