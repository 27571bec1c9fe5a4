import pytest

from drivers.feeds import worker
from drivers.feeds.fetcher import Fetcher
from edge.services.feeds import Feeds
from tests.drivers.feeds.market import Market


@pytest.fixture
def market():
    with Market() as server:
        yield server
        server.shutdown()


@pytest.fixture
def in_process(monkeypatch):
    """Saves starting a process for each of hundreds of fetches."""
    monkeypatch.setattr(Fetcher, "fetch", lambda _, *job: worker.answer(*job))


class Home:
    """Feeds on the market's clock, with what they last published."""

    def __init__(self, site, market, link):
        self.series, self.market = {}, market
        self.feeds = Feeds(site, self.series.__setitem__, link, lambda: market.now_s)

    def poll(self):
        self.feeds.poll()
        return self

    def live(self, hours):
        for _ in range(round(hours * 60)):
            self.market.now_s += 60
            self.poll()

    def value(self, series, time_s):
        return next((value for start, end, value in self.series.get(series, ()) if start <= time_s < end), None)

    @property
    def health(self):
        return next(iter(self.feeds.health().values()))


@pytest.fixture
def home(market, site_from, tmp_path):
    """Builds a Home from the bodies of [[feed]] tables. Every service is pointed at the market."""
    homes = []

    def build(*feeds, link=None):
        text = f"[site]\ntimezone = 'Europe/Berlin'\n[control]\nstate_dir = '{tmp_path / 'state'}'\n"
        for feed in feeds:
            has_address = any(word in feed for word in ("path =", "topic =", "url ="))
            text += "[[feed]]\n" + ("" if has_address else f"url = '{market.url}/'\n") + feed + "\n"
        homes.append(Home(site_from(text), market, link))
        return homes[-1]

    yield build
    for each in homes:
        each.feeds.stop()
