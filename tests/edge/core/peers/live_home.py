"""One home as `gridling run` runs it, with its inverter emulated in the same process. Prints a line for each tick.

Arguments: the site file, its load in kW, and the seconds to add to the clock. While a file named `lossy` lies beside
the site file, a fifth of the messages that reach it are lost.
"""

import json
import random
import sys
import threading
import time
from pathlib import Path

import numpy as np

from drivers.files import History
from edge.runtime.clock import Clock
from edge.runtime.host import Runtime
from edge.runtime.loop import Loop
from edge.services.neighbours import Neighbours
from edge.site import load_site
from sim.emulators import start_emulators
from sim.emulators.serve import EmulatedSite
from sim.plant import Plant

path, load_kw, offset_s = Path(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3])
site, receive, chance = load_site(path), Neighbours._receive, random.Random(path.name)
Neighbours._receive = lambda *m: (path.with_name("lossy").exists() and chance.random() < 0.2) or receive(*m)


class ShiftedClock(Clock):
    def wall_s(self):
        return time.time() + offset_s


with start_emulators(site.device, anywhere=True) as rig:
    home = EmulatedSite(site, Plant(site, History(0, 3600, np.full(24, load_kw), np.zeros(24))), rig)
    runtime, stalls_s = Runtime(home.site, clock=ShiftedClock()), []

    def run_plant():
        last_s = time.monotonic()
        while True:
            now_s = time.monotonic()
            stalls_s.append(now_s - last_s)
            home.advance(int(time.time()), now_s - last_s, now_s)
            last_s = now_s
            time.sleep(0.1)

    def report(_late_s):
        line = {
            "at_s": time.monotonic(),
            "stall_s": max(stalls_s[-10:], default=0.0),
            "allowed_kw": runtime.controller.tick.limits.import_kw,
            "grid_kw": home.plant.grid_kw,
            "failed_ticks": runtime.failed_ticks,
            "community": runtime.services.health().get("community", {}).get("street", {}),
        }
        print(json.dumps(line), flush=True)

    threading.Thread(target=run_plant, daemon=True).start()
    Loop(runtime, report).run()
