"""`gridling-sim demo`."""

import argparse
from pathlib import Path

from sim.commands.demo.home import home_demo
from sim.fleet.demo import street_demo


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("demo"), metavar="FOLDER", help="where the reports go")


def run(arguments: argparse.Namespace) -> None:
    street = street_demo(arguments.out)
    peaks_kw = [street[name]["peak_import_kw"] for name in ("alone", "together")]
    print("A street of generated homes behind one feeder, bargaining over MQTT on loopback:")
    print(
        f"  the peak falls from {peaks_kw[0]:.1f} kW to {peaks_kw[1]:.1f} kW. Report: {street['report']}\n", flush=True
    )
    home_demo(arguments.out)
