"""Energinet's Energi Data Service: the day-ahead price, and the network's tariffs and the tax on top of it."""

import json
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from drivers.feeds.asking import Found, price_window, read_column
from drivers.feeds.formats import Interval, number
from drivers.feeds.query import DAY_S, FEED_IN, PRICES, Query
from drivers.feeds.request import FetchError, request_json

NETWORKS = {  # a company's GLN, and the codes of its tariff for homes and of any rebate on it
    "radius": "5790000705689:DT_C_01",
    "cerius": "5790000705184:30TR_C_ET",
    "n1": "5790001089030:CD,CD R",
    "konstant": "5790000704842:C_FBTNTR_B,C_FBTNTR_R",
    "trefor": "5790000392261:C",
}
_NATIONAL = ("5790000432752:40000", "5790000432752:41000", "5790000432752:EA-001")  # transmission, system, tax
_QUARTERS_FROM_S = 1759269600  # 1 October 2025, when one set of prices took over from the other
_ZONE = ZoneInfo("Europe/Copenhagen")


def energi_data_service(query: Query, _key: str, now_s: int) -> Found:
    url = f"{query.url or 'https://api.energidataservice.dk'}/dataset"
    from_s, to_s = price_window(query, now_s)
    asked = {
        "start": _local(from_s)[:10],
        "end": _local(to_s + DAY_S)[:10],
        "filter": json.dumps({"PriceArea": [query.area.upper()]}, separators=(",", ":")),
        "limit": 0,  # all rows
    }
    market = []
    for dataset, wanted in (("Elspotprices", from_s < _QUARTERS_FROM_S), ("DayAheadPrices", to_s > _QUARTERS_FROM_S)):
        if wanted:
            document = request_json(f"{url}/{dataset}", asked, now_s)
            market += read_column(query._replace(column=query.currency), document, now_s)
    if query.network:
        charges = (NETWORKS.get(query.network.lower(), query.network), *_NATIONAL)
        lists = {charge: _price_list(url, charge, now_s) for charge in charges}
        yield FEED_IN, market
        market = [_charged(interval, lists) for interval in market]
    yield PRICES, market


def _price_list(url: str, charge: str, now_s: int) -> list[dict[str, Any]]:
    company, _, codes = charge.partition(":")
    wanted = {"GLN_Number": [company], "ChargeType": ["D03"], "ChargeTypeCode": codes.split(",")}
    asked = {"filter": json.dumps(wanted, separators=(",", ":")), "sort": "ValidFrom desc", "limit": 200}
    return list(request_json(f"{url}/DatahubPricelist", asked, now_s)["records"])


def _charged(interval: Interval, lists: dict[str, list[dict[str, Any]]]) -> Interval:
    """A record has a price for each hour of the clock, or only the first, which then holds all day."""
    start_s, end_s, price = interval
    local = _local(start_s)
    for charge, records in lists.items():
        valid = [row for row in records if row["ValidFrom"] <= local < (row["ValidTo"] or "9999")]
        if not valid:
            raise FetchError(f"the price list has no tariff {charge} for {local[:10]}; check network")
        for row in {row["ChargeTypeCode"]: row for row in reversed(valid)}.values():  # the newest of each code
            hourly = row.get(f"Price{int(local[11:13]) + 1}")
            price += number(row["Price1"] if hourly is None else hourly)
    return start_s, end_s, round(price, 10)


def _local(time_s: int) -> str:
    return datetime.fromtimestamp(time_s, _ZONE).isoformat()[:19]
