"""`gridling run`."""

import argparse
import logging
import os
import signal
from pathlib import Path

from drivers.errors import InputError
from edge.runtime.footprint import slim_down
from edge.runtime.host import Runtime
from edge.runtime.keeper import store_path
from edge.runtime.lock import only_instance
from edge.runtime.loop import Loop
from edge.site import load_site
from edge.site.bindings import require_bound, tick_warnings

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", help="the site file")
    parser.add_argument("--read-only", action="store_true", help="read and plan, but write to no device")


def run(arguments: argparse.Namespace) -> None:
    site = load_site(arguments.site)
    if not site.device:
        raise InputError(f"{arguments.site}: there is no [[device]] to read; gridling probe suggests an entry")
    require_bound(site, arguments.site)
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "  # the journal has its own
    logging.basicConfig(level=logging.INFO, format=stamp + "%(levelname)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    for warning in tick_warnings(site):
        log.warning("%s", warning)
    with only_instance(Path(arguments.site), store_path(site)):
        slim_down()
        loop = Loop(Runtime(site, arguments.read_only))
        for stop in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if stop is not signal.SIGHUP or signal.getsignal(stop) is not signal.SIG_IGN:  # as under nohup
                signal.signal(stop, lambda *_: loop.stop())
        mode = "watching" if arguments.read_only else "controlling"
        log.info("%s %s, a tick every %g s", mode, site.site.name, site.control.tick_seconds)
        loop.run()
    log.info("stopped")
