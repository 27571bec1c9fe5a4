"""`gridling learn`."""

import argparse
import contextlib
import time
from pathlib import Path

from drivers.errors import InputError, RunError
from edge.commandline import add_json_flag, print_json
from edge.recordings.flags import add_data_arguments
from edge.recordings.learning import days_known, taught
from edge.recordings.loading import load_flows
from edge.runtime.history import from_days, into_days
from edge.runtime.keeper import store_path
from edge.runtime.lock import only_instance
from edge.runtime.store import Store
from edge.site import load_site


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", help="the site file")
    add_data_arguments(parser)
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    site = load_site(arguments.site)
    history, path = load_flows(arguments, site), store_path(site)
    with only_instance(Path(arguments.site), path), contextlib.closing(Store(path)) as store:
        before = from_days(store.load("history"))
        after = taught(site, history, before, int(time.time()))
        if not days_known(after):
            raise InputError(f"{arguments.data}: it holds no whole slot of a load that this site could have")
        store.save("history", into_days(after))
        if store.problem:
            raise RunError(store.problem)
    days, added = days_known(after), max(days_known(after) - days_known(before), 0.0)
    if arguments.json:
        print_json({"days_added": round(added, 2), "days_known": round(days, 2)})
    else:
        print(f"Added {added:.1f} days of load and PV; {site.site.name} now knows {days:.1f}. Kept in {path}.")
