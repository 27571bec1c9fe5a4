"""`gridling commission`."""

import argparse
import contextlib
import itertools
import json
import os
import signal
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TextIO

from drivers.errors import InputError, RunError
from edge.commandline import FAILED, INTERRUPTED, add_json_flag, print_json
from edge.commands.commission.crew import Crew
from edge.commands.commission.record import anonymous, load_record
from edge.commands.commission.report import as_text, report
from edge.commands.commission.session import Session
from edge.commands.commission.traffic import read_again
from edge.runtime.broker import open_link
from edge.runtime.devices import Links, needs_broker
from edge.runtime.keeper import store_path
from edge.runtime.lock import only_instance
from edge.site import Site, load_site
from edge.site.bindings import require_bound
from edge.site.schema import suggestion

_INTERRUPTED = "it was interrupted"
_CONSENT = """This gives orders to the real devices of {name}, for three to eight minutes each:
  - a battery is moved by up to 1 kW, and held still while the others are tried;
  - a car that is plugged in is started, moved by up to 6 A, and perhaps paused;
  - curtailable PV is turned down by up to 2 kW;
  - a heater or a curtailable load is switched on and off, and takes as long as its dwell_minutes.
Each is then left without orders, to see whether its watchdog acts. Ctrl-C releases everything.
Type yes to begin: """


def configure(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("site", nargs="?", help="the site file")
    what.add_argument("--replay", type=Path, metavar="RECORD", help="judge a record again, without any device")
    parser.add_argument("--yes", action="store_true", help="consent without being asked")
    parser.add_argument("--only", action="append", default=[], metavar="DEVICE", help="give orders to no other")
    parser.add_argument(
        "--record", type=Path, metavar="FILE", help="where to write the record; by default in state_dir"
    )
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.replay:
        return _print(_replayed(arguments.replay), arguments.json)
    site = _site(arguments)
    with only_instance(Path(arguments.site), store_path(site)), contextlib.ExitStack() as stack:
        stack.callback(_leave_to_the_service, store_path(site))
        links, broker = stack.enter_context(contextlib.closing(Links())), None
        if not arguments.yes:
            _ask_consent(site)
        if site.mqtt and any(map(needs_broker, site.device)):
            broker = stack.enter_context(open_link(site.mqtt, f"gridling-commission-{os.getpid()}"))
        pool = stack.enter_context(ThreadPoolExecutor(len(site.device)))
        session = Session(site, links, broker, time.monotonic, time.sleep, pool)
        with _new_file(arguments.record, site) as file, _stopping_on_signals(session.crew):
            try:
                session.run(arguments.only, _say)
            finally:
                for name, cause in session.unreleased.items():
                    _say(f"gridling: {name} COULD NOT BE RELEASED ({cause}); put it back in its own mode by hand")
                json.dump(anonymous(session.record), file, separators=(",", ":"))
    outcome = {"stopped": session.stopped or None, "unreleased": list(session.unreleased), "record": file.name}
    code = _print(report(session.record) | outcome, arguments.json)
    _say(f"The record is in {file.name}.")
    if session.stopped == _INTERRUPTED:
        return INTERRUPTED
    if session.stopped:
        raise RunError(f"the commissioning stopped early: {session.stopped}")
    return FAILED if session.unreleased else code


def _site(arguments: argparse.Namespace) -> Site:
    site = load_site(arguments.site)
    names = [device.name for device in site.device]
    if not names:
        raise InputError(f"{arguments.site}: no [[device]] table; gridling probe suggests one")
    require_bound(site, arguments.site)
    for name in set(arguments.only).difference(names):
        raise InputError(f"--only: no device is named {name!r:.60}; {suggestion(name, names)}")
    return site


def _leave_to_the_service(store_file: Path) -> None:
    """A state store that was made under sudo would be one that the service cannot write."""
    with contextlib.suppress(OSError):
        folder, store = store_file.parent.stat(), store_file.lstat()
        if store.st_uid == 0 != folder.st_uid and store.st_nlink == 1:
            os.chown(store_file, folder.st_uid, folder.st_gid, follow_symlinks=False)


def _ask_consent(site: Site) -> None:
    print(_CONSENT.format(name=site.site.name), end="", file=sys.stderr, flush=True)
    if (sys.stdin.readline() if sys.stdin else "").strip().lower() not in ("yes", "y"):
        raise InputError("nothing was ordered without your consent; type yes, or give --yes")


def _new_file(path: Path | None, site: Site) -> TextIO:
    """Opened first, so that minutes of testing are not lost to a bad path. No file is overwritten."""
    try:
        if path is None:
            site.control.state_dir.mkdir(parents=True, exist_ok=True)
            names = (site.control.state_dir / f"commission-{number}.json" for number in itertools.count(1))
            path = next(name for name in names if not os.path.lexists(name))
        return path.open("x", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; give another file as --record") from None


@contextlib.contextmanager
def _stopping_on_signals(crew: Crew) -> Iterator[None]:
    """A signal only asks, so that a second one cannot cut the release short. Ctrl-Z must not freeze an order."""
    stops = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)
    before = {stop: signal.signal(stop, lambda *_: setattr(crew, "stop_reason", _INTERRUPTED)) for stop in stops}
    try:
        yield
    finally:
        for stop, handler in before.items():
            signal.signal(stop, handler)


def _replayed(path: Path) -> dict[str, Any]:
    record = load_record(path)
    try:
        record.logs = {name: read_again(log) for name, log in record.logs.items()}
        return report(record)
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError):
        raise InputError(f"{path}: the record is damaged") from None


def _print(document: dict[str, Any], as_json: bool) -> int:
    print_json(document) if as_json else print(as_text(document))
    return FAILED if document["faults"] else 0


def _say(line: str) -> None:
    with contextlib.suppress(OSError):  # the terminal may have gone
        print(line, file=sys.stderr, flush=True)
