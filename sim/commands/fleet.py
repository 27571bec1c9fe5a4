"""`gridling-sim fleet`."""

import argparse
from pathlib import Path
from typing import Any

from drivers.errors import InputError
from drivers.files import parse_time
from edge.commandline import add_json_flag, print_json
from sim.backtest.live import add_live_flag
from sim.backtest.rows import POLICIES
from sim.fleet.community import load_community
from sim.fleet.live import LiveStreet
from sim.fleet.report import COMPARED, street_report
from sim.fleet.street import Street
from sim.fleet.traces import write_traces
from sim.fleet.transport import TRANSPORTS, open_transport
from sim.reports.page import progress, require_writable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("community", metavar="COMMUNITY", help="the community file")
    parser.add_argument("--from", dest="start", metavar="TIME", help="earlier rows are only history to learn from")
    parser.add_argument("--policy", choices=POLICIES, default="auto", help="how homes control (default: auto)")
    parser.add_argument(
        "--transport", choices=TRANSPORTS, default="memory", help="mqtt starts a broker on loopback (default: memory)"
    )
    add_live_flag(parser)
    parser.add_argument("--trace", metavar="DIR", type=Path, help="write each home's flows to DIR/<site name>.csv")
    parser.add_argument("--report", metavar="FILE", help="write an HTML report, with and without coordination")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    require_writable(arguments.report)
    if arguments.live and arguments.transport != "memory":
        raise InputError("--live runs in simulated time, so its broker is in memory; leave out --transport")
    table, members = load_community(arguments.community)
    from_s = parse_time(arguments.start, members[0].site.site.timezone) if arguments.start else None

    def prepare() -> Street:
        try:
            return (LiveStreet if arguments.live else Street)(table, members, arguments.policy, from_s)
        except InputError as error:
            raise InputError(f"{arguments.community}: {error}") from None

    street = prepare()
    if arguments.trace:
        try:
            arguments.trace.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{arguments.trace}: cannot make this folder: {error.strerror}") from None
    bar = progress(None, "together", len(street.rows))
    with bar, open_transport(arguments.transport, street.names) as transport:
        street.run(transport, lambda _: bar.update())
    if arguments.trace:
        write_traces(street, arguments.trace)
    if arguments.json:
        print_json(street.summary())
    if arguments.report or not arguments.json:
        with progress(None, "alone", len(street.rows)) as bar:
            alone = prepare().run(None, lambda _: bar.update())
        if arguments.report:
            street_report(street, alone).write(arguments.report)
        if not arguments.json:
            _print_comparison(street, street.summary(), alone.summary())


def _print_comparison(street: Street, together: dict[str, Any], alone: dict[str, Any]) -> None:
    print(f"{street.table.name}, {len(street.homes)} members, {together['days']:.1f} days:")
    print(f"  {'':24}{'together':>10}{'alone':>10}")
    for key, label in COMPARED.items():
        print(f"  {label:24}{together[key]:10.2f}{alone[key]:10.2f}")
    if together["sessions"]:
        print(
            f"They agreed in a median of {together['rounds_median']:g} rounds, and {together['rounds_most']} at most."
        )
