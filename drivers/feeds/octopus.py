"""Octopus Energy's unit rates, which some tariffs publish as one for the day and one for the night."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from drivers.feeds.asking import Found, checked_payload, price_window, read_column
from drivers.feeds.formats import Interval
from drivers.feeds.intervals import clipped, first_known, untangled
from drivers.feeds.query import DAY_S, PRICES, Query
from drivers.feeds.request import FetchError, Refusal, request_json

MAX_PAGES = 10
# The service does not say when the night is. By a part of the tariff's code: the clock, the start and the hours.
_NIGHTS = {
    "-IOG-": ("Europe/London", 23.5, 6),
    "-INTELLI-": ("Europe/London", 23.5, 6),
    "-GO-": ("Europe/London", 0.5, 5),
    "E-2R-": ("UTC", 0.5, 7),  # Economy 7 on a smart meter keeps to winter time
}


def octopus(query: Query, _key: str, now_s: int) -> Found:
    tariff = query.tariff_code.upper()
    night = next((night for part, night in _NIGHTS.items() if part in tariff), None)
    try:
        standard = [] if tariff.startswith("E-2R-") else _rates(query, "standard", now_s)
    except Refusal as refusal:
        if refusal.status != 400 or not night:
            raise
        standard = []
    if standard or not night:
        yield PRICES, standard
        return
    window = price_window(query, now_s)
    day_rates, night_rates = (clipped(_rates(query, kind, now_s), *window) for kind in ("day", "night"))
    if not (day_rates and night_rates):
        raise FetchError(f"{tariff} has neither standard rates nor both a day and a night rate")
    cheap = [rate for span in _nights_s(*night, *window) for rate in clipped(night_rates, *span)]
    yield PRICES, first_known([cheap, day_rates])


def _nights_s(zone: str, from_h: float, hours: float, from_s: int, to_s: int) -> list[tuple[int, int]]:
    first = datetime.fromtimestamp(from_s - DAY_S, ZoneInfo(zone)).replace(hour=0, minute=0, second=0)
    starts = (first + timedelta(days=day, hours=from_h) for day in range((to_s - from_s) // DAY_S + 3))
    return [(int(start.timestamp()), int((start + timedelta(hours=hours)).timestamp())) for start in starts]


def _rates(query: Query, kind: str, now_s: int) -> list[Interval]:
    tariff = query.tariff_code.upper()
    product = "-".join(tariff.split("-")[2:-1])
    base = query.url or "https://api.octopus.energy"
    url = f"{base}/v1/products/{product}/electricity-tariffs/{tariff}/{kind}-unit-rates/"
    first, last = (f"{datetime.fromtimestamp(s, UTC):%Y-%m-%dT%H:%M:%SZ}" for s in price_window(query, now_s))
    rates = []
    for page in range(1, MAX_PAGES + 1):
        # Pages are asked for by number, so that no answer can send us to another address.
        asked = {"period_from": first, "period_to": last, "page_size": 1500, "page": page}
        document = request_json(url, asked, now_s)
        checked_payload(query, document, now_s)
        rates += document["results"]
        if not document.get("next"):
            return untangled(read_column(query, {"results": rates}, now_s))
    raise FetchError(f"the answer has more than {MAX_PAGES} pages")
