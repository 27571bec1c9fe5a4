"""Lenient access to what a charger sends. Few keep to the schemas, and one odd field must not lose a message."""

import math
from collections.abc import Generator
from datetime import UTC, datetime
from typing import Any, NamedTuple

Payload = dict[str, Any]


class Request(NamedTuple):
    action: str
    payload: Payload


# Yields a request, or None while it has nothing to ask. It is sent the reply: {} for an error, None for no answer.
Duty = Generator[Request | None, Payload | None, None]


def table(raw: Any) -> Payload:
    return raw if isinstance(raw, dict) else {}


def tables(raw: Any) -> list[Payload]:
    return [item for item in raw if isinstance(item, dict)] if isinstance(raw, list) else []


def number(raw: Any) -> float | None:
    try:
        value = float(raw)
    except (TypeError, ValueError, OverflowError):
        return None
    return value if math.isfinite(value) else None


def text(raw: Any) -> str:
    """Short and printable, since it may reach a log."""
    return "".join(filter(str.isprintable, raw[:200])).strip() if isinstance(raw, str) else ""


def accepted(reply: Payload | None) -> bool:
    return table(reply).get("status") == "Accepted"


def stamp(time_s: float) -> str:
    return datetime.fromtimestamp(round(time_s), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def stamp_s(raw: Any) -> float | None:
    try:
        moment = datetime.fromisoformat(raw)
    except (TypeError, ValueError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if 1970 <= moment.year < 2200 else None
