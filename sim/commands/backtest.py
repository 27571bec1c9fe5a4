"""`gridling-sim backtest`."""

import argparse
from functools import partial

from drivers.files import parse_time
from edge.commandline import add_json_flag, print_json
from edge.recordings.flags import add_data_arguments
from edge.recordings.loading import load_history, load_sessions
from edge.site import load_site
from sim.backtest.live import LiveBacktest, add_live_flag
from sim.backtest.rows import POLICIES, Backtest
from sim.plant.outage import add_outage_flag, outage_spans
from sim.reports.backtest import POLICY_NAMES, Watcher, backtest_report
from sim.reports.page import require_writable
from sim.reports.runs import Outcome, run_all
from sim.studies.cars.report import car_figures, car_lines, report_section


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", help="the site file")
    add_data_arguments(parser)
    parser.add_argument("--sessions", metavar="FILE", help="a charging log")
    parser.add_argument("--from", dest="start", metavar="TIME", help="earlier rows are only history to learn from")
    parser.add_argument("--policy", choices=POLICIES, default="auto", help="how to control (default: auto)")
    add_live_flag(parser)
    add_outage_flag(parser)
    parser.add_argument("--trace", metavar="FILE", help="write every row's flows as CSV")
    parser.add_argument("--report", metavar="FILE", help="write an HTML report that compares it with other policies")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    require_writable(arguments.trace)
    require_writable(arguments.report)
    site = load_site(arguments.site)
    zone = site.site.timezone
    history = load_history(arguments, site)
    sessions = load_sessions(arguments, site)
    from_s = parse_time(arguments.start, zone) if arguments.start else None
    outages = outage_spans(arguments, zone, history, from_s)

    kind = LiveBacktest if arguments.live else Backtest
    prepare = partial(kind, site, history, from_s=from_s, sessions=sessions, outages=outages)
    test = prepare(arguments.policy)
    watcher = Watcher(test)
    rivals = ("oracle", "self", "none") if arguments.report else () if arguments.json else ("self", "none")
    note = watcher.note if arguments.report else lambda row: None
    outcomes = run_all(test, note, prepare, [policy for policy in rivals if policy != test.policy])
    runs = {policy: outcomes[policy] for policy in POLICY_NAMES if policy in outcomes}
    if arguments.trace:
        test.write_trace(arguments.trace)
    cars = car_figures(test)
    if arguments.report:
        page = backtest_report(runs, watcher)
        report_section(page, test, cars)
        page.write(arguments.report)
    if arguments.json:
        print_json(runs[test.policy].summary | cars)
    else:
        print(*_bill_lines(test, runs), *car_lines(test, cars), sep="\n")


def _bill_lines(test: Backtest, runs: dict[str, Outcome]) -> list[str]:
    costs, own = {policy: run.summary["cost"] for policy, run in runs.items()}, runs[test.policy].summary
    currency = f" {test.site.site.currency}".rstrip()
    lines = [f"{test.site.site.name}, {own['days']:.1f} days:"]
    lines += [f"  {POLICY_NAMES[policy]:26}{cost:10.2f}{currency}" for policy, cost in costs.items()]
    if test.policy not in ("none", "self"):
        saved = {rival: f"{costs[rival] - costs[test.policy]:.2f}{currency}" for rival in ("none", "self")}
        lines.append(f"Saved {saved['none']} against no control, and {saved['self']} against self-consumption.")
    if "outage_hours" in own:
        lines.append(f"In {own['outage_hours']:g} hours of outage, {own['unserved_kwh']:.1f} kWh went unserved.")
    return lines
