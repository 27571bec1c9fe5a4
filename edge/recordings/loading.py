"""Loads the recording that a command line names, and says what was made of it."""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.files import History, Options, Series, Session, read_history, read_sessions
from drivers.files.findings import Findings
from drivers.files.gather import gather, gather_extras
from drivers.files.history import history_of
from drivers.files.quantities import UNITS
from drivers.files.sessions import for_cars
from edge.recordings.account import account_lines, on_rows
from edge.recordings.doubts import doubts
from edge.recordings.flags import print_notes, reader_options
from edge.recordings.prices import apply_formulas, doubts_of_files, fetch_prices
from edge.site import Site


def load_history(arguments: argparse.Namespace, site: Site, lone_step_s: int = 3600) -> History:
    """With the site's prices, after an account on standard error. `lone_step_s` is the length of a file's only row."""
    options = _options(arguments, site, lone_step_s)
    found = _recorded(arguments.data, site, options) if _is_recorder(arguments) else gather(arguments.data, options)
    warnings = _settle_prices(found, site, options, arguments.fetch_prices)
    history = history_of(found, options.step_s)
    rows = on_rows(found, history)
    print(*account_lines(found, history, rows, site.site.timezone), sep="\n", file=sys.stderr)
    print_notes(history.notes)
    for warning in (*warnings, *doubts(found, history, rows, site)):
        print(f"warning: {warning}", file=sys.stderr)
        history.notes.append(warning)
    return history


def load_member(path: Path, site: Site) -> History:
    """One home of many, of which only the warnings are printed."""
    found = gather(path, Options(timezone=site.site.timezone))
    history = history_of(found)
    for warning in (*doubts_of_files(found, site, set()), *doubts(found, history, on_rows(found, history), site)):
        print(f"warning: {path}: {warning.partition('; ')[0]}", file=sys.stderr)  # the remedies are flags
    return history


def load_flows(arguments: argparse.Namespace, site: Site) -> History:
    """To learn from: nothing is billed, and the recorder's gaps stay NaN."""
    if _is_recorder(arguments):
        from edge.recordings.recorder import days_in, read_recorder

        history = read_recorder(site, int(time.time()), days_in(arguments.data))
    else:
        history = read_history(arguments.data, _options(arguments, site, 3600))
    print_notes(history.notes)
    return history


def load_sessions(arguments: argparse.Namespace, site: Site) -> list[Session]:
    """The log of --sessions, if any, read with the same --timezone, --dates, --decimal and --encoding as the data."""
    if not arguments.sessions:
        return []
    options, notes = reader_options(arguments, timezone=site.site.timezone), list[str]()
    sessions = read_sessions(arguments.sessions, options.timezone, options, notes)
    kwh = sum(session.energy_kwh for session in sessions)
    told = f"{len(sessions):,} sessions with {kwh:,.1f} kWh, which come on top of the load"
    print(f"{arguments.sessions} has {told}.", file=sys.stderr)
    print_notes(notes)
    return for_cars(sessions, [car.name for car in site.ev])


def _options(arguments: argparse.Namespace, site: Site, lone_step_s: int) -> Options:
    minutes = arguments.step_minutes
    if minutes is not None and not 1 <= minutes * 60 <= 86400:
        raise InputError(f"--step-minutes: {minutes:g} is not between a second and a day")
    step_s = None if minutes is None else round(minutes * 60)
    return reader_options(arguments, timezone=site.site.timezone, lone_step_s=lone_step_s, step_s=step_s)


def _is_recorder(arguments: argparse.Namespace) -> bool:
    return str(arguments.data).partition(":")[0] == "home-assistant"


def _recorded(data: str, site: Site, options: Options) -> Findings:
    from edge.recordings.recorder import days_in, read_recorder, without_gaps

    found = gather_extras(data, options)
    history = without_gaps(read_recorder(site, int(time.time()), days_in(data)))
    start_s = history.start_s + history.step_s * np.arange(len(history))
    for name, values in (("load", history.load_kw), ("pv", history.pv_kw), ("outdoor", history.outdoor_c)):
        if values is not None and name not in found.series:
            found.series[name] = Series(name, UNITS[name], start_s, start_s + history.step_s, values)
            found.origins[name] = "Home Assistant's recorder"
    found.notes += history.notes
    return found


def _settle_prices(found: Findings, site: Site, options: Options, fetch: bool) -> list[str]:
    """Prices that a flag names come first, then the market's or the feed's, and then columns that the data has."""
    named = {name for name, source in options.sources.items() if source.path or source.column}
    before, warnings = dict(found.series), []
    if fetch and "wholesale" in named:
        raise InputError("--fetch-prices and --wholesale both give the market's prices; leave one out")
    if fetch:
        fetch_prices(found, site, named)
    elif "wholesale" in named:
        warnings = apply_formulas(found, site, named)
    made = {name for name, series in found.series.items() if series is not before.get(name)}
    for name in sorted(made & before.keys()):
        found.unused.setdefault(found.where, []).append(before[name].name)
    return [*warnings, *doubts_of_files(found, site, made)]
