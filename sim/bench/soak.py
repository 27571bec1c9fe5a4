"""Thirty simulated days of one home under random faults, for what wears out or grows."""

import gc
import logging
import math
import random
import sys
from pathlib import Path

from sim.bench._process import memory_mib
from sim.generated.synthetic import generated_home
from sim.live.scenario import Scenario
from sim.live.search import Episode
from sim.reports.page import progress

_DAY_S = 86400
# The Deye keeps its settings in flash, and has no watchdog.
SITE = """
control = { tick_seconds = 20, stale_seconds = 60 }
grid = { import_limit_kw = 13, export_limit_kw = 3, fuse_a = 20 }
tariff.demand = [{ price_per_kw = 0.02, free_kw = 12.5 }]
pv = { peak_kw = 9, curtailable = true }
ev = [{ charge_kw = 11.04 }]
[[battery]]
name = "large"
capacity_kwh = 10
charge_kw = 5
discharge_kw = 5
[[battery]]
name = "small"
capacity_kwh = 5
charge_kw = 2.5
discharge_kw = 2.5
grid_charging = false
grid_discharging = false
[[device]]
name = "meter"
profile = "sdm630"
host = "127.0.0.1"
port = 1
[[device]]
name = "inverter"
profile = "sunspec"
host = "127.0.0.1"
port = 2
binds = "large"
[[device]]
name = "charger"
profile = "alfen-eve"
host = "127.0.0.1"
port = 3
binds = "car"
[[device]]
name = "hybrid"
profile = "deye-1p"
host = "127.0.0.1"
port = 4
binds = "small"
battery_max_a = 50
ignore = ["grid_kw", "pv_kw"]
"""


def measure(data: Path | None, days: float = 30, seed: int = 0) -> dict[str, float | int | str]:
    logging.disable(logging.ERROR)  # every fault would be reported
    with Scenario(SITE, at="00:00", seed=seed) as home:
        run = Episode([home], random.Random(seed), gap_s=600, restarts=False)
        market = generated_home(math.ceil(days) + 1, seed=seed)
        emulators, most_writes, memory, events = list(home.rig.emulators.values()), 0, [], 0
        for day in progress(range(math.ceil(days)), "soak"):
            for series, prices in (("buy", market.buy), ("sell", market.sell)):
                assert prices is not None
                starts_s = {row: home.start_s + 900 * row for row in range(96 * day, 96 * day + 192)}
                home.runtime.controller.publish(series, [(s, s + 900, float(prices[n])) for n, s in starts_s.items()])
            before = [emulator.flash_writes for emulator in emulators]
            run.run(min(days - day, 1) * _DAY_S)
            most_writes = max(most_writes, *(e.flash_writes - n for e, n in zip(emulators, before, strict=True)))
            events += len(run.scripts[0].log)
            run.scripts[0].log.clear()  # the simulation's own records are not the controller's memory
            for outcome in home.parts["car"].outcomes:
                outcome.steps.clear()
            gc.collect()
            memory.append((memory_mib("self", "VmRSS"), sys.getallocatedblocks()))
        runtime, week = home.runtime, memory[:7][-1]
        home.stop()
        store_kib = runtime.keeper.store.path.stat().st_size / 1024
    logging.disable(logging.NOTSET)
    return {
        "ticks": runtime.ticks,
        "events": events,
        "failed_ticks": runtime.failed_ticks,
        "findings": "; ".join(f"{rule} ({about}) at {s:.0f} s" for s, rule, about in run.findings) or "none",
        "most_flash_writes_a_day": most_writes,
        "rss_growth_after_a_week_mib": memory[-1][0] - week[0],
        "block_growth_after_a_week": memory[-1][1] - week[1],
        "store_kib": store_kib,
        "store_commits_a_day": runtime.keeper.store.commits / days,
    }
