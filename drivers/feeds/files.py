"""Reads a feed's file."""

from drivers.errors import InputError
from drivers.feeds.formats import Interval
from drivers.feeds.query import KEPT_AHEAD_S, KEPT_BEHIND_S, OUTDOOR, PRICES, PV, Query
from drivers.files import Options, read_series
from drivers.files.units import CELSIUS, KW, PRICE

_WANTED_UNITS = {PRICES: PRICE, PV: KW, OUTDOOR: CELSIUS}
_READER_UNITS = {"kWh": "EUR/kWh", "MWh": "EUR/MWh", "cents": "ct/kWh", "kW": "kW", "W": "W", "C": "°C"}


def read_file(query: Query, now_s: int) -> list[Interval]:
    options = Options(timezone=query.timezone, column=query.column or None, unit=_READER_UNITS.get(query.unit))
    series = read_series(query.path, options)
    if series.unit != _WANTED_UNITS[query.gives]:
        raise InputError(f"{query.path}: {series.name} is in {series.unit}, but the feed gives {query.gives}")
    from_s, to_s = (query.from_s, query.to_s) if query.to_s else (now_s - KEPT_BEHIND_S, now_s + KEPT_AHEAD_S)
    near = (series.end_s > from_s) & (series.start_s < to_s)
    rows = zip(series.start_s[near], series.end_s[near], series.values[near], strict=True)
    return [(int(start_s), int(end_s), float(value)) for start_s, end_s, value in rows]
