"""Thirty simulated days of the whole controller under random faults."""

import dataclasses
import gc
import logging
import math
import random
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

from edge.runtime.freshness import STILL_METER_FACTOR
from edge.runtime.host import Runtime
from edge.site import Site
from edge.site.cars import Ev, ReadyBy
from edge.site.devices import Device
from edge.site.home import Battery, Control, Grid, Identity, Pv
from edge.site.tariff import Demand, Tariff
from sim.bench._process import memory_mib
from sim.emulators import wire_in_memory
from sim.emulators.serve import EmulatedSite, VirtualClock, generated_plant
from sim.generated.synthetic import JUNE_2026_S
from sim.plant.cars import CarPart
from sim.reports.page import progress

TICK_S, STALE_S, WATCHDOG_S = 20, 40, 60
_DAY_S = 86400
# From docs/running.md, by the worst thing that is wrong.
REACTION_S = {
    "sound": 3 * TICK_S,
    "lost": max(STALE_S, WATCHDOG_S) + 3 * TICK_S,
    "frozen": STILL_METER_FACTOR * STALE_S + 3 * TICK_S,
}
_SLACK_KW, _SLACK_SOC = 0.15, 0.03
_FAULTS = ("silent", "garbage", "frozen", "reboot", "solver", "clock")
_METER_KEYS = ("grid_kw", "grid_l1_a", "grid_l2_a", "grid_l3_a")

SITE = Site(
    site=Identity(name="soak", timezone="Europe/Amsterdam"),
    control=Control(tick_seconds=TICK_S, stale_seconds=STALE_S),
    grid=Grid(import_limit_kw=13.0, export_limit_kw=3.0, fuse_a=20.0),
    tariff=Tariff(demand=(Demand(price_per_kw=0.02, free_kw=12.5),)),
    pv=Pv(peak_kw=9.0, curtailable=True),
    battery=(
        Battery(name="large", capacity_kwh=10.0, charge_kw=5.0, discharge_kw=5.0),
        Battery(name="small", capacity_kwh=5.0, charge_kw=2.5, discharge_kw=2.5),
    ),
    ev=(Ev(charge_kw=11.0, ready_by=(ReadyBy(minute=7 * 60),)),),
    device=(
        Device(name="meter", profile="sdm630", host="127.0.0.1", port=1),
        Device(name="inverter", profile="sunspec", host="127.0.0.1", port=2, binds=("large",)),
        Device(name="charger", profile="alfen-eve", host="127.0.0.1", port=3),
        # Its settings live in flash, and it has no watchdog.
        Device(
            name="hybrid",
            profile="deye-1p",
            host="127.0.0.1",
            port=4,
            binds=("small",),
            battery_max_a=50.0,
            ignore=(*_METER_KEYS, "pv_kw", "pv_limit_kw"),
        ),
    ),
)


class Soak:
    """Real drivers talk to emulators through memory, and the clock moves on when a tick's work is done."""

    def __init__(self, folder: Path, days: float, seed: int, fault_every_s: float = 3600) -> None:
        self._chance, self._fault_chance = random.Random(seed), TICK_S / fault_every_s
        self.clock = VirtualClock(JUNE_2026_S)
        site = dataclasses.replace(SITE, control=dataclasses.replace(SITE.control, state_dir=folder))
        self.plant = generated_plant(site, JUNE_2026_S, math.ceil(days) + 1, seed)
        self._add_appliances()
        self.rig = wire_in_memory(site.device, self.clock.steady_s)
        self.home = EmulatedSite(site, self.plant, self.rig)
        self.home.advance(JUNE_2026_S, 1, self.clock.time_s)
        self.runtime = Runtime(site, clock=self.clock, links=self.rig.links)
        self.faults: Counter[str] = Counter()
        self.longest_s = dict.fromkeys(REACTION_S, 0)
        self.late: list[str] = []  # excursions that outlasted their reaction time
        self._ends_s: dict[str, float] = {}
        self._excursions: dict[str, tuple[int, str]] = {}
        self._troubled_until_s = dict.fromkeys(("lost", "frozen"), 0.0)

    def _add_appliances(self) -> None:
        """An oven or a kettle now and then, so that the fuse is often at stake."""
        load_kw = self.plant.history.load_kw
        for row in self._chance.sample(range(len(load_kw)), len(load_kw) // 60):
            load_kw[row : row + self._chance.randint(2, 20)] += self._chance.uniform(1, 3)
        load_kw.clip(max=8.5, out=load_kw)  # which leaves room for the charger's safe current

    def run(self, seconds: float) -> None:
        for _ in range(round(seconds / TICK_S)):
            time_s = int(self.clock.time_s)
            if time_s % _DAY_S == JUNE_2026_S % _DAY_S:
                self._publish_prices(time_s)
            self._end_faults()
            if self._chance.random() < self._fault_chance:
                self._begin_fault(self._chance.choice(_FAULTS))
            self.runtime.step()
            self.clock.time_s += TICK_S
            self.home.advance(time_s, TICK_S, self.clock.time_s)
            self._judge()

    def _publish_prices(self, time_s: int) -> None:
        history, starts_s = self.plant.history, range(time_s, time_s + 2 * _DAY_S, 900)
        for series, prices in (("buy", history.buy), ("sell", history.sell)):
            assert prices is not None
            rows = [(start_s, start_s + 900, float(prices[self.plant.row(start_s)])) for start_s in starts_s]
            self.runtime.controller.publish(series, rows)

    def _begin_fault(self, kind: str) -> None:
        chance, emulator = self._chance, self._chance.choice(list(self.rig.emulators.values()))
        self.faults[kind] += 1
        victim = kind if kind in ("solver", "clock") else emulator.name
        if kind == "solver":
            self.runtime.think(lambda planner: setattr(planner.backend, "solve", _broken_solver))
        elif kind == "clock":
            self.clock.error_s = chance.choice((-1, 1)) * 10 ** chance.uniform(1, 9.2)
        elif kind == "reboot":
            emulator.reboot()
            emulator.fault = "silent"
        else:
            emulator.fault = kind
        self._ends_s[victim] = self.clock.time_s + (45 if kind == "reboot" else 10 ** chance.uniform(1.3, 3.9))

    def _end_faults(self) -> None:
        for victim in [victim for victim, end_s in self._ends_s.items() if self.clock.time_s >= end_s]:
            del self._ends_s[victim]
            if victim == "solver":
                self.runtime.think(lambda planner: delattr(planner.backend, "solve"))
            elif victim == "clock":
                self.clock.error_s = 0.0
            else:
                self.rig.emulators[victim].fault = None

    def _passed_limits(self) -> list[str]:
        """What a device does while no order can reach it is not counted against its own limit."""
        plant, grid = self.plant, SITE.grid
        deaf = {name for name, emulator in self.rig.emulators.items() if emulator.fault in ("silent", "garbage")}
        currents_a = plant.currents_a()
        passed = {
            "import": plant.grid_kw > grid.import_limit_kw + _SLACK_KW,
            "fuse": max(currents_a) > (grid.fuse_a or math.inf) + 0.5,
            "export": -plant.grid_kw > grid.export_limit_kw + _SLACK_KW and "inverter" not in deaf,
        }
        for battery, device in zip(plant.batteries, ("inverter", "hybrid"), strict=True):
            low = battery.stored_kwh / battery.table.capacity_kwh < battery.table.min_soc - _SLACK_SOC
            passed[f"charge of {battery.name}"] = low and battery.kw < -0.01 and device not in deaf
        return [limit for limit, is_passed in passed.items() if is_passed]

    def _judge(self) -> None:
        now_s, faults = self.clock.time_s, {emulator.fault for emulator in self.rig.emulators.values()}
        for state, present in (("lost", faults & {"silent", "garbage"}), ("frozen", "frozen" in faults)):
            if present:
                self._troubled_until_s[state] = now_s + TICK_S
        state = next((state for state in ("frozen", "lost") if now_s <= self._troubled_until_s[state]), "sound")
        earlier, self._excursions = self._excursions, {}
        for limit in self._passed_limits():
            lasted_s, worst = earlier.get(limit, (0, state))
            lasted_s, worst = lasted_s + TICK_S, max(worst, state, key=REACTION_S.__getitem__)
            self._excursions[limit] = (lasted_s, worst)
            self.longest_s[worst] = max(self.longest_s[worst], lasted_s)
            if lasted_s == REACTION_S[worst] + TICK_S:
                self.late.append(f"{limit}, {worst}, at {now_s - JUNE_2026_S:.0f} s")


def _broken_solver(problem: Any) -> Any:
    raise FloatingPointError("an injected fault")


def measure(data: Path | None, days: int = 30, seed: int = 0) -> dict[str, float | int | str]:
    logging.disable(logging.ERROR)  # every fault would be reported
    with tempfile.TemporaryDirectory() as folder:
        soak = Soak(Path(folder), days, seed)
        emulators, most_writes, memory = list(soak.rig.emulators.values()), 0, []
        chargers = [part for part in soak.plant.parts if isinstance(part, CarPart)]
        for _ in progress(range(days), "soak"):
            before = [emulator.flash_writes for emulator in emulators]
            soak.run(_DAY_S)
            most_writes = max(most_writes, *(e.flash_writes - n for e, n in zip(emulators, before, strict=True)))
            for charger in chargers:  # the simulated cars' own log is not the controller's memory
                for outcome in charger.outcomes:
                    outcome.steps.clear()
            gc.collect()
            memory.append((memory_mib("self", "VmRSS"), sys.getallocatedblocks()))
        runtime, week = soak.runtime, memory[:7][-1]
        runtime.close()
        store_kib = runtime.keeper.store.path.stat().st_size / 1024
    logging.disable(logging.NOTSET)
    return {
        "ticks": runtime.ticks,
        "faults": soak.faults.total(),
        "failed_ticks": runtime.failed_ticks,
        "late_reactions": len(soak.late),
        "first_late_reactions": "; ".join(soak.late[:5]) or "none",
        **{f"longest_excursion_{state}_s": f"{soak.longest_s[state]} of {most}" for state, most in REACTION_S.items()},
        "most_flash_writes_a_day": most_writes,
        "rss_growth_after_a_week_mib": memory[-1][0] - week[0],
        "block_growth_after_a_week": memory[-1][1] - week[1],
        "store_kib": store_kib,
        "store_commits_a_day": runtime.keeper.store.commits / days,
    }
