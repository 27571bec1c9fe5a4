"""Keeps the controller supplied with prices and weather, from a thread of its own."""

import logging
import math
import os
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from drivers.errors import RunError
from drivers.feeds.fetcher import Fetcher
from drivers.feeds.formats import Interval
from drivers.feeds.intervals import first_known, summed
from drivers.feeds.query import OUTDOOR, PV
from edge.runtime.broker import open_link
from edge.services import Host, Service
from edge.services.feeds.pricing import owners_prices
from edge.services.feeds.sources import FileSource, PolledSource, Source, TopicSource
from edge.site import Site
from edge.site.currencies import currency_warnings
from edge.site.zones import calendar_for

if TYPE_CHECKING:
    from drivers.mqtt.link import Link

log = logging.getLogger(__name__)

LOOK_EVERY_S = 1.0
Publish = Callable[[str, list[Interval]], object]


class Feeds(Service):
    """Calls `publish(series, intervals)` with the whole of "buy", "sell", "pv_kw" or "outdoor_c" when it changes.

    `link` serves the MQTT feeds, and is closed on stopping. Roof planes add up. For the other series the first feed
    in the site file wins, and later ones fill its gaps.
    """

    def __init__(
        self, site: Site, publish: Publish, link: "Link | None", clock: Callable[[], float] = time.time
    ) -> None:
        self._publish, self._link, self._clock = publish, link, clock
        self._calendar = calendar_for(site.site.timezone)
        self._fetcher = Fetcher()
        self._sources = _sources(site, self._fetcher, link)
        self._published: dict[str, list[Interval]] = {}
        self._opened = False
        self._has_news = True  # stays set if publishing fails
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="feeds", daemon=True)

    def start(self) -> None:
        if self._sources:
            self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._fetcher.close()
        for source in self._sources:
            source.close()
        if self._thread.is_alive():
            self._thread.join(5)
        if self._link:
            self._link.close()

    def health(self) -> dict[str, dict[str, Any]]:
        """By feed: `ok`, `detail` in words, `source`, `fetched_s` (the last success) and `until_s` (the data's end)."""
        now_s = int(self._clock())
        return {source.name: source.health(now_s) for source in self._sources}

    def poll(self) -> None:
        """One round of the thread's work: take up the caches if that is still to do, then whatever is due."""
        if not self._opened:
            self._opened = True
            for source in self._sources:
                source.open()
        self._publish_news()
        for source in self._sources:
            self._has_news |= source.refresh(self._clock)
            self._publish_news()

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self.poll()
            except RunError as error:
                log.debug("the controller could not take the feeds' news yet: %s", error)
            except Exception:
                log.exception("the feeds met an unexpected error")
                self._stopping.wait(60)
            self._stopping.wait(LOOK_EVERY_S)

    def _publish_news(self) -> None:
        if not self._has_news or self._stopping.is_set():
            return
        for series in ("buy", "sell", PV, OUTDOOR):
            layers = [layer for source in self._sources if (layer := self._layer(source, series)) is not None]
            intervals = summed(layers) if series == PV else first_known(layers)
            if intervals and intervals != self._published.get(series):
                self._publish(series, list(intervals))
                self._published[series] = intervals
        self._has_news = False

    def _layer(self, source: Source, series: str) -> list[Interval] | None:
        feed, found = source.feed, source.kept.found
        if series in feed.pricings:
            return owners_prices(feed, series, found, self._calendar)
        if series not in feed.quantities:
            return None
        if series == PV:
            return [
                (start, end, min(max(kw, 0.0), feed.inverter_kw or math.inf)) for start, end, kw in found.get(PV, [])
            ]
        return found.get(series, [])


def service(host: Host) -> Feeds:
    def publish(series: str, intervals: list[Interval]) -> None:
        host.call(lambda controller: controller.publish(series, intervals))

    for warning in currency_warnings(host.site):
        log.warning("%s", warning)
    broker = host.site.mqtt if any(feed.source == "mqtt" for feed in host.site.feed) else None
    link = open_link(broker, f"gridling-feeds-{os.urandom(4).hex()}") if broker else None
    return Feeds(host.site, publish, link, host.now_s)


def _sources(site: Site, fetcher: Fetcher, link: "Link | None") -> list[Source]:
    sharing = Counter(feed.source for feed in site.feed)
    sources: dict[str, Source] = {}
    for feed in site.feed:
        name = stem = feed.name or feed.source
        number = 1
        while name in sources:
            number += 1
            name = f"{stem} {number}"
        if feed.source == "mqtt":
            sources[name] = TopicSource(name, feed, site, link)
        elif feed.source == "home-assistant":
            from edge.services.feeds.entities import EntitySource

            sources[name] = EntitySource(name, feed, site)
        else:
            kind = FileSource if feed.source == "file" else PolledSource
            sources[name] = kind(name, feed, site, fetcher, sharing[feed.source])
    return list(sources.values())
