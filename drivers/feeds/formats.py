"""Reads the JSON of each service, whether just fetched or saved to a file, into intervals in our units."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from drivers.errors import InputError

Interval = tuple[int, int, float]  # start and end in UTC seconds, and the mean between them
Columns = dict[str, list[Interval]]

PRICE, POWER, IRRADIANCE = "per kWh", "kW", "W/m2"
HOUR_S = 3600
OPEN_END_S = 48 * HOUR_S  # how long a rate without an end is taken to hold
_LAST_TIME_S = 2**32
_LIST = "[]"  # the key under which an answer that is a bare list is read


class Payload(NamedTuple):
    """Columns in time order, all in `unit`. The first is the default. `service` is a feed's `source`."""

    unit: str
    columns: Columns
    service: str = ""
    outdoor_c: Sequence[Interval] = ()
    currency: str = ""  # where all columns have one that is known


def recognise(document: Any, now_s: int = 0) -> Payload | None:
    """None for JSON of no known service. Raises InputError, without a file name, for one that is known but broken.

    A rate without an end lasts two days from its start, or from `now_s` if that is later.
    """
    if isinstance(document, list):
        document = {_LIST: document}
    if not isinstance(document, dict):
        return None
    for service, (marked, read) in _FORMATS.items():
        if not marked(document):
            continue
        try:
            payload = read(document, now_s)
        except KeyError as error:
            raise InputError(f"looks like {service} data, but {error} is missing") from None
        except (ValueError, TypeError, AttributeError, IndexError, OverflowError) as error:
            raise InputError(f"looks like {service} data, but: {error!s:.200}") from None
        return payload._replace(service=service, columns={k: v for k, v in payload.columns.items() if v})
    return None


def chosen_column(payload: Payload, name: str = "") -> list[Interval]:
    """The named column, or the default one. Nothing where the payload is empty."""
    if name and payload.columns and name not in payload.columns:
        raise InputError(f"there is no {name!r:.60} in the data, only {', '.join(payload.columns)}")
    return payload.columns.get(name) or next(iter(payload.columns.values()), [])


def _energy_charts(document: Any, _: int) -> Payload:
    starts = [epoch_s(stamp) for stamp in document["unix_seconds"]]
    per_kwh = _per_kwh(document.get("unit"))
    return Payload(PRICE, {"price": _column(spans_from(starts), document["price"], per_kwh)}, currency="EUR")


def _awattar(document: Any, _: int) -> Payload:
    rows = document["data"]
    spans = [(epoch_s(row["start_timestamp"] / 1000), epoch_s(row["end_timestamp"] / 1000)) for row in rows]
    per_kwh = _per_kwh(rows[0].get("unit") if rows else None)
    prices = _column(spans, [row["marketprice"] for row in rows], per_kwh)
    return Payload(PRICE, {"marketprice": prices}, currency="EUR")


def _nordpool(document: Any, _: int) -> Payload:
    rows = document.get("multiAreaEntries") or document.get("multiIndexEntries") or []
    spans = [(iso_s(row["deliveryStart"]), iso_s(row["deliveryEnd"])) for row in rows]
    areas = dict.fromkeys(area for row in rows for area in row["entryPerArea"])
    columns = {area: _column(spans, [row["entryPerArea"].get(area) for row in rows], 1e-3) for area in areas}
    return Payload(PRICE, columns, currency=str(document.get("currency", ""))[:3])


def _tibber(document: Any, _: int) -> Payload:
    """The first home's columns are total, energy and tax; every home's total also goes by its id."""
    viewer = document["data"]["viewer"]
    columns: Columns = {}
    for home in viewer.get("homes") or [viewer.get("home") or {}]:
        days = (home.get("currentSubscription") or {}).get("priceInfo") or {}
        rows = [*(days.get("today") or ()), *(days.get("tomorrow") or ())]
        spans = spans_from([iso_s(row["startsAt"]) for row in rows])
        parts = {part: _column(spans, [row.get(part) for row in rows]) for part in ("total", "energy", "tax")}
        if rows and not any(columns.values()):
            columns = parts
        if home.get("id"):
            columns[str(home["id"])] = parts["total"]
    return Payload(PRICE, columns)


def _octopus(document: Any, now_s: int) -> Payload:
    # Variable tariffs list each period twice, once for each way of paying.
    rows = [row for row in document["results"] if row.get("payment_method") != "NON_DIRECT_DEBIT"]
    rows = rows or document["results"]
    spans = []
    for row in rows:
        start_s = iso_s(row["valid_from"])
        spans.append((start_s, iso_s(row["valid_to"]) if row["valid_to"] else max(start_s, now_s) + OPEN_END_S))
    names = ("value_inc_vat", "value_exc_vat")
    return Payload(PRICE, {name: _column(spans, [row.get(name) for row in rows], 0.01) for name in names})


def _amber(document: Any, _: int) -> Payload:
    """Amber counts what the owner pays, so a feed-in price that earns is negative. Starts are a second late."""
    columns: Columns = {}
    for channel, scale in (("general", 0.01), ("feedIn", -0.01), ("controlledLoad", 0.01)):
        rows = [row for row in document[_LIST] if row["channelType"] == channel]
        spans = [(iso_s(row["startTime"]) // 60 * 60, iso_s(row["endTime"])) for row in rows]
        # Amber's own forecast is calmer than the market operator's, which it gives as perKwh.
        expected = [row.get("advancedPrice") if row["type"] == "ForecastInterval" else None for row in rows]
        cents = [own["predicted"] if own else row["perKwh"] for own, row in zip(expected, rows, strict=True)]
        columns[channel] = _column(spans, cents, scale)
    return Payload(PRICE, columns)


def _pvpc(document: Any, _: int) -> Payload:
    """A day's rows count on from midnight through a clock change, whatever their labels say."""
    rows = document["PVPC"]
    if not rows:
        return Payload(PRICE, {})
    day = datetime.strptime(rows[0]["Dia"], "%d/%m/%Y").replace(tzinfo=ZoneInfo("Europe/Madrid"))
    first_s, last_s = (round((day + timedelta(days=days)).timestamp()) for days in (0, 1))
    step_s = (last_s - first_s) // len(rows)
    if step_s not in (900, HOUR_S):
        raise ValueError(f"{len(rows)} prices do not fill the day")
    spans = [(start_s, start_s + step_s) for start_s in range(first_s, last_s, step_s)]
    names = [name for name in ("PCB", "CYM", "GEN") if name in rows[0]]  # GEN until June 2021
    return Payload(PRICE, {n: _column(spans, [float(row[n].replace(",", ".")) for row in rows], 1e-3) for n in names})


def _energi_data_service(document: Any, _: int) -> Payload:
    """The hourly set Elspotprices ended in September 2025, and DayAheadPrices took over."""
    records = document["records"]
    time, price = ("HourUTC", "SpotPrice") if records and "HourUTC" in records[0] else ("TimeUTC", "DayAheadPrice")
    areas = dict.fromkeys(row.get("PriceArea") for row in records)
    columns: Columns = {}
    for area in areas:
        rows = [row for row in records if row.get("PriceArea") == area]
        spans = spans_from(iso_s(row[time], UTC) for row in rows)
        for currency in ("DKK", "EUR"):
            name = f"{area} {currency}" if len(areas) > 1 else currency
            columns[name] = _column(spans, [row.get(price + currency) for row in rows], 1e-3)
    return Payload(PRICE, columns)


def _forecast_solar(document: Any, _: int) -> Payload:
    """Each energy ends at its stamp. A night is one long interval, from sunset to sunrise."""
    zone_name = ((document.get("message") or {}).get("info") or {}).get("timezone")
    zone = ZoneInfo(zone_name) if zone_name else None
    energies = sorted((iso_s(at, zone), number(wh)) for at, wh in document["result"]["watt_hours_period"].items())
    intervals = [
        (start_s, end_s, wh / 1000 * HOUR_S / (end_s - start_s))
        for (start_s, _), (end_s, wh) in zip(energies, energies[1:], strict=False)
        if end_s > start_s
    ]
    return Payload(POWER, {"watt_hours_period": intervals})


def _solcast(document: Any, _: int) -> Payload:
    rows = document.get("forecasts") or document.get("estimated_actuals") or []
    ends = [iso_s(row["period_end"]) for row in rows]
    spans = [(end_s - _period_s(row["period"]), end_s) for end_s, row in zip(ends, rows, strict=True)]
    names = ("pv_estimate", "pv_estimate10", "pv_estimate90", "pv_power_rooftop")
    return Payload(POWER, {name: _column(spans, [row.get(name) for row in rows]) for name in names})


def _open_meteo(document: Any, _: int) -> Payload:
    """Radiation is the mean of the step before its stamp; temperature is the value at the stamp."""
    block, step_s = ("minutely_15", 900) if "minutely_15" in document else ("hourly", HOUR_S)
    table = document[block]
    # One offset holds for the whole answer, even across a clock change.
    zone = timezone(timedelta(seconds=document["utc_offset_seconds"]))
    ends = [iso_s(stamp, zone) if isinstance(stamp, str) else epoch_s(stamp) for stamp in table["time"]]
    spans = [(end_s - step_s, end_s) for end_s in ends]
    names = ["global_tilted_irradiance", "shortwave_radiation"]
    names += [name for name in table if name.endswith(("_radiation", "_irradiance")) and name not in names]
    at_end = table.get("temperature_2m") or [None] * len(ends)
    means = [None if None in pair else sum(pair) / 2 for pair in zip(at_end[:1] + at_end, at_end, strict=False)]
    if "F" in document.get(f"{block}_units", {}).get("temperature_2m", ""):
        means = [None if mean is None else (mean - 32) / 1.8 for mean in means]
    columns = {name: _column(spans, table[name]) for name in names if name in table}
    return Payload(IRRADIANCE, columns, outdoor_c=_column(spans, means))


def _inside(value: Any, *path: str | int) -> bool:
    """Whether the nested keys and list places of `path` all exist."""
    for step in path:
        if isinstance(step, int):
            if not (isinstance(value, list) and value):
                return False
        elif not (isinstance(value, dict) and step in value):
            return False
        value = value[step]
    return True


_FORMATS: dict[str, tuple[Callable[[Any], bool], Callable[[Any, int], Payload]]] = {
    "energy-charts": (lambda d: "unix_seconds" in d and "price" in d, _energy_charts),
    "awattar": (lambda d: _inside(d, "data", 0, "marketprice") or ("object" in d and d.get("data") == []), _awattar),
    "nordpool": (lambda d: "multiAreaEntries" in d or "multiIndexEntries" in d, _nordpool),
    "tibber": (lambda d: _inside(d, "data", "viewer"), _tibber),
    "octopus": (lambda d: _inside(d, "results", 0, "valid_from") or d.get("results") == [], _octopus),
    "amber": (lambda d: _inside(d, _LIST, 0, "perKwh"), _amber),
    "pvpc": (lambda d: "PVPC" in d, _pvpc),
    "energi-data-service": (lambda d: d.get("dataset") in ("DayAheadPrices", "Elspotprices"), _energi_data_service),
    "forecast-solar": (lambda d: _inside(d, "result", "watt_hours_period"), _forecast_solar),
    "solcast": (lambda d: "forecasts" in d or "estimated_actuals" in d, _solcast),
    "open-meteo": (lambda d: "utc_offset_seconds" in d and ("hourly" in d or "minutely_15" in d), _open_meteo),
}


def _column(spans: Sequence[tuple[int, int]], values: Sequence[Any], scale: float = 1.0) -> list[Interval]:
    """Intervals in time order, without the nulls. Of two with one start, the later in the document stands."""
    if len(spans) != len(values):
        raise ValueError(f"there are {len(spans)} times and {len(values)} values")
    by_start = {}
    for (start_s, end_s), value in zip(spans, values, strict=True):
        if end_s <= start_s:
            raise ValueError(f"the interval from {datetime.fromtimestamp(start_s, UTC).isoformat()} has no length")
        if value is not None:
            by_start[start_s] = (start_s, end_s, round(number(value) * scale, 10))
    return sorted(by_start.values())


def spans_from(starts: Iterable[int]) -> list[tuple[int, int]]:
    """Ends for bare starts. The step may change on the way, as markets went from hours to quarters; a gap stays one."""
    starts = list(starts)
    ordered = sorted(set(starts))
    steps = [later - earlier for earlier, later in zip(ordered, ordered[1:], strict=False)]
    end_of = {}
    for index, start_s in enumerate(ordered):
        # A step counts if a neighbour has it too. One that stands alone spans missing rows.
        around = steps[max(0, index - 1) : index + 2]
        own_s = steps[index] if index < len(steps) else None
        length_s = own_s if own_s and around.count(own_s) > 1 else min(around[:2], default=HOUR_S)
        end_of[start_s] = start_s + min(length_s, HOUR_S)
    return [(start_s, end_of[start_s]) for start_s in starts]


def number(value: Any) -> float:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{value!r:.40} is not a number")
    return float(value)


def epoch_s(stamp: Any) -> int:
    if not 0 <= number(stamp) < _LAST_TIME_S:
        raise ValueError(f"{stamp!r} is not a time")
    return round(stamp)


def iso_s(stamp: str, zone: tzinfo | None = None) -> int:
    moment = datetime.fromisoformat(stamp)
    if not (moment.tzinfo or zone):
        raise ValueError(f"the time {stamp!r:.40} has no offset")
    return epoch_s((moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp())


def _period_s(period: str) -> int:
    if not (match := re.fullmatch(r"PT(\d+)([MH])", period)):
        raise ValueError(f"{period!r:.40} is not a period")
    return int(match[1]) * (60 if match[2] == "M" else HOUR_S)


def _per_kwh(unit: Any) -> float:
    """Both exchanges' feeds are documented in currency per MWh; refuse one that says otherwise."""
    words = str(unit).lower()
    if "/" in words and not words.endswith(("mwh", "megawatt_hour")):
        raise ValueError(f"the unit {unit!r:.40} is not per MWh")
    return 1e-3
