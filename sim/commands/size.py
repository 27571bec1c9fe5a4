"""`gridling-sim size`."""

import argparse
from dataclasses import asdict
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from edge.commandline import add_json_flag, print_json
from edge.recordings.flags import add_data_arguments, print_notes
from edge.recordings.loading import load_history, load_sessions
from edge.site import load_site
from edge.site.schema import read_toml
from sim.fleet.community import load_community
from sim.reports.page import require_writable
from sim.studies.size import report
from sim.studies.size.home import Home, home_from
from sim.studies.size.money import Size, Terms
from sim.studies.size.shared import pooled, shared_study
from sim.studies.size.study import study
from sim.studies.size.trials import processes

_MONEY, _YEARS = (0, 1e9), (1, 100)
_TERMS = {
    "pv_cost": (_MONEY, "for each kW of PV"),
    "pv_fixed_cost": (_MONEY, "for installing any PV"),
    "battery_cost": (_MONEY, "for each kWh of battery"),
    "power_cost": (_MONEY, "for each kW of battery power"),
    "battery_fixed_cost": (_MONEY, "for installing any battery"),
    "years": (_YEARS, "the years to count"),
    "pv_years": (_YEARS, "the life of the PV"),
    "battery_years": (_YEARS, "the life of the battery"),
    "discount_rate": ((0, 0.5), "0.04 is 4%% a year"),
    "price_growth": ((-0.2, 0.5), "of the tariff, each year"),
    "fade": ((0, 0.2), "of the saving each year, as the equipment ages"),
    "upkeep": ((0, 0.5), "each year, as a fraction of the price"),
}
_LIMITS = {"max_pv_kw": 15.0, "max_battery_kwh": 40.0, "max_battery_kw": 15.0}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", help="the site file; or a community file, without DATA")
    add_data_arguments(parser, optional=True)
    parser.add_argument("--sessions", metavar="FILE", help="a charging log")
    parser.add_argument("--keep-pv", action="store_true", help="the site's PV is already paid for; size what to add")
    parser.add_argument("--thorough", action="store_true", help="backtest every size on all the data, which is slow")
    parser.add_argument("--report", metavar="FILE", help="write an HTML report")
    add_json_flag(parser)
    group = parser.add_argument_group("costs, in the tariff's currency, and limits for each home")
    for name, default in (asdict(Terms()) | _LIMITS).items():
        text = _TERMS[name][1] if name in _TERMS else "the most to buy"
        group.add_argument(_flag(name), type=type(default), default=default, metavar="N", help=f"{text} ({default:g})")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def run(arguments: argparse.Namespace) -> None:
    require_writable(arguments.report)
    for name in (*_TERMS, *_LIMITS):
        low, high = _TERMS[name][0] if name in _TERMS else (0, 1e4)
        if not low <= getattr(arguments, name) <= high:
            fraction = "; give a fraction: 0.04 is 4%" * (high < 1)
            raise InputError(f"{_flag(name)}: {getattr(arguments, name):g} is not from {low:g} to {high:g}{fraction}")
    terms = Terms(**{name: getattr(arguments, name) for name in _TERMS})
    most = Size(*(getattr(arguments, name) for name in _LIMITS))
    notes: list[str] = []
    whole, members = _home(arguments, notes) if arguments.data else _community(arguments, notes)
    if members or not whole.history.pv_kw.any():
        most = most._replace(pv_kw=0.0)
    notes = list(dict.fromkeys(notes))
    print_notes(notes)
    with processes() as pool:
        shared = shared_study(whole, members, terms, most, pool, arguments.thorough) if members else None
        result = shared.together if shared else study(whole, terms, most, pool, arguments.thorough)
    if arguments.report:
        report.report(result, shared, notes).write(arguments.report)
    if arguments.json:
        print_json((shared or result).as_json() | {"terms": asdict(terms)})
        return
    if shared:
        header, rows = report.share_table(shared)
        print(*report.shared_answer(shared), *_aligned([header, *rows]), sep="\n")
    else:
        print(*report.answer(result), report.comparison(result), sep="\n")
    print(report.assumptions(terms, most.pv_kw > 0))


def _home(arguments: argparse.Namespace, notes: list[str]) -> tuple[Home, list[Home]]:
    site = load_site(arguments.site)
    history = load_history(arguments, site)
    sessions = load_sessions(arguments, site)
    if history.pv_kw.max() <= 0 and arguments.max_pv_kw:
        notes.append("the data has no PV, so only a battery is sized; give a nearby array's output with --pv")
    return home_from(site, history, sessions, arguments.keep_pv, notes), []


def _community(arguments: argparse.Namespace, notes: list[str]) -> tuple[Home, list[Home]]:
    if "member" not in read_toml(Path(arguments.site)):
        raise InputError(f"{arguments.site}: give DATA after a site file, or a community file with [[member]] tables")
    community, members = load_community(arguments.site)
    homes = [home_from(member.site, member.history, member.sessions, True, notes) for member in members]
    if not all(np.allclose(home.prices(), homes[0].prices()) for home in homes):
        notes.append(f"the members' prices differ; together they pay those of {members[0].name}")
    return pooled(community, homes), homes


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
