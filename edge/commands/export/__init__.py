"""`gridling export`."""

import argparse
import sys
import time

from edge.commandline import add_json_flag, print_json
from edge.commands.export.document import board_document
from edge.site import load_site


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", help="the site file")
    add_json_flag(parser)  # as everywhere, though the output is JSON anyway


def run(arguments: argparse.Namespace) -> None:
    document, notes = board_document(load_site(arguments.site), int(time.time()))
    for note in notes:
        print(f"{arguments.site}: {note}", file=sys.stderr)
    print_json(document)
