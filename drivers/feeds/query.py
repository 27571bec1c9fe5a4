"""What is asked of a feed, what comes back, and how often each service may be asked."""

from collections.abc import Sequence
from typing import NamedTuple

from drivers.feeds.formats import HOUR_S, Interval

PRICES, PV, OUTDOOR = "price", "pv_kw", "outdoor_c"
FEED_IN = "feed_in"  # from a service whose export price is another than its import price
DAY_S = 24 * HOUR_S
KEPT_BEHIND_S, KEPT_AHEAD_S = DAY_S, 4 * DAY_S


class Query(NamedTuple):
    """Everything that decides a feed's answer, but for the key and the time. The site file's keys of these names."""

    source: str
    timezone: str
    gives: str
    url: str
    area: str
    currency: str
    tariff_code: str
    home_id: str
    resource_id: str
    latitude: float
    longitude: float
    tilt: float
    azimuth: float
    peak_kw: float
    path: str
    topic: str
    column: str
    unit: str
    network: str = ""
    from_s: int = 0  # with `to_s`, a span of the past that is wanted in place of the present
    to_s: int = 0


class Answer(NamedTuple):
    """Intervals by quantity. After a `problem`, those that had arrived before it."""

    found: dict[str, list[Interval]]
    problem: str = ""
    reached: bool = True  # the call got to the service, so it counts against an allowance
    our_mistake: bool = False  # a wrong key or address: worth a new try as soon as the owner restarts
    retry_s: float = 0  # the service asked to be left alone for so long


class Pace(NamedTuple):
    refresh_s: int
    calls_per_day: int = 1440  # shared by all feeds of the source
    lead_s: int = 0  # tomorrow's prices are due this long before today's run out
    past_days: int = 0  # of past prices that one fetch may ask for; 0 if the service keeps none


_AUCTION_LEAD_S = 11 * HOUR_S  # results from 13:00, for days that end at midnight
PACES = {
    "energy-charts": Pace(6 * HOUR_S, 288, _AUCTION_LEAD_S, 90),
    "awattar": Pace(6 * HOUR_S, 90, _AUCTION_LEAD_S, 30),
    "nordpool": Pace(6 * HOUR_S, 288, _AUCTION_LEAD_S, 10),
    "entsoe": Pace(6 * HOUR_S, 288, _AUCTION_LEAD_S, 30),
    "energi-data-service": Pace(6 * HOUR_S, 288, _AUCTION_LEAD_S, 60),
    "pvpc": Pace(6 * HOUR_S, 288, 4 * HOUR_S, 10),  # from about 20:15
    "amber": Pace(300, past_days=5),  # a forecast that is revised with each dispatch of the market
    "tibber": Pace(6 * HOUR_S, 288, _AUCTION_LEAD_S),
    "octopus": Pace(6 * HOUR_S, 288, 7 * HOUR_S, 90),  # from 16:00, for days that end at 23:00
    "forecast-solar": Pace(HOUR_S, 240),
    "solcast": Pace(HOUR_S, 9),
    "open-meteo": Pace(HOUR_S),
    "file": Pace(HOUR_S),
}


def as_intervals(rows: Sequence[Sequence[float]]) -> list[Interval]:
    """Intervals again after a trip through JSON."""
    return [(int(start_s), int(end_s), float(value)) for start_s, end_s, value in rows]
