"""Finds the timed rows among an entity's attributes, or in an action's response, and reads them."""

import re
from collections.abc import Iterator
from datetime import tzinfo
from typing import Any, NamedTuple

from drivers.errors import InputError
from drivers.feeds.formats import Interval, iso_s, spans_from
from drivers.feeds.messages import UNITS
from drivers.feeds.query import OUTDOOR, PRICES, PV
from drivers.homeassistant.connection import Document
from drivers.homeassistant.readings import as_number

_STARTS = ("start", "start_time", "period_start", "startsAt", "from", "datetime", "timestamp", "time", "hour")
_ENDS = ("end", "end_time", "till")
# The usual names of a row's value, each with its unit where the name settles that.
_COLUMNS = {
    PRICES: {
        **dict.fromkeys(("price_per_kwh", "value_inc_vat", "per_kwh"), "kWh"),
        **dict.fromkeys(("price_ct_per_kwh", "price_pence_per_kwh"), "cents"),
        **dict.fromkeys(("price_eur_per_mwh", "price_gbp_per_mwh"), "MWh"),
        **dict.fromkeys(("price", "total", "value"), ""),
    },
    PV: {"pv_estimate": "kW", "watts": "W", "value": ""},
    OUTDOOR: {"temperature": "", "value": ""},
}
_CENTS = re.compile(r"(?i)(c|ct|cents?|¢|p|pence|[öø]re|snt)\.? ?/ ?kWh")


class Wanted(NamedTuple):
    """`column` and `unit` are the owner's, and may be empty."""

    gives: str
    zone: tzinfo
    column: str = ""
    unit: str = ""


def row_lists(document: Any, name: str = "") -> Iterator[tuple[str, list[Document]]]:
    """Each list of timed rows, at any depth, with the key that it stands under."""
    if isinstance(document, dict):
        for key, value in document.items():
            yield from row_lists(value, key)
    elif isinstance(document, list) and document and isinstance(document[0], dict) and _first(document[0], _STARTS):
        yield name, document


def intervals_of(rows: list[Document], wanted: Wanted, stated_unit: str) -> list[Interval]:
    """`stated_unit` is the entity's. Raises InputError."""
    start, end, columns = _first(rows[0], _STARTS), _first(rows[0], _ENDS), _COLUMNS[wanted.gives]
    column = wanted.column or _first(rows[0], columns)
    if column not in rows[0]:
        other = next((gives for gives in _COLUMNS if _first(rows[0], _COLUMNS[gives].keys() - {"value"})), None)
        remedy = f'set gives = "{other}"' if other and not wanted.column else "choose one with column"
        raise InputError(f"its rows have no {column or wanted.gives}, only {', '.join(rows[0]):.150}; {remedy}")
    unit = columns.get(column.rstrip("0123456789")) or stated_unit  # Solcast's percentiles end in digits
    try:
        spans = spans_from(_minute_s(row[start], wanted.zone) for row in rows)
        if end:
            spans = [(span[0], _minute_s(row[end], wanted.zone)) for span, row in zip(spans, rows, strict=True)]
        values = [as_number(row.get(column)) for row in rows]
    except (LookupError, ValueError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"cannot read the times of its rows: {error!s:.100}") from None
    pairs = zip(spans, values, strict=True)
    return [(*span, converted(value, wanted, unit)) for span, value in pairs if value is not None]


def converted(value: float, wanted: Wanted, unit: str) -> float:
    unit = wanted.unit or unit
    if wanted.gives == OUTDOOR and unit == "°F":
        return round((value - 32) / 1.8, 2)
    if wanted.gives == PRICES:
        return round(value * price_factor(unit), 10)
    if wanted.gives == PV and unit not in UNITS[PV]:
        raise InputError('its values are in no unit of power; give unit = "kW" or "W"')
    return round(value * UNITS[wanted.gives].get(unit, 1.0), 10)


def price_factor(unit: str) -> float:
    return UNITS[PRICES].get("cents" if _CENTS.fullmatch(unit) else unit.rpartition("/")[2].strip(), 1.0)


def _minute_s(stamp: str, zone: tzinfo) -> int:
    """Some sources begin a second late, or end a second early."""
    return round(iso_s(stamp, zone) / 60) * 60


def _first(row: Document, names: Any) -> str:
    return next((name for name in names if name in row), "")
