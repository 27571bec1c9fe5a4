"""`gridling-sim serve`."""

import argparse
import contextlib
import os
import signal
import time

from drivers.errors import InputError
from edge.runtime.devices import needs_broker, place_of
from edge.site import Site, load_site
from edge.site.zones import calendar_for
from sim.emulators import start_emulators
from sim.emulators.serve import EmulatedSite, generated_plant

_STEP_S = 0.1
_STATUS_EVERY_S = 10.0
_DAYS = 28


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", help="the site file, whose devices must be on loopback")


def run(arguments: argparse.Namespace) -> None:
    site = load_site(arguments.site)
    if not site.device:
        raise InputError(f"{arguments.site}: there is no [[device]] to emulate")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    plant = generated_plant(site, int(time.time()), _DAYS)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as opened:
        broker = None
        if site.mqtt and any(needs_broker(device) for device in site.device):
            from edge.runtime.broker import open_link

            broker = opened.enter_context(open_link(site.mqtt, f"gridling-emulators-{os.urandom(4).hex()}"))
        home = EmulatedSite(site, plant, opened.enter_context(start_emulators(site.device, broker=broker)))
        home.advance(int(time.time()), _STEP_S, time.monotonic())
        for device in site.device:
            place = "the broker" if needs_broker(device) else device.serial or place_of(device)
            print(f"{device.name}: {device.profile or device.load_profile().title} on {place}")
        print(f"Now start: gridling run {arguments.site}", flush=True)
        _live(site, home)


def _live(site: Site, home: EmulatedSite) -> None:
    calendar, plant = calendar_for(site.site.timezone), home.plant
    last_s = status_s = time.monotonic()
    while True:
        time.sleep(_STEP_S)
        now_s = time.monotonic()
        home.advance(int(time.time()), now_s - last_s, now_s)
        last_s = now_s
        if now_s >= status_s:
            status_s = now_s + _STATUS_EVERY_S
            flows_kw = [("load", plant.load_kw), ("PV", plant.pv_kw - plant.curtailed_kw), ("grid", plant.grid_kw)]
            flows_kw += [(part.name, part.kw) for part in plant.parts]
            flows = ", ".join(f"{name} {round(kw, 2) + 0.0:.2f}" for name, kw in flows_kw)
            print(f"{calendar.clock(int(time.time()))}  {flows} kW", flush=True)
