"""One feed: what it has delivered, when to ask it again, and how it is doing."""

import logging
import os
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from drivers.errors import InputError
from drivers.feeds.cache import Cache, Kept
from drivers.feeds.fetcher import STOPPED, Fetcher
from drivers.feeds.intervals import clipped, covering, first_known, untangled
from drivers.feeds.messages import read_message
from drivers.feeds.query import DAY_S, KEPT_AHEAD_S, KEPT_BEHIND_S, PACES, PRICES, Answer, Query
from edge.runtime.broker import read_secret
from edge.site import Site
from edge.site.currencies import feed_currency, offered
from edge.site.feeds import Feed
from edge.site.values import MAX_PRICE
from edge.site.zones import iso_time

if TYPE_CHECKING:
    from drivers.mqtt.link import Link

log = logging.getLogger(__name__)

FIRST_RETRY_S, LONGEST_RETRY_S = 30, 1800
AWAIT_TOMORROW_S = 900  # between looks for prices that are due
SPREAD_S = 300  # the services ask that their users do not all call on the hour
MESSAGE_SAVE_S = 900  # spares the SD card a chatty topic

Clock = Callable[[], float]


class Source:
    def __init__(self, name: str, feed: Feed, site: Site) -> None:
        self.name, self.feed = name, feed
        self.query = query_for(feed, site)
        self.cache = Cache(site.control.state_dir / "feeds", name, self.query)
        self.kept = Kept({})  # only ever replaced whole, so other threads may read it

    def open(self) -> None:
        self.kept = self.cache.load()

    def refresh(self, clock: Clock) -> bool:
        """Take in news if any is due, and say whether it was."""
        raise NotImplementedError

    def close(self) -> None:
        """From another thread: end any wait."""

    def health(self, now_s: int) -> dict[str, Any]:
        kept = self.kept
        intervals = kept.found.get(self.feed.quantities[0], [])
        until_s = intervals[-1][1] if intervals else None
        # A forecast may begin with the next interval; a price must be known now.
        current = covering(intervals, now_s) or (PRICES not in self.feed.quantities and (until_s or 0) > now_s)
        what = "prices" if PRICES in self.feed.quantities else "data"
        if current and until_s:
            state = f"{what} until {iso_time(until_s, self.query.timezone)[:16].replace('T', ' ')}"
        else:
            state = f"no current {what}; the controller uses its own forecast"
        problem = kept.problem or self._waiting()
        return {
            "ok": bool(current) and not problem,
            "detail": f"{problem}; {state}" if problem else state,
            "source": self.feed.source,
            "fetched_s": kept.fetched_s,
            "until_s": until_s,
        }

    def _waiting(self) -> str:
        return "" if self.kept.fetched_s else "no answer yet"

    def _take(self, answer: Answer, now_s: int) -> None:
        """New intervals replace old ones where they overlap. A failure loses nothing."""
        found, problem = dict(self.kept.found), answer.problem
        from_s = now_s - now_s % 3600 - KEPT_BEHIND_S
        if any(abs(value) > MAX_PRICE for intervals in answer.found.values() for *_, value in intervals):
            problem = f"a value is beyond {MAX_PRICE:g}"
        else:
            for quantity, intervals in answer.found.items():
                merged = first_known([intervals, found.get(quantity, [])])
                found[quantity] = clipped(merged, from_s, now_s + KEPT_AHEAD_S)
        if not problem and not any(end_s > now_s for rows in answer.found.values() for _, end_s, _ in rows):
            problem = "it has nothing for now or later"
        if problem and problem != self.kept.problem:
            log.warning("feed %s is down: %s", self.name, problem)
        elif self.kept.problem and not problem:
            log.info("feed %s is back", self.name)
        self.kept = Kept(found, self.kept.fetched_s if problem else now_s, self.kept.hold_s, problem)


class PolledSource(Source):
    """A service. `sharing` feeds of the site draw on its one allowance."""

    def __init__(self, name: str, feed: Feed, site: Site, fetcher: Fetcher, sharing: int) -> None:
        super().__init__(name, feed, site)
        self._fetcher = fetcher
        self._pace = PACES[feed.source]
        self._gap_s = min(DAY_S * sharing // self._pace.calls_per_day, DAY_S)
        self._refresh_s = max(self._pace.refresh_s, self._gap_s)
        if feed.refresh_minutes:
            self._refresh_s = round(feed.refresh_minutes * 60)
            self._gap_s = min(self._gap_s, self._refresh_s)
        self._due_s = 0
        self._failures = 0

    def open(self) -> None:
        super().open()
        self._due_s = self.kept.hold_s

    def refresh(self, clock: Clock) -> bool:
        now_s = int(clock())
        if 0 < self._due_s - now_s <= DAY_S + SPREAD_S:  # any further off, and the clock has been set back
            return False
        if self._gap_s > AWAIT_TOMORROW_S:  # calls are scarce: a crash during this one must not bring on another
            self.cache.save(self.kept._replace(hold_s=now_s + self._gap_s))
        answer = self._fetch(now_s)
        if answer is STOPPED:
            return False
        now_s, before = int(clock()), self.kept
        self._take(answer, now_s)
        self._failures = self._failures + 1 if self.kept.problem else 0
        rest_s, owed_s = self._waits_after_failure_s(answer) if self._failures else (self._rest_s(now_s),) * 2
        self._due_s, hold_s = now_s + rest_s, now_s + owed_s if owed_s else 0
        self.kept = self.kept._replace(hold_s=hold_s)
        if self.kept != before or self._gap_s > AWAIT_TOMORROW_S:
            self.cache.save(self.kept)
        return True

    def _fetch(self, now_s: int) -> Answer:
        try:
            key = read_secret(self.feed.api_key_file) if self.feed.api_key_file else self.feed.api_key
        except InputError as error:
            return Answer({}, str(error), reached=False)
        return self._fetcher.fetch(self.query, key or "", now_s)

    def _waits_after_failure_s(self, answer: Answer) -> tuple[int, int]:
        """The wait before the next try, and the part of it that a restart must not cut short."""
        gap_s = self._gap_s if answer.reached else 0
        owed_s = int(max(0 if answer.our_mistake else gap_s, min(answer.retry_s, DAY_S)))
        backoff_s = min(FIRST_RETRY_S << min(self._failures - 1, 16), LONGEST_RETRY_S)
        return max(backoff_s, gap_s, owed_s), owed_s

    def _rest_s(self, now_s: int) -> int:
        rest_s = self._refresh_s
        if self._pace.lead_s:
            published_s = self.kept.found[PRICES][-1][1] - self._pace.lead_s
            rest_s = min(rest_s, max(published_s - now_s, AWAIT_TOMORROW_S, self._gap_s))
        return rest_s + int.from_bytes(os.urandom(2)) % min(SPREAD_S, rest_s // 10)


class FileSource(PolledSource):
    """A file is read again whenever it changes, and now and then as time moves on through it."""

    _seen: tuple[int, int] | None = None

    def open(self) -> None:
        super().open()
        self._due_s = 0

    def refresh(self, clock: Clock) -> bool:
        try:
            status = os.stat(self.query.path)
            seen = (status.st_mtime_ns, status.st_size)
        except OSError:
            seen = None
        if seen != self._seen:
            self._seen, self._due_s = seen, 0
        return super().refresh(clock)


class TopicSource(Source):
    def __init__(self, name: str, feed: Feed, site: Site, link: "Link | None") -> None:
        super().__init__(name, feed, site)
        self._link = link
        self._inbox: deque[tuple[bytes, bool]] = deque(maxlen=8)
        self._saved_s = self._saved_until_s = 0

    def open(self) -> None:
        super().open()
        self.kept = self.kept._replace(problem="")
        if self._link:
            self._link.subscribe(self.query.topic, self._arrived, 1)

    def refresh(self, clock: Clock) -> bool:
        if not self._inbox:
            return False
        now_s = int(clock())
        for _ in range(len(self._inbox)):
            try:
                if intervals := read_message(self.query, *self._inbox.popleft(), now_s):
                    self._take(Answer({self.query.gives: untangled(intervals)}), now_s)
            except InputError as error:
                self._take(Answer({}, str(error)), now_s)
        until_s = max((rows[-1][1] for rows in self.kept.found.values() if rows), default=0)
        if abs(now_s - self._saved_s) >= MESSAGE_SAVE_S or until_s - self._saved_until_s >= MESSAGE_SAVE_S:
            self._saved_s, self._saved_until_s = now_s, until_s
            self.cache.save(self.kept)
        return True

    def _arrived(self, _topic: str, payload: bytes, retained: bool) -> None:
        if payload:  # an empty message only clears a retained one
            self._inbox.append((payload, retained))

    def _waiting(self) -> str:
        if not self._link:
            return "the site file has no [mqtt] table"
        if not self._link.connected:
            return "the MQTT broker is away"
        return "" if self.kept.fetched_s else "no message yet"


def query_for(feed: Feed, site: Site) -> Query:
    fields: dict[str, Any] = {name: getattr(feed, name, None) or kind() for name, kind in Query.__annotations__.items()}
    fields |= {
        "timezone": site.site.timezone,
        "gives": feed.quantities[0],
        "url": (feed.url or "").rstrip("/"),
        "currency": feed_currency(feed, site) if len(offered(feed.source)) > 1 else _idle_currency(site),
        "path": str(feed.path.absolute()) if feed.path else "",
    }
    return Query(**fields)


def _idle_currency(site: Site) -> str:
    """A source without a choice ignores this, but it is part of its cache's name, which an upgrade must keep."""
    return site.site.currency if site.site.currency in offered("nordpool") else "EUR"
