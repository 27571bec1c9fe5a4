"""The currency of each price feed, and whether it is the site's."""

from collections.abc import Iterator

from edge.site import Site
from edge.site.feeds import Feed

# Units to the euro, in round figures: only to tell one currency's prices from another's, never to convert.
ROUGHLY_PER_EURO = {"DKK": 7.5, "NOK": 11.0, "SEK": 11.0, "PLN": 4.3, "CZK": 25.0, "HUF": 400.0, "RON": 5.0}
_OF_COUNTRY = {"DK": "DKK", "NO": "NOK", "SE": "SEK", "PL": "PLN", "CZ": "CZK", "HU": "HUF", "RO": "RON"}
_OFFERED = {  # the first is given unless the site has one of the others
    "energy-charts": ("EUR",),
    "awattar": ("EUR",),
    "entsoe": ("EUR",),
    "pvpc": ("EUR",),
    "nordpool": ("EUR", "DKK", "NOK", "PLN", "SEK"),
    "energi-data-service": ("DKK", "EUR"),
    "octopus": ("GBP",),
    "amber": ("AUD",),
}
_SIGNS = {
    "€": "EUR", "EURO": "EUR", "EUROS": "EUR", "£": "GBP", "ZŁ": "PLN", "KČ": "CZK", "FT": "HUF", "LEI": "RON",
    "A$": "AUD",
}  # fmt: skip


def local_currency(area: str | None) -> str:
    """That of a bidding zone whose prices look quite unlike euros; otherwise nothing."""
    return _OF_COUNTRY.get((area or "")[:2].upper(), "")


def offered(source: str) -> tuple[str, ...]:
    """Nothing where only the owner knows."""
    return _OFFERED.get(source, ())


def currency_code(text: str, source: str = "", area: str | None = None) -> str:
    """A site's `currency` is free text. "kr" and "$" are taken as those of the feed's country."""
    text = text.strip(" .").upper()
    if text in ("KR", "KRONOR", "KRONER") and local_currency(area).endswith("K"):
        return local_currency(area)
    return "AUD" if text == "$" and source == "amber" else _SIGNS.get(text, text)


def feed_currency(feed: Feed, site: Site) -> str:
    own, choices = currency_code(site.site.currency, feed.source, feed.area), offered(feed.source)
    return feed.currency or (own if own in choices and not feed.network else choices[0] if choices else "")


def seems_local(price_per_kwh: float, area: str | None) -> bool:
    """Whether a usual price is too high for euros, in a country where that makes it the local money."""
    return price_per_kwh > 0.7 and bool(local_currency(area))


def currency_warnings(site: Site) -> Iterator[str]:
    for feed in site.feed:
        theirs, own = feed_currency(feed, site), currency_code(site.site.currency, feed.source, feed.area)
        stated = f"the site's currency is {own}"
        if not own and seems_local(max(rate.price for rate in site.tariff.buy), feed.area):
            own = local_currency(feed.area)
            stated = f"[tariff] looks like {own}"
        bare = [name for name, pricing in feed.pricings.items() if pricing.factor == 1]
        if theirs and own and theirs != own and bare:
            if own in offered(feed.source):
                remedy = f'set currency = "{own}" in [site] and in the feed'
            else:
                remedy = f"set factor in [feed.{bare[0]}] to the {own} that one {theirs} costs"
            yield f"the feed {feed.name or feed.source} gives {theirs}, but {stated}; {remedy}"
