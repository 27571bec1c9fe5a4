"""Saved JSON: the answers of price and forecast services, SolarEdge's, and plain lists of records."""

import json
import re
from collections.abc import Sequence
from typing import Any, BinaryIO

from drivers.errors import InputError
from drivers.feeds.formats import Interval, Payload, recognise
from drivers.files.channels import Channel, ready_channel
from drivers.files.options import Options
from drivers.files.units import CELSIUS
from drivers.text import decode, unfenced

MAX_JSON_BYTES = 64 << 20
_EARLIEST_S = 365 * 86400  # seconds that are taken for milliseconds land before this
_MARKETS = ("energy-charts", "awattar", "nordpool", "energi-data-service")
_SOLAREDGE_KEYS = ("energy", "power", "energyDetails", "powerDetails")


def is_json(head: bytes) -> bool:
    return re.match(r'(\s|//.*\n)*(\{\s*["}/]|\[\s*[{\[\]])', unfenced(decode(head[:1000]))) is not None


def read_json(file: BinaryIO, path: str) -> Payload | list[list[str]]:
    """A service's answer, or else the records of a table, with its header first."""
    raw = file.read(MAX_JSON_BYTES + 1)
    if len(raw) > MAX_JSON_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_JSON_BYTES >> 20} MiB for JSON")
    try:
        document = json.loads(unfenced(decode(raw)))
        found = recognise(document) or _records(_solaredge_rows(document) or document)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not found:
        raise InputError(f"{path}: JSON of no known price or forecast service; save the data as CSV")
    return found


def _solaredge_rows(document: Any) -> list[dict[str, Any]]:
    """The monitoring service gives the production alone, or a list of values for each of the site's meters."""
    body = next((document[key] for key in _SOLAREDGE_KEYS if key in document), 0) if type(document) is dict else 0
    if not (isinstance(body, dict) and "timeUnit" in body):
        return []
    rows: dict[tuple[str, int], dict[str, Any]] = {}
    try:
        for meter in body.get("meters") or [body]:
            kind = "energy" if "energy" in document else "power"
            name, passes = f"{meter.get('type', f'Production {kind}')} ({body['unit']})", dict[str, int]()
            for reading in meter["values"]:
                date = reading["date"]
                passes[date] = passes.get(date, 0) + 1  # an hour comes twice in autumn
                rows.setdefault((date, passes[date]), {"start": date})[name] = reading.get("value")
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"looks like SolarEdge data, but: {error!r:.100}") from None
    return list(rows.values())


def _records(rows: Any) -> list[list[str]]:
    if isinstance(rows, dict):  # such as {"count": 48, "results": [...]}
        rows = max((value for value in rows.values() if isinstance(value, list)), key=len, default=None)
    if not (isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows)):
        return []
    names = list({name: 0 for row in rows for name, value in row.items() if not isinstance(value, dict | list)})
    if len(names) > 100:
        return []
    return [names, *(["" if row.get(name) is None else str(row[name]) for name in names] for row in rows)]


def payload_channels(payload: Payload, path: str, options: Options) -> list[Channel]:
    """The service's default column comes first."""
    if not payload.columns:
        raise InputError(f"{path}: this {payload.service} answer holds no values")
    if min(intervals[0][0] for intervals in payload.columns.values()) < _EARLIEST_S:
        raise InputError(f"{path}: its times fall in 1970; {payload.service} counts them in another unit")
    columns: list[tuple[str, str, Sequence[Interval]]] = [(k, payload.unit, v) for k, v in payload.columns.items()]
    columns += [("outdoor_c", CELSIUS, payload.outdoor_c)] if payload.outdoor_c else []
    traits: dict[str, Any] = {"market": payload.service in _MARKETS, "currency": payload.currency}
    return [
        ready_channel(name, unit, intervals, options, default=number == 0, **traits)
        for number, (name, unit, intervals) in enumerate(columns)
    ]
