"""Fetches a service's past prices, for a backtest."""

from pathlib import Path

from drivers.errors import RunError
from drivers.feeds.cache import Cache, Kept
from drivers.feeds.formats import Interval
from drivers.feeds.intervals import clipped
from drivers.feeds.query import DAY_S, PACES, PRICES, Query
from drivers.feeds.worker import answer


def past_prices(query: Query, key: str, from_s: int, to_s: int, now_s: int, folder: Path) -> dict[str, list[Interval]]:
    """In spans that are the same for every backtest. Each whole one is kept in `folder`, and not asked for again."""
    span_s = PACES[query.source].past_days * DAY_S
    found: dict[str, list[Interval]] = {PRICES: []}
    for first_s in range(from_s - from_s % span_s, min(to_s, now_s), span_s):
        last_s = min(first_s + span_s, now_s - now_s % DAY_S + DAY_S)
        part = query._replace(from_s=first_s, to_s=last_s)
        cache = Cache(folder, "past", part)
        if not (kept := cache.load().found):
            answered = answer(part, key, now_s)
            if answered.problem:
                raise RunError(f"cannot fetch past prices from {query.source}: {answered.problem}")
            kept = answered.found
            if last_s < now_s and sum(end - start for start, end, _ in kept.get(PRICES, ())) == span_s:
                cache.save(Kept(kept, now_s))
        for quantity, intervals in kept.items():
            found.setdefault(quantity, []).extend(clipped(intervals, from_s, to_s))
    return found
