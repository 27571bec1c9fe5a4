"""The flags that say how to read data files, shared by `series`, `plan` and `backtest`."""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from drivers.errors import InputError
from drivers.files import Options, Source
from drivers.files.options import DATE_ORDERS, DECIMAL_MARKS, STAMPS
from drivers.files.quantities import UNITS

_READER_FLAGS: dict[str, tuple[str, Iterable[str], str]] = {  # placeholder, choices, help
    "column": ("NAME", (), "a header's text, or some words of it; A+B adds two columns"),
    "unit": ("UNIT", (), "W, kW, Wh, kWh, 'kWh counter', 'kWh per row', EUR/kWh, ct/kWh, EUR/MWh ..."),
    "timezone": ("ZONE", (), "the zone of times without an offset, such as Europe/Berlin, UTC or +01:00"),
    "dates": ("ORDER", DATE_ORDERS, "how to read 01/02/2024: day-first, month-first or year-first"),
    "decimal": ("MARK", DECIMAL_MARKS, "the decimal mark, where the file leaves it open: point or comma"),
    "stamps": ("EDGE", STAMPS, "whether a row's time is the start or the end of its interval"),
    "encoding": ("NAME", (), "the code page of a file that is neither Unicode nor Western, such as cp1251"),
}
_FILE_FLAGS = {
    "load": "the home's consumption",
    "pv": "PV generation",
    "import": "what the meter took from the grid",
    "export": "what the meter fed into the grid",
    "buy": "import prices",
    "sell": "export prices",
    "wholesale": "market prices, which the formulas of the site's [[feed]] turn into import and export prices",
    "outdoor": "the outdoor temperature",
    "pv_forecast": "a weather service's forecast of the PV",
}


def add_reader_arguments(parser: argparse.ArgumentParser, per_quantity: bool = False) -> None:
    scope = f"QUANTITY= limits an option to one of {', '.join(UNITS)}, as in --unit pv=W." if per_quantity else None
    group = parser.add_argument_group("what a file does not say itself", scope)
    for name, (placeholder, _, text) in _READER_FLAGS.items():
        placeholder = "[QUANTITY=]" * per_quantity + placeholder
        group.add_argument(f"--{name}", dest=f"file_{name}", action="append", metavar=placeholder, help=text)


def add_data_arguments(parser: argparse.ArgumentParser, optional: bool = False) -> None:
    text = "a file of load and PV, or of import and export; prices optional. Or home-assistant[:DAYS], its recorder"
    parser.add_argument("data", nargs="?" if optional else None, metavar="DATA", help=text)
    group = parser.add_argument_group("series in files of their own")
    for quantity, text in _FILE_FLAGS.items():
        group.add_argument(f"--{quantity.replace('_', '-')}", dest=f"{quantity}_file", metavar="FILE", help=text)
    group.add_argument("--fetch-prices", action="store_true", help="ask the site's [[feed]] for the prices of the past")
    group.add_argument("--step-minutes", type=float, metavar="N", help="average all series over rows of this length")
    add_reader_arguments(parser, per_quantity=True)


def reader_options(arguments: argparse.Namespace, **defaults: Any) -> Options:
    scoped: dict[str, dict[str, Any]] = defaultdict(dict, {"": defaults})
    for name, (_, choices, _) in _READER_FLAGS.items():
        for text in getattr(arguments, f"file_{name}") or ():
            quantity, _, value = text.partition("=")
            if not (value and quantity in UNITS and "data" in arguments):
                quantity, value = "", text
            if choices and value not in choices:
                raise InputError(f"--{name}: {text!r} is not one of {', '.join(choices)}")
            scoped[quantity][name] = value
    for quantity in _FILE_FLAGS:
        if path := getattr(arguments, f"{quantity}_file", None):
            scoped[quantity]["path"] = path
    return Options(**scoped.pop(""), sources={quantity: Source(**own) for quantity, own in scoped.items()})


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
