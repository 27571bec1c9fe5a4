"""kill -9 at a hundred random moments: the store must open whole, and devices must return to their own control."""

import contextlib
import json
import random
import sqlite3
import tempfile
import time
from pathlib import Path

from drivers.errors import RunError
from edge.runtime.keeper import store_path
from edge.site import load_site
from sim.bench._process import BUSY_HOME, Launched, forced, served, wait_until
from sim.emulators.profiled import Profiled
from sim.emulators.serve import EmulatedSite
from sim.reports.page import progress

_WATCHDOG_S = 1
# A real run commits for a few milliseconds each quarter of an hour, which no random kill would ever hit.
_ALWAYS_SAVING = """
import sys
from edge.cli import main
from edge.runtime.host import Runtime

tick = Runtime.tick
def tick_and_save(runtime):
    tick(runtime)
    for first in range(runtime.ticks, runtime.ticks + 2):
        runtime.keeper.save(f"churn {first % 2}", {str(row): [runtime.ticks] * 100 for row in range(200)})
Runtime.tick = tick_and_save
sys.exit(main())
"""


def _is_whole(path: Path) -> bool:
    """SQLite finds no fault, nothing was set aside, and no commit is there in part."""
    with contextlib.closing(sqlite3.connect(path)) as db:
        sound = db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        rows = db.execute("SELECT section, key, value FROM entry").fetchall()
    churned = {(section, json.loads(value)[0]) for section, _, value in rows if section.startswith("churn")}
    complete = len(churned) == len(dict(churned)) and any(key == "controller" for _, key, _ in rows)
    return sound and complete and not list(path.parent.glob("*.damaged-*"))


def _left_alone(home: EmulatedSite) -> bool:
    charger = home.rig.emulators["charger"]
    at_fallback = charger.demand(time.monotonic()).get("ev_current_a") == charger.device.safe_current_a
    return at_fallback and not forced(home, "inverter")


def kill_repeatedly(folder: Path, kills: int, seed: int = 0) -> dict[str, float | int | str]:
    chance, site_file = random.Random(seed), folder / "site.toml"
    counts = dict.fromkeys(("stores_whole", "devices_returned", "killed_while_forcing", "killed_in_a_commit"), 0)
    slowest_s = 0.0
    with served(site_file, BUSY_HOME.format(control="tick_seconds = 0.05", watchdog_s=_WATCHDOG_S)) as home:
        store = store_path(load_site(site_file))
        journal = Path(f"{store}-journal")
        for emulator in home.rig.emulators.values():  # or most of the time would go on waiting
            emulator.delay_s, emulator.ramp_a_per_s = 0.0, 1000.0
            if isinstance(emulator, Profiled):
                emulator.watchdog_s = _WATCHDOG_S
        for number in progress(range(kills), "kills"):
            with Launched(site_file, program=("-c", _ALWAYS_SAVING)):
                if number % 4 != 3:  # the others fall during start-up, and so during recovery from the last
                    wait_until(lambda: forced(home, "inverter") and store.exists(), "the battery to be forced")
                    wait_until(lambda: store.stat().st_size > 20_000, "the first commits")
                time.sleep(chance.uniform(0, 1))
            killed_s = time.monotonic()
            counts["killed_while_forcing"] += forced(home, "inverter")
            counts["killed_in_a_commit"] += journal.exists() and journal.stat().st_size > 0
            with contextlib.suppress(sqlite3.Error, ValueError), tempfile.TemporaryDirectory() as copies:
                for file in store.parent.iterdir():  # a copy, so that the next start has to recover by itself
                    Path(copies, file.name).write_bytes(file.read_bytes())
                counts["stores_whole"] += _is_whole(Path(copies, store.name))
            with contextlib.suppress(RunError):
                wait_until(lambda: _left_alone(home), "the watchdogs")
                counts["devices_returned"] += 1
            slowest_s = max(slowest_s, time.monotonic() - killed_s)
    return {"kills": kills, **counts, "watchdog_s": _WATCHDOG_S, "slowest_return_s": slowest_s}


def measure(data: Path | None) -> dict[str, float | int | str]:
    with tempfile.TemporaryDirectory() as folder:
        return kill_repeatedly(Path(folder), 100)
