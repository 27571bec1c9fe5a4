"""`gridling plan`."""

import argparse

from edge.commandline import add_json_flag, print_json
from edge.commands.plan.oneshot import plan_recording
from edge.recordings.flags import add_data_arguments
from edge.recordings.loading import load_history, load_sessions
from edge.site import load_site


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", help="the site file")
    add_data_arguments(parser)
    parser.add_argument("--sessions", metavar="FILE", help="a charging log")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    site = load_site(arguments.site)
    history = load_history(arguments, site, site.control.slot_minutes * 60)
    sessions = load_sessions(arguments, site)
    plan = plan_recording(site, history, sessions)
    if arguments.json:
        print_json(plan)
        return
    names = [name for name in plan["slots"][0] if name not in ("start", "reason")]
    names = [name for name in names if any(slot[name] for slot in plan["slots"])]
    print("start".ljust(16), *(name.rjust(7) for name in names), "reason", sep="  ")
    for slot in plan["slots"]:
        cells = (f"{round(slot[name], 2) + 0.0:.2f}".rjust(max(len(name), 7)) for name in names)
        print(slot["start"][:16].replace("T", " "), *cells, slot["reason"], sep="  ")
    print(f"cost: {plan['cost']:.2f} {site.site.currency}".rstrip())
