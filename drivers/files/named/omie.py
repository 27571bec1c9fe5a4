"""The daily price files of OMIE, the Iberian market. Their periods are numbered on from midnight in Madrid."""

import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from drivers.errors import InputError
from drivers.files.channels import Channel, ready_channel
from drivers.files.numbers import parse_number
from drivers.files.options import Options
from drivers.files.units import PRICE, unit_in

_MADRID = ZoneInfo("Europe/Madrid")
_TITLE = re.compile(r"\s*OM(IE|EL)\W+Mercado")
_SYSTEMS = {"Europe/Madrid": "español", "Europe/Lisbon": "portugués"}
_LISTED = ("Precio portugués (EUR/MWh)", "Precio español (EUR/MWh)")  # the columns of marginalpdbc


def is_omie(records: list[list[str]]) -> bool:
    return any(cells and (_TITLE.match(cells[0]) or cells[0].startswith("MARGINALPDBC")) for cells in records[:5])


def omie_channels(records: Iterable[tuple[int, list[str]]], path: str, options: Options) -> list[Channel]:
    """The report has a row for each series, and marginalpdbc a row for each period. Days may follow one another."""
    prices: dict[str, dict[datetime, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
    day = None
    for line, cells in records:
        first = cells[0].strip() if cells else ""
        try:
            if _TITLE.match(first):
                day = datetime.strptime(cells[3].strip(), "%d/%m/%Y").replace(tzinfo=_MADRID)
            elif re.fullmatch(r"\d{4}", first):
                listed_day = datetime(int(first), int(cells[1]), int(cells[2]), tzinfo=_MADRID)
                for name, cell in zip(_LISTED, cells[4:6], strict=True):
                    prices[name][listed_day][int(cells[3])] = parse_number(cell, "," if "," in cell else ".")
            elif day and (unit := unit_in(first)) and unit.gives == PRICE:
                filled = enumerate(filter(str.strip, cells[1:]))
                prices[first][day] = {n: parse_number(cell, "," if "," in cell else ".") for n, cell in filled}
        except (ValueError, IndexError) as error:
            raise InputError(f"{path}, line {line}: not as OMIE writes it: {error!s:.100}") from None
    own = _SYSTEMS.get(options.timezone or "", "neither")
    return [
        ready_channel(name, PRICE, _intervals(days, name, path), options, _MADRID, market=True, default=own in name)
        for name, days in prices.items()
    ]


def _intervals(days: dict[datetime, dict[int, float]], name: str, path: str) -> list[tuple[int, int, float]]:
    rows, unit = [], unit_in(name)
    assert unit
    for day, periods in sorted(days.items()):
        first_s, last_s = int(day.timestamp()), int((day + timedelta(days=1)).timestamp())
        step_s = (last_s - first_s) // max(len(periods), 1)
        if step_s not in (900, 3600):
            raise InputError(f"{path}: {name}: {len(periods)} prices do not fill {day:%Y-%m-%d}")
        starts_s = range(first_s, last_s, step_s)
        rows += [(s, s + step_s, periods[n] * unit.scale) for s, n in zip(starts_s, sorted(periods), strict=True)]
    return rows
