"""What the services have in common: the span that is asked for, and an answer's check."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from drivers.errors import InputError
from drivers.feeds.formats import HOUR_S, Interval, Payload, chosen_column, recognise
from drivers.feeds.query import DAY_S, KEPT_BEHIND_S, Query

Found = Iterator[tuple[str, list[Interval]]]


def price_window(query: Query, now_s: int) -> tuple[int, int]:
    hour_s = now_s - now_s % HOUR_S
    return (query.from_s, query.to_s) if query.to_s else (hour_s - KEPT_BEHIND_S, hour_s + 2 * DAY_S)


def local_days(query: Query, now_s: int, zone: str) -> list[str]:
    """The dates of a service that is asked by the day: today and tomorrow, or those of a past span."""
    first, last = (datetime.fromtimestamp(s or now_s, ZoneInfo(zone)).date() for s in (query.from_s, query.to_s))
    count = (last - first).days + 1 if query.to_s else 2
    return [(first + timedelta(days=days)).isoformat() for days in range(count)]


def checked_payload(query: Query, document: Any, now_s: int) -> Payload:
    payload = recognise(document, now_s)
    if payload is None or payload.service != query.source:
        raise InputError(f"the answer is not in the format of {query.source}")
    return payload


def read_column(query: Query, document: Any, now_s: int) -> list[Interval]:
    return [] if document is None else chosen_column(checked_payload(query, document, now_s), query.column)
