"""Turns published prices into the owner's."""

import math
from collections.abc import Mapping, Sequence

from drivers.feeds.formats import Interval
from drivers.feeds.query import FEED_IN, PRICES
from edge.core.bill.calendar import Calendar
from edge.site.feeds import Feed, Pricing


def owners_prices(feed: Feed, series: str, found: Mapping[str, list[Interval]], calendar: Calendar) -> list[Interval]:
    """The "buy" or "sell" prices that a feed sets, from what it has delivered."""
    published = found.get(FEED_IN if series == "sell" and FEED_IN in found else PRICES, [])
    return retail(published, feed.pricings[series], calendar)


def retail(market: Sequence[Interval], pricing: Pricing, calendar: Calendar) -> list[Interval]:
    """The owner's prices. An interval is cut where a fee changes inside it."""
    extras = (pricing.markup, pricing.network_fee, pricing.tax_per_kwh)
    edges = (minute for rates in extras for rate in rates for minute in (rate.from_minute, rate.to_minute))
    step_s = 60 * math.gcd(15, *edges)  # time zones are offset by whole quarter-hours
    result: list[Interval] = []
    for start_s, end_s, price in market:
        for step_start_s in range(start_s - start_s % step_s, end_s, step_s):
            extra = sum(calendar.price(rates, step_start_s) for rates in extras)
            total = round((price * pricing.factor + extra) * (1 + pricing.vat), 8)
            from_s = max(start_s, step_start_s)
            if from_s > start_s and result[-1][2] == total:
                from_s = result.pop()[0]
            result.append((from_s, min(end_s, step_start_s + step_s), total))
    return result
