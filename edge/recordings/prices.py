"""The prices that a recording is billed at: a market's through the site's formulas, or the feeds' own past."""

import time
from collections.abc import Iterator

import numpy as np

from drivers.errors import InputError, RunError
from drivers.feeds.formats import Interval
from drivers.feeds.intervals import first_known
from drivers.feeds.query import PACES, PRICES
from drivers.files import Series
from drivers.files.findings import Findings
from drivers.files.units import PRICE
from edge.site import Site
from edge.site.currencies import currency_code, feed_currency
from edge.site.feeds import Feed, Pricing
from edge.site.zones import calendar_for

_SIDES = ("buy", "sell")


def apply_formulas(found: Findings, site: Site, kept: set[str]) -> list[str]:
    """Turns the wholesale prices into the owner's, but for the sides in `kept`. Returns warnings."""
    from edge.services.feeds.pricing import retail

    market, warnings = found.series["wholesale"], list[str]()
    feeds = sorted((feed for feed in site.feed if feed.pricings), key=_is_retail)
    if not feeds:
        raise InputError(
            "--wholesale needs a [[feed]] of prices in the site file, whose buy and sell tables add fees and taxes; "
            "prices that already hold them go with --buy and --sell"
        )
    near = market.within((market.end_s > found.main.start_s[0]) & (market.start_s < found.main.end_s[-1]))
    for side in (side for side in _SIDES if side not in kept and len(near)):
        if feed := next((feed for feed in feeds if side in feed.pricings), None):
            prices = retail(_intervals(near), feed.pricings[side], calendar_for(site.site.timezone))
            found.series[side] = _series(prices, market)
            found.origins[side] = f"wholesale, by the formula of the feed {_name(feed)}"
            warnings += _formula_doubts(market, feed, side, site)
    return list(dict.fromkeys(warnings))


def _formula_doubts(market: Series, feed: Feed, side: str, site: Site) -> Iterator[str]:
    name, expected = _name(feed), feed_currency(feed, site)
    if not expected and feed.pricings[side].factor == 1:
        expected = _site_currency(site)
    if market.currency and expected and market.currency != expected:
        yield (
            f"the wholesale prices are in {market.currency}, but the formula of the feed {name} is for {expected}; "
            f"give prices in {expected}, or --fetch-prices"
        )
    if side == "buy" and (_is_retail(feed) or feed.network):
        yield (
            f"the feed {name} publishes prices that hold fees and taxes, which its formula therefore lacks; "
            "give the prices that it publishes, or --fetch-prices"
        )
    elif side == "buy" and not _has_formula(feed, side):
        yield f"the feed {name} adds no fees or taxes, so wholesale prices are billed bare; give it a buy table"


def fetch_prices(found: Findings, site: Site, kept: set[str]) -> None:
    """Asks the site's feeds for the span of the data. As in a running controller, later feeds fill the first's gaps."""
    from edge.services.feeds.pricing import owners_prices

    feeds = [feed for feed in site.feed if feed.pricings.keys() - kept]
    able = [feed for feed in feeds if _keeps_past(feed)]
    if not able:
        why = f"{_name(feeds[0])} keeps no past prices" if feeds else "the site file has no [[feed]] to ask"
        raise InputError(f"--fetch-prices: {why}; give a file with --wholesale or --buy")
    from_s, to_s = int(found.main.start_s[0]), int(found.main.end_s[-1])
    answers, failure = [], None
    for feed in able:
        try:
            answers.append((feed, _past(feed, site, from_s, to_s)))
        except RunError as error:
            failure = error
            found.notes.append(str(error))
    calendar = calendar_for(site.site.timezone)
    for side in (side for side in _SIDES if side not in kept and any(side in feed.pricings for feed in able)):
        layers = [(f, owners_prices(f, side, answer, calendar)) for f, answer in answers if side in f.pricings]
        if prices := first_known([layer for _, layer in layers]):
            found.series[side] = _series(prices, found.main)
            found.origins[side] = "the feed " + ", then ".join(_name(feed) for feed, layer in layers if layer)
        elif failure or side == "buy":
            raise failure or RunError(f"{_name(able[0])} has no prices for the time of the data")


def _keeps_past(feed: Feed) -> bool:
    return bool(feed.source == "file" or feed.entity or (feed.source in PACES and PACES[feed.source].past_days))


def _past(feed: Feed, site: Site, from_s: int, to_s: int) -> dict[str, list[Interval]]:
    from drivers.feeds.files import read_file
    from drivers.feeds.past import past_prices
    from edge.runtime.broker import read_secret
    from edge.services.feeds.sources import query_for

    query, now_s = query_for(feed, site), int(time.time())
    if feed.source == "file":
        return {PRICES: read_file(query._replace(from_s=from_s, to_s=to_s), now_s)}
    if feed.entity:
        from edge.recordings.recorder import recorded_prices

        return {PRICES: recorded_prices(site, feed, from_s, to_s)}
    key = read_secret(feed.api_key_file) if feed.api_key_file else feed.api_key
    return past_prices(query, key or "", from_s, to_s, now_s, site.control.state_dir / "past-prices")


def doubts_of_files(found: Findings, site: Site, made: set[str]) -> Iterator[str]:
    """Of the prices that are billed as they stand. `made` are the sides that came through a feed."""
    for side in (side for side in _SIDES if side not in made):
        feed, series = next((feed for feed in site.feed if side in feed.pricings), None), found.series.get(side)
        if series is None:
            if feed:
                yield (
                    f"there are no {side} prices, so the fixed [tariff] is billed, not the feed {_name(feed)}; "
                    "give --fetch-prices, or the market's prices with --wholesale FILE"
                )
            continue
        remedy = "give --column wholesale=NAME" if found.origins[side].count(found.where) else "give --wholesale FILE"
        if feed and _has_formula(feed, side):
            yield (
                f"{side} prices are billed as they stand, without the markup, tax and VAT of the feed {_name(feed)}; "
                f"if {series.name} holds market prices, {remedy}"
            )
        elif side == "buy" and _looks_wholesale(series, site):
            yield (
                f"{series.name} looks like wholesale prices, and is billed without markup, tax or VAT; "
                f"{remedy}, with a [[feed]] whose buy table adds them"
            )
        own = _site_currency(site)
        if series.currency and own and series.currency != own:
            yield f"{side} prices are in {series.currency}, but the site's currency is {own}; nothing is converted"


def _looks_wholesale(series: Series, site: Site) -> bool:
    cheapest = min(rate.price for rate in site.tariff.buy)
    return series.market or (series.name != "buy" and np.ptp(series.values) > 0 and series.values.mean() < cheapest / 2)


def _site_currency(site: Site) -> str:
    code = currency_code(site.site.currency)
    return code if len(code) == 3 and code.isalpha() else ""


def _is_retail(feed: Feed) -> bool:
    return feed.source in ("octopus", "amber", "pvpc") or (feed.source == "tibber" and feed.column != "energy")


def _has_formula(feed: Feed, side: str) -> bool:
    pricing: Pricing = feed.pricings[side]
    extras = (*pricing.markup, *pricing.network_fee, *pricing.tax_per_kwh)
    return bool(pricing.factor != 1 or pricing.vat or any(rate.price for rate in extras))


def _name(feed: Feed) -> str:
    return feed.name or feed.source


def _intervals(series: Series) -> list[Interval]:
    return list(zip(series.start_s.tolist(), series.end_s.tolist(), series.values.tolist(), strict=True))


def _series(prices: list[Interval], like: Series) -> Series:
    start_s, end_s, values = (np.array(column) for column in zip(*prices, strict=True))
    return Series("price", PRICE, start_s, end_s, values, zone=like.zone)
