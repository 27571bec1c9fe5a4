"""How each service is asked. Every one yields (quantity, intervals) as its answers arrive."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any
from urllib.parse import quote
from zoneinfo import ZoneInfo

from drivers.feeds.asking import Found, checked_payload, local_days, price_window, read_column
from drivers.feeds.denmark import energi_data_service
from drivers.feeds.entsoe import entsoe
from drivers.feeds.formats import Interval, Payload, chosen_column
from drivers.feeds.intervals import covering
from drivers.feeds.octopus import octopus
from drivers.feeds.query import FEED_IN, OUTDOOR, PRICES, PV, Query
from drivers.feeds.request import FetchError, Refusal, request_json

SYSTEM_LOSS = 0.14  # wiring, inverter, dirt and mismatch
LOSS_PER_KELVIN = 0.004  # of a silicon cell above 25 °C
HEATING_K_PER_SUN = 30.0  # of a cell over the air, at 1 kW/m²
_AMBER_INTERVALS = 576  # two days of five minutes
_TIBBER_QUERY = """{ viewer { homes { id currentSubscription { priceInfo(resolution: %s) {
    today { total energy tax startsAt } tomorrow { total energy tax startsAt } } } } } }"""


def energy_charts(query: Query, _key: str, now_s: int) -> Found:
    from_s, to_s = price_window(query, now_s)
    url = f"{query.url or 'https://api.energy-charts.info'}/price"
    yield PRICES, read_column(query, request_json(url, {"bzn": query.area, "start": from_s, "end": to_s}, now_s), now_s)


def awattar(query: Query, _key: str, now_s: int) -> Found:
    from_s, to_s = price_window(query, now_s)
    url = f"{query.url or 'https://api.awattar.' + query.area.lower()}/v1/marketdata"
    yield PRICES, read_column(query, request_json(url, {"start": from_s * 1000, "end": to_s * 1000}, now_s), now_s)


def nordpool(query: Query, _key: str, now_s: int) -> Found:
    """One call for each Central European delivery day. A day that is not out yet has no content."""
    url = f"{query.url or 'https://dataportal-api.nordpoolgroup.com'}/api/DayAheadPrices"
    area = query.area.upper()
    for day in local_days(query, now_s, "Europe/Oslo"):
        asked = {"date": day, "market": "DayAhead", "deliveryArea": area, "currency": query.currency}
        yield PRICES, read_column(query._replace(column=area), request_json(url, asked, now_s), now_s)


def tibber(query: Query, key: str, now_s: int) -> Found:
    """A contract that is billed by the hour may have no quarter-hours."""
    yield PRICES, _tibber_prices(query, key, now_s, "QUARTER_HOURLY") or _tibber_prices(query, key, now_s, "HOURLY")


def _tibber_prices(query: Query, key: str, now_s: int, resolution: str) -> list[Interval]:
    url = f"{query.url or 'https://api.tibber.com'}/v1-beta/gql"
    document = request_json(url, {}, now_s, key, {"query": _TIBBER_QUERY % resolution})
    if isinstance(document, dict) and document.get("errors") and not (document.get("data") or {}).get("viewer"):
        # GraphQL errors come with status 200.
        raise FetchError(f"refused: {document['errors'][0].get('message')}", our_mistake=True)
    checked_payload(query, document, now_s)
    homes = [home for home in document["data"]["viewer"]["homes"] if home.get("currentSubscription")]
    chosen = [home for home in homes if query.home_id in ("", home.get("id"))]
    if len(chosen) != 1:
        known = ", ".join(str(home.get("id")) for home in homes)
        raise FetchError(f"set home_id to one of {known}" if homes else "no home of this account has a contract")
    return read_column(query, {"data": {"viewer": {"homes": chosen}}}, now_s)


def amber(query: Query, key: str, now_s: int) -> Found:
    url = f"{query.url or 'https://api.amber.com.au'}/v1/sites"
    site = query.home_id or _amber_site(request_json(url, {}, now_s, key))
    url = f"{url}/{quote(site, safe='')}/prices"
    if query.to_s:
        days = local_days(query, now_s, "Australia/Brisbane")  # the market's clock
        document = request_json(url, {"startDate": days[0], "endDate": days[-1]}, now_s, key)
    else:
        document = request_json(f"{url}/current", {"previous": 12, "next": _AMBER_INTERVALS}, now_s, key)
    columns = checked_payload(query, document, now_s).columns if document else {}
    yield FEED_IN, columns.get("feedIn", [])
    yield PRICES, columns.get("general", [])


def _amber_site(sites: list[dict[str, Any]]) -> str:
    active = [str(site["id"]) for site in sites if site.get("status", "active") == "active"]
    if len(active) != 1:
        raise FetchError(f"set home_id to one of {', '.join(active)}" if active else "this account has no active site")
    return active[0]


def pvpc(query: Query, _key: str, now_s: int) -> Found:
    """One call for each day. A day that is not out yet has a message in place of prices."""
    url = f"{query.url or 'https://api.esios.ree.es'}/archives/70/download_json"
    for day in local_days(query, now_s, "Europe/Madrid"):
        document = request_json(url, {"locale": "es", "date": day}, now_s)
        if not (isinstance(document, dict) and document.keys() == {"message"}):
            yield PRICES, read_column(query, document, now_s)


def forecast_solar(query: Query, key: str, now_s: int) -> Found:
    place = f"{query.latitude:.4f}/{query.longitude:.4f}"
    plane = f"{round(query.tilt)}/{round(_from_south(query.azimuth))}/{query.peak_kw:g}"
    parts = (query.url or "https://api.forecast.solar", quote(key, safe=""), "estimate", place, plane)
    daylight = read_column(query, request_json("/".join(filter(None, parts)), {"time": "utc"}, now_s), now_s)
    if daylight:  # which runs from the first sunrise to the last sunset; the rest of those days is dark
        sunrise_s, sunset_s = daylight[0][0], daylight[-1][1]
        yield PV, [(_midnight_s(query, sunrise_s, 0), sunrise_s, 0.0), *daylight]
        yield PV, [(sunset_s, _midnight_s(query, sunset_s, 1), 0.0)]


def solcast(query: Query, key: str, now_s: int) -> Found:
    url = f"{query.url or 'https://api.solcast.com.au'}/rooftop_sites/{quote(query.resource_id, safe='')}/forecasts"
    try:
        document = request_json(url, {"format": "json", "hours": 72}, now_s, key)
    except Refusal as refusal:
        if refusal.status == 429 and not refusal.body.strip():  # a spent allowance comes with words
            raise FetchError("the service is busy", reached=False, retry_s=refusal.retry_s) from None
        raise
    yield PV, read_column(query, document, now_s)


def open_meteo(query: Query, key: str, now_s: int) -> Found:
    base = query.url or ("https://customer-api.open-meteo.com" if key else "https://api.open-meteo.com")
    asked = {
        "latitude": query.latitude,
        "longitude": query.longitude,
        "hourly": "temperature_2m,global_tilted_irradiance",
        "tilt": query.tilt,
        "azimuth": _from_south(query.azimuth),
        "forecast_days": 4,
        "timeformat": "unixtime",
    }
    document = request_json(f"{base}/v1/forecast", asked | ({"apikey": key} if key else {}), now_s)
    payload = checked_payload(query, document, now_s)
    yield OUTDOOR, list(payload.outdoor_c)
    if query.peak_kw:
        light = chosen_column(payload, "global_tilted_irradiance")
        yield PV, [(start, end, query.peak_kw * _yield_per_kwp(start, w_m2, payload)) for start, end, w_m2 in light]


SERVICES: dict[str, Callable[[Query, str, int], Found]] = {
    "energy-charts": energy_charts,
    "awattar": awattar,
    "nordpool": nordpool,
    "entsoe": entsoe,
    "energi-data-service": energi_data_service,
    "pvpc": pvpc,
    "amber": amber,
    "tibber": tibber,
    "octopus": octopus,
    "forecast-solar": forecast_solar,
    "solcast": solcast,
    "open-meteo": open_meteo,
}


def _yield_per_kwp(time_s: int, irradiance_w_m2: float, weather: Payload) -> float:
    suns = max(0.0, irradiance_w_m2) / 1000
    air = covering(weather.outdoor_c, time_s)
    cell_c = (air[2] if air else 15.0) + HEATING_K_PER_SUN * suns
    return suns * (1 - LOSS_PER_KELVIN * (cell_c - 25)) * (1 - SYSTEM_LOSS)


def _from_south(compass_degrees: float) -> float:
    """The services count from south, with east negative."""
    return compass_degrees - 180


def _midnight_s(query: Query, time_s: int, days_on: int) -> int:
    local = datetime.fromtimestamp(time_s, ZoneInfo(query.timezone))
    return int((local.replace(hour=0, minute=0, second=0) + timedelta(days=days_on)).timestamp())
