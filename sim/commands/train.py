"""`gridling-sim train`."""

import argparse
import os
from pathlib import Path

from drivers.errors import InputError
from edge.commandline import add_json_flag, print_json
from edge.recordings.flags import add_data_arguments
from edge.recordings.loading import load_history
from edge.site import Site
from edge.site.forecast import KIND
from edge.site.schema import build, read_toml
from sim.reports.page import require_writable
from sim.studies.train.trial import LEAST_HELD_OUT_DAYS, Trial, train


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE", help="the site file")
    add_data_arguments(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: the site's own, or network.json beside it")
    parser.add_argument("--hold-out", type=float, metavar="DAYS", help="the last days, which only test the network")
    parser.add_argument("--seed", type=int, default=0, help="of the first weights and the order of the cases")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.hold_out is not None and not LEAST_HELD_OUT_DAYS <= arguments.hold_out <= 3650:
        raise InputError(f"--hold-out must be from {LEAST_HELD_OUT_DAYS} to 3650 days")
    if arguments.seed < 0:
        raise InputError("--seed must not be negative")
    document = read_toml(arguments.site)
    table = document.pop("forecast", None)  # its file may be missing or damaged, which is why one trains
    named = table.get("network") if isinstance(table, dict) else None
    site = build(Site, document, arguments.site)
    out = arguments.out or arguments.site.parent / Path(str(named or "network.json")).expanduser()
    _require_replaceable(out)
    trial = train(site, load_history(arguments, site), arguments.hold_out, arguments.seed)
    draft = out.with_name(out.name + ".new")
    draft.write_text(trial.network.text(), encoding="utf-8")
    draft.replace(out)
    if arguments.json:
        days = {"training_days": trial.training_days, "held_out_days": trial.held_out_days}
        print_json({"file": str(out), **days, "rmse_kw": trial.errors_kw, "cost": trial.costs, "use": trial.use})
    else:
        print(*_lines(trial, site), _advice(trial, os.path.relpath(out, arguments.site.parent), named), sep="\n")


def _require_replaceable(out: Path) -> None:
    require_writable(out)
    if out.exists():
        with out.open("rb") as file:
            start = file.read(200)
        if start and KIND.encode() not in start:
            raise InputError(f"{out}: holds something other than a network; remove it, or name another with --out")


def _lines(trial: Trial, site: Site) -> list[str]:
    lines = [f"Trained on {trial.training_days:.0f} days, and tried on the {trial.held_out_days:g} after them:"]
    lines.append(f"  {'':28}{'regression':>12}{'network':>12}{'with fallback':>15}")
    for name, label in (("load", "Error in load, kW"), ("pv", "Error in PV, kW")):
        lines.append(f"  {label:28}{trial.errors_kw[name]['regression']:12.3f}{trial.errors_kw[name]['network']:12.3f}")
    label, costs = f"Bill, {site.site.currency}".rstrip(", "), list(trial.costs.values())
    return [*lines, f"  {label:28}{costs[0]:12.2f}{costs[1]:12.2f}{costs[2]:15.2f}"]


def _advice(trial: Trial, name: str, named: object) -> str:
    if trial.use == "regression":
        how = "Take [forecast] out of the site file." if named else "The site file needs no change."
        return f"Use the regression. {how} The network is in {name}."
    if named == name:
        return "Use the network. The controller reads it at its next start."
    return f"Use the network. Put this in the site file:\n\n[forecast]\nnetwork = '{name}'"
