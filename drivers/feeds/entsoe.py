"""Day-ahead prices from the transparency platform of ENTSO-E, Europe's transmission operators."""

import re
from datetime import UTC, datetime
from xml.etree import ElementTree

from drivers.errors import InputError
from drivers.feeds.asking import Found, price_window
from drivers.feeds.formats import Interval, iso_s, number
from drivers.feeds.intervals import first_known, untangled
from drivers.feeds.query import DAY_S, PRICES, Query
from drivers.feeds.request import FetchError, request_bytes

ZONES = {  # the code (EIC) of each bidding zone
    "AT": "10YAT-APG------L", "BE": "10YBE----------2", "BG": "10YCA-BULGARIA-R", "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N", "DE": "10Y1001A1001A82H", "DE-LU": "10Y1001A1001A82H", "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M", "EE": "10Y1001A1001A39I", "ES": "10YES-REE------0", "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C", "GR": "10YGR-HTSO-----Y", "HR": "10YHR-HEP------M", "HU": "10YHU-MAVIR----U",
    "IE": "10Y1001A1001A59C", "IT-CALABRIA": "10Y1001C--00096J", "IT-CENTRE-NORTH": "10Y1001A1001A70O",
    "IT-CENTRE-SOUTH": "10Y1001A1001A71M", "IT-NORTH": "10Y1001A1001A73I", "IT-SARDINIA": "10Y1001A1001A74G",
    "IT-SICILY": "10Y1001A1001A75E", "IT-SOUTH": "10Y1001A1001A788", "LT": "10YLT-1001A0008Q",
    "LV": "10YLV-1001A00074", "NL": "10YNL----------L", "NO1": "10YNO-1--------2", "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J", "NO4": "10YNO-4--------9", "NO5": "10Y1001A1001A48H", "PL": "10YPL-AREA-----S",
    "PT": "10YPT-REN------W", "RO": "10YRO-TEL------P", "RS": "10YCS-SERBIATSOV", "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N", "SE3": "10Y1001A1001A46L", "SE4": "10Y1001A1001A47J", "SI": "10YSI-EELS-----O",
    "SK": "10YSK-SEPS-----K",
}  # fmt: skip
_STEPS_S = {"PT15M": 900, "PT30M": 1800, "PT60M": 3600, "PT1H": 3600}
_MOST_DAYS = 4000


def entsoe(query: Query, key: str, now_s: int) -> Found:
    zone = ZONES.get(query.area.upper().replace("_", "-"), query.area)
    if not re.fullmatch(r"\d\d[A-Z][\w-]{13}", zone):
        raise FetchError(f"area must be an EIC code or one of {', '.join(ZONES)}", reached=False, our_mistake=True)
    first, last = (f"{datetime.fromtimestamp(s, UTC):%Y%m%d%H%M}" for s in price_window(query, now_s))
    asked = {"documentType": "A44", "in_Domain": zone, "out_Domain": zone, "periodStart": first, "periodEnd": last}
    url = f"{query.url or 'https://web-api.tp.entsoe.eu'}/api"
    currencies, prices = read_publication(request_bytes(url, asked | {"securityToken": key}, now_s, kind="xml"))
    if currencies - {"EUR"}:
        raise FetchError(f"the prices are in {', '.join(sorted(currencies))}, not in euros")
    yield PRICES, prices


def read_publication(raw: bytes) -> tuple[set[str], list[Interval]]:
    """The currencies, and the prices per kWh. Germany and Austria list a second auction, which is not the market's."""
    try:
        root = ElementTree.fromstring(raw)
        if reason := root.findtext("{*}Reason/{*}text"):
            raise InputError(f"no prices: {reason:.200}")
        if not root.tag.endswith("Publication_MarketDocument"):
            raise ValueError("it is no publication of prices")
        wanted = [
            series
            for series in root.iterfind("{*}TimeSeries")
            if series.findtext("{*}classificationSequence_AttributeInstanceComponent.position", "1") == "1"
            and series.findtext("{*}contract_MarketAgreement.type", "A01") == "A01"  # day-ahead
        ]
        by_step: dict[int, list[Interval]] = {}
        for series in wanted:
            for period in series.iterfind("{*}Period"):
                step_s = _STEPS_S[period.findtext("{*}resolution", "")]
                by_step.setdefault(step_s, []).extend(_points(period, step_s, series.findtext("{*}curveType") == "A03"))
                if len(by_step[step_s]) * step_s > _MOST_DAYS * DAY_S:
                    raise ValueError(f"it covers more than the limit of {_MOST_DAYS} days")
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"not in the format of ENTSO-E: {error!s:.200}") from None
    currencies = {series.findtext("{*}currency_Unit.name", "EUR") for series in wanted}
    return currencies, first_known([untangled(by_step[step_s]) for step_s in sorted(by_step)])


def _points(period: ElementTree.Element, step_s: int, holds: bool) -> list[Interval]:
    """Where prices hold, a point is left out if it repeats the one before, even at the end of the day."""
    first_s, last_s = (iso_s(period.findtext(f"{{*}}timeInterval/{{*}}{edge}", "")) for edge in ("start", "end"))
    prices = {
        int(point.findtext("{*}position", "")): number(float(point.findtext("{*}price.amount", "")))
        for point in period.iterfind("{*}Point")
    }
    intervals, price = [], None
    for position, start_s in enumerate(range(first_s, min(last_s, first_s + (_MOST_DAYS + 1) * DAY_S), step_s), 1):
        price = prices.get(position, price if holds else None)
        if price is not None:
            intervals.append((start_s, start_s + step_s, round(price / 1000, 10)))
    return intervals
