"""`gridling series`."""

import argparse
import json
from collections.abc import Iterator

from drivers.files import Series, read_series
from drivers.files.series import spell_span
from drivers.files.units import KW
from drivers.files.zones import spell
from edge.commandline import add_json_flag
from edge.recordings.flags import add_reader_arguments, print_notes, reader_options

_BATCH_ROWS = 4096
_SHOWN_ROWS = 5  # at each end


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a CSV file, an .xlsx workbook or a service's JSON")
    add_json_flag(parser)
    add_reader_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    series = read_series(arguments.file, reader_options(arguments))
    print_notes(series.notes)
    if arguments.json:
        _print_json(series)
    else:
        _print_summary(series)


def _rows(series: Series, rows: slice) -> Iterator[tuple[str, float, float]]:
    columns = (column[rows].tolist() for column in (series.start_s, series.end_s, series.values))
    for start_s, end_s, value in zip(*columns, strict=True):
        # Twelve digits hide the noise of converting units.
        yield spell(start_s, series.zone), (end_s - start_s) / 60, float(f"{value:.12g}") + 0.0


def _print_json(series: Series) -> None:
    """In batches, since years of minute rows would take gigabytes as one object."""
    print(f'{{"unit": {json.dumps(series.unit)}, "rows": [', end="")
    for first in range(0, len(series), _BATCH_ROWS):
        rows = [
            {"start": start, "minutes": int(minutes) if minutes.is_integer() else minutes, "value": value}
            for start, minutes, value in _rows(series, slice(first, first + _BATCH_ROWS))
        ]
        print(", " * (first > 0) + json.dumps(rows)[1:-1], end="")
    print("]}")


def _print_summary(series: Series) -> None:
    minutes, values = series.minutes, series.values
    lengths = " to ".join(dict.fromkeys(spell_span(60 * length) for length in (minutes.min(), minutes.max())))
    total = float((values * minutes).sum())
    print(f"{series.name}: {len(series):,} row{'s' * (len(series) > 1)} of {lengths}")
    print(f"from {spell(series.start_s[0], series.zone)} to {spell(series.end_s[-1], series.zone)}")
    print(
        f"mean {total / minutes.sum():.5g}, lowest {values.min():.5g}, highest {values.max():.5g} {series.unit}", end=""
    )
    print(f"; {total / 60:,.3f} kWh in all" if series.unit == KW else "")
    print(f"\n{'start':<25} {'minutes':>8} {series.unit:>10}")
    short = len(series) <= 2 * _SHOWN_ROWS
    for rows in [slice(None)] if short else [slice(_SHOWN_ROWS), slice(-_SHOWN_ROWS, None)]:
        print("...\n" if rows.start else "", end="")
        for start, length, value in _rows(series, rows):
            print(f"{start:<25} {length:>8.4g} {value:>10.5g}")
