"""`gridling check`."""

import argparse
import sys

from edge.commandline import add_json_flag, print_json
from edge.site import load_site
from edge.site.bindings import require_bound, tick_warnings
from edge.site.currencies import currency_warnings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", help="the site file")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    site = load_site(arguments.site)
    require_bound(site, arguments.site)
    name = site.site.name
    for warning in [*currency_warnings(site), *tick_warnings(site)]:
        print(f"warning: {arguments.site}: {warning}", file=sys.stderr)
    if arguments.json:
        print_json({"valid": True, "name": name})
    else:
        print(f"{arguments.site}: {name} is valid")
