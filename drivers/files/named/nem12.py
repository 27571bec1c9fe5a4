"""NEM12, Australia's format for meter data: a 200 record names a channel, and each 300 record is one of its days."""

import math
import re
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone

from drivers.errors import InputError
from drivers.files.channels import Channel, ready_channel
from drivers.files.numbers import parse_number
from drivers.files.options import Options
from drivers.files.units import KW

_WAYS = {"E": "import", "B": "export"}  # by the first letter of the channel's suffix
_KWH = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3}


def is_nem12(records: list[list[str]]) -> bool:
    marks = [cells[0].strip() for cells in records if len(cells) > 8]
    return "200" in marks and any(re.match(r"300,\d{8},", ",".join(cells)) for cells in records)


def nem12_channels(records: Iterable[tuple[int, list[str]]], path: str, options: Options) -> list[Channel]:
    """Days keep to the market's time, which has no summer. A day that is sent again replaces the first."""
    days: dict[tuple[str, str], dict[int, list[float]]] = {}
    zone, key, kwh, minutes = timezone(timedelta(hours=10)), ("", ""), 0.0, 0
    for line, cells in records:
        mark = cells[0].strip() if cells else ""
        try:
            if mark == "100" and "WPNTKS" in cells:  # Western Power, outside the national market
                zone = timezone(timedelta(hours=8))
            elif mark == "200":
                key, minutes = (cells[1].strip(), cells[4].strip().upper()), int(_number(cells[8]))
                kwh = _KWH.get(cells[7].strip().lower(), 0.0) if key[1][:1] in _WAYS else 0.0
            elif mark == "300" and kwh:
                day_s = int(datetime.strptime(cells[1].strip(), "%Y%m%d").replace(tzinfo=zone).timestamp())
                days.setdefault(key, {})[day_s] = [value * kwh * 60 / minutes for value in _day(cells[2:], minutes)]
        except (ValueError, IndexError) as error:
            raise InputError(f"{path}, line {line}: a damaged NEM12 record: {error!s:.100}") from None
    channels = []
    for (meter, suffix), by_day in days.items():
        rows = [
            (day_s + n * 86400 // len(day), day_s + (n + 1) * 86400 // len(day), kw)
            for day_s, day in sorted(by_day.items())
            for n, kw in enumerate(day)
        ]
        way = _WAYS[suffix[0]]
        channels.append(ready_channel(f"{meter} {suffix} {way}", KW, rows, options, zone, quantity=way, part_of=meter))
    return channels


def _number(cell: str) -> float:
    try:
        return parse_number(cell, "," if "," in cell else ".")
    except ValueError:
        raise ValueError(f"{cell!r:.40} is not a number") from None


def _day(cells: list[str], minutes: int) -> list[float]:
    if minutes <= 0 or 1440 % minutes:
        raise ValueError(f"{minutes} minutes do not divide a day")
    count = 1440 // minutes
    quality = cells[count].strip() if len(cells) > count else ""
    if len(cells) < count or quality[:1].isdigit():
        raise ValueError(f"a day needs {count} values")
    values = list(map(_number, cells[:count]))
    return [math.nan] * count if quality == "N" else values  # N: no data, written as zeros
