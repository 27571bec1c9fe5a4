"""Kinds of value that several tables share: names, clock times, local-time windows and rates."""

import datetime
import re
from typing import Any

from edge.site.dates import date_rules
from edge.site.schema import Table, key, suggestion

DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MAX_KW = 1e5
MAX_PRICE = 1e6
SLOT_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)


def clock_minutes(raw: Any) -> int:
    """Minutes after local midnight, from "16:00" or a TOML time."""
    if isinstance(raw, datetime.time):
        return raw.hour * 60 + raw.minute
    match = re.fullmatch(r"(\d{1,2}):([0-5]\d)(:00)?", raw.strip()) if isinstance(raw, str) else None
    if not match or int(match[1]) * 60 + int(match[2]) > 1440:
        raise ValueError(f'must be a time of day such as "16:00", not {raw!r:.40}')
    return int(match[1]) * 60 + int(match[2])


def weekday_numbers(raw: Any) -> list[int]:
    """Days counted from Monday as 0, from names such as "mon", "Friday", "weekdays" or "weekend"."""
    spellings = {"weekdays": [0, 1, 2, 3, 4], "weekend": [5, 6]}
    for number, name in enumerate(DAY_NAMES):
        spellings[name[:3]] = spellings[name] = [number]
    days: set[int] = set()
    for word in raw if isinstance(raw, list) else [raw]:
        if str(word).lower() not in spellings:
            raise ValueError(f"unknown day {word!r:.40}; {suggestion(str(word), spellings)}")
        days.update(spellings[str(word).lower()])
    return sorted(days)


def checked_name(raw: Any) -> Any:
    if isinstance(raw, str) and not (raw.strip() and len(raw) <= 64 and raw.isprintable()):
        raise ValueError("must be 1 to 64 printable characters")
    return raw


def name_key(*default: str) -> Any:
    return key(*default, parse=checked_name, hint='for example name = "home"')


def power_key(*default: float | None) -> Any:
    return key(*default, low=0, high=MAX_KW, hint="give it in kW")


def fraction_key(*default: float | None) -> Any:
    return key(*default, low=0, high=1, hint="give a fraction: 0.2 is 20%")


class Window(Table):
    """A stretch of local time. It wraps past midnight when it ends before it starts; empty lists mean always."""

    from_minute: int = key(0, spelled="from", parse=clock_minutes)
    to_minute: int = key(1440, spelled="to", parse=clock_minutes)
    weekdays: tuple[int, ...] = key((), parse=weekday_numbers)
    months: tuple[int, ...] = key((), low=1, high=12, hint="list months by number, as in [11, 12, 1]")


class Dated(Window):
    """A window of the bill. It may name its days, and takes a holiday for a Sunday."""

    dates: tuple[tuple[int, ...], ...] = key((), parse=date_rules)
    holidays: tuple[tuple[int, ...], ...] = key((), parse=date_rules)


class Rate(Dated):
    price: float = key(low=-MAX_PRICE, high=MAX_PRICE, hint="give the price per kWh")


def _as_windows(raw: Any) -> Any:
    if isinstance(raw, list):
        return raw
    if type(raw) not in (int, float):
        raise ValueError(f"must be a number or a list of windows, not {raw!r:.40}")
    return [{"price": raw}]


def rates_key(default_price: float) -> Any:
    """A price per kWh: one number, or windows of which the first match wins."""
    return key((Rate(price=default_price),), parse=_as_windows)
