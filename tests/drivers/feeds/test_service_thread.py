"""The feeds as the controller runs them: on their thread, with a process for each fetch."""

import json
import shutil
import ssl
import subprocess
import sys
import threading
from types import SimpleNamespace

import pytest

from drivers.errors import RunError
from edge.runtime.broker import open_link
from edge.services import services_for
from sim.fleet.broker import LocalBroker
from tests.conftest import ROOT
from tests.drivers.feeds.market import Handler, Market, iso, per_mwh
from tests.drivers.feeds.waiting import until

PRICES = "source = 'energy-charts'\narea = 'NL'\n"


@pytest.fixture
def hanging(market):
    release = threading.Event()
    market.fault = lambda _: release.wait(120) and None
    yield
    release.set()


def test_prices_arrive_without_tls_or_http_in_the_controller(market, tmp_path):
    (tmp_path / "site.toml").write_text(f"[[feed]]\nurl = '{market.url}'\n{PRICES}")
    script = f"""
import queue, sys
from edge.services.feeds import Feeds
from edge.site import load_site
news = queue.Queue()
Feeds(load_site(sys.argv[1]), lambda series, _: news.put(series), None, lambda: {market.now_s}).start()
print(news.get(timeout=100), *{{"ssl", "http", "urllib.request", "hashlib", "paho"}} & set(sys.modules))
"""
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path / "site.toml"], cwd=ROOT, text=True)
    assert output.split() == ["buy"]


def test_a_hanging_service_blocks_neither_start_nor_stop(home, market, hanging):
    site = home(PRICES)
    site.feeds.start()
    until(lambda: market.calls)
    assert "no answer yet" in site.health["detail"]
    site.feeds.stop()
    until(lambda: not site.feeds._thread.is_alive(), 15)
    market.fault = None
    assert home(PRICES).poll().health["ok"]  # being stopped left no wait behind


def test_a_fetch_has_a_time_limit(home, hanging, monkeypatch):
    monkeypatch.setattr("drivers.feeds.fetcher.TIME_LIMIT_S", 0.3)
    assert "no answer within 0.3 s" in home(PRICES).poll().health["detail"]


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_https_checks_the_certificate(home, tmp_path, monkeypatch):
    cert, key = tmp_path / "cert", tmp_path / "key"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext"
    subprocess.run([*request.split(), "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key], check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(cert, key)
    with Market() as server:
        server.RequestHandlerClass = lambda plain, *rest: Handler(context.wrap_socket(plain, server_side=True), *rest)
        feed = f"{PRICES}url = '{server.url.replace('http', 'https')}'"
        assert "certificate is not trusted" in home(feed).poll().health["detail"]
        monkeypatch.setenv("SSL_CERT_FILE", str(cert))
        assert home(feed).poll().health["ok"]
        server.shutdown()


def test_a_topic_delivers_survives_rubbish_and_is_cached(home, market):
    feed, now_s = "source = 'mqtt'\ntopic = 'prices'\nunit = 'cents'", market.now_s
    with LocalBroker() as broker, open_link(broker.table, "test") as link:
        until(lambda: link.publish("prices", json.dumps([{"start": iso(now_s), "minutes": 30, "price": 25}]), 1, True))
        site = home(feed, link=link)
        assert until(lambda: site.poll().series) == {"buy": [(now_s, now_s + 1800, 0.25)]}
        link.publish("prices", "unavailable")
        until(lambda: "not JSON" in site.poll().health["detail"])
        link.publish("prices", json.dumps(market.awattar(now_s, now_s + 7200)))
        until(lambda: site.poll().health["ok"])
        assert site.value("buy", now_s) == per_mwh(now_s) / 1000
    restarted = home(feed).poll()
    assert restarted.series == site.series and "no [mqtt] table" in restarted.health["detail"]


def test_a_file_is_read_again_when_it_changes(home, market, tmp_path):
    path, now_s = tmp_path / "prices.csv", market.now_s
    site = home("source = 'file'\npath = 'prices.csv'\nunit = 'MWh'\nbuy = { vat = 0.1 }").poll()
    assert not site.health["ok"] and "prices.csv" in site.health["detail"]
    path.write_text("Datum;Preis\n25.10.2025 14:00;100,0\n25.10.2025 14:30;-20,5\n", encoding="utf-16")
    assert site.poll().series["buy"] == [(now_s, now_s + 1800, 0.11), (now_s + 1800, now_s + 3600, -0.02255)]
    assert site.health["ok"]


@pytest.mark.usefixtures("in_process")
def test_a_file_must_hold_what_its_feed_gives(home, market, tmp_path):
    (tmp_path / "roof.json").write_text(json.dumps(market.solcast()))
    feed = "source = 'file'\npath = 'roof.json'\n"
    assert "in kW, but the feed gives price" in home(feed).poll().health["detail"]
    assert home(feed + "gives = 'pv_kw'").poll().value("pv_kw", market.now_s + 1800) == 2


@pytest.mark.usefixtures("in_process")
def test_news_waits_for_a_controller_that_was_busy(market, site_from, tmp_path):
    site = site_from(f"[control]\nstate_dir = '{tmp_path}'\n[[feed]]\nurl = '{market.url}'\n{PRICES}")
    published, refusals = {}, [RunError("the loop is stuck")]

    def call(work):
        if refusals:
            raise refusals.pop()
        work(SimpleNamespace(publish=published.__setitem__))

    feeds = services_for(SimpleNamespace(site=site, call=call, now_s=lambda: market.now_s))["feed"]
    feeds.start()
    until(lambda: "buy" in published)
    feeds.stop()
    assert len(market.calls) == 1
