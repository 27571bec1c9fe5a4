"""`gridling-sim restore`."""

import argparse

from drivers.errors import InputError
from edge.commandline import add_json_flag, print_json
from sim.reports.page import require_writable
from sim.studies.restore.report import HEADER, findings, opening, table_rows, write_report
from sim.studies.restore.result import run_study
from sim.studies.restore.study import load_study


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", help="the study file: feeder, homes, outage and generators")
    parser.add_argument(
        "--seconds", type=float, default=180.0, help="stop solving after this long, and state the gap (default: 180)"
    )
    parser.add_argument("--report", metavar="FILE", help="write an HTML report")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    if not 0 < arguments.seconds <= 86400:
        raise InputError("--seconds must be above 0 and at most 86400")
    require_writable(arguments.report)
    result = run_study(load_study(arguments.study), arguments.seconds)
    if arguments.report:
        write_report(result, arguments.report)
    summary = result.summary()
    if arguments.json:
        print_json(summary)
        return
    print(opening(summary))
    for row in (HEADER, *table_rows(summary)):
        print(*(cell.rjust(max(len(title), 7)) for cell, title in zip(row, HEADER, strict=True)), sep="  ")
    print(*findings(summary), sep="\n")
