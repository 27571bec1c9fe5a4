"""`gridling read`."""

import argparse
import contextlib
import os
import sys
import time
from collections.abc import Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor

from drivers.device import DeviceError, Driver, Values
from drivers.errors import InputError, RunError
from drivers.mqtt.topics import Topics
from drivers.wiring import ADVICE, looks_backwards
from edge.commandline import add_json_flag, print_json
from edge.commands.read.once import MAIN_KEYS, PATIENCE_S, describe, read_patiently, totals
from edge.runtime.broker import open_link
from edge.runtime.devices import Links, needs_broker, open_driver
from edge.site import Site, load_site

TOPICS_SETTLE_S = 2.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", help="the site file")
    parser.add_argument(
        "--wait", type=float, default=PATIENCE_S, metavar="SECONDS", help="for a device that speaks at its own pace"
    )
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    site = load_site(arguments.site)
    if not site.device:
        raise InputError(f"{arguments.site}: no [[device]] table; gridling probe suggests one")
    if not 0 <= arguments.wait <= 3600:
        raise InputError("--wait must be from 0 to 3600 seconds")
    with contextlib.ExitStack() as stack:
        links = stack.enter_context(contextlib.closing(Links()))
        broker = None
        if site.mqtt and any(map(needs_broker, site.device)):
            broker = stack.enter_context(open_link(site.mqtt, f"gridling-read-{os.getpid()}"))
        drivers = [open_driver(device, read_only=True, links=links, broker=broker, site=site) for device in site.device]
        for driver in drivers:
            stack.callback(driver.close)
        outcomes = _read_all(drivers, arguments.wait)
    readings = {name: values for name, values in outcomes.items() if isinstance(values, dict)}
    if arguments.json:
        print_json({driver.name: dict.fromkeys(MAIN_KEYS) | readings.get(driver.name, {}) for driver in drivers})
    else:
        for driver in drivers:
            if driver.name in readings:
                print(f"{driver.name}: {driver.description}", *describe(driver, readings[driver.name]), sep="\n  ")
    if failures := [f"{name}: {error}" for name, error in outcomes.items() if name not in readings]:
        raise RunError("\n  ".join(failures))
    if not site.generator and looks_backwards(_unmeasured(site) | totals(readings.values())):
        print(f"warning: unless something generates that no device reads, {ADVICE}", file=sys.stderr)


def _read_all(drivers: Sequence[Driver], wait_s: float) -> dict[str, Values | DeviceError]:
    buses: dict[Hashable, list[Driver]] = {}
    for driver in drivers:
        buses.setdefault(driver.bus, []).append(driver)
    with ThreadPoolExecutor(len(buses)) as pool:
        by_bus = pool.map(lambda bus: {driver.name: _read(driver, wait_s) for driver in bus}, buses.values())
        return {name: outcome for outcomes in by_bus for name, outcome in outcomes.items()}


def _read(driver: Driver, wait_s: float) -> Values | DeviceError:
    try:
        values = read_patiently(driver, wait_s)
        deadline_s = time.monotonic() + min(TOPICS_SETTLE_S, wait_s)
        while isinstance(driver, Topics) and None in values.values() and time.monotonic() < deadline_s:
            time.sleep(0.05)  # topics arrive one by one
            values = driver.read()
    except DeviceError as error:
        return error
    return values


def _unmeasured(site: Site) -> Values:
    return {key: None for key, present in (("pv_kw", site.pv), ("battery_kw", site.battery)) if present}
