import socket

import pytest

from tests.drivers.feeds.market import KEY, at, iso, per_mwh

pytestmark = pytest.mark.usefixtures("in_process")

PRICES = "source = 'energy-charts'\narea = 'NL'\n"
SOLCAST = f"source = 'solcast'\nresource_id = 'roof'\napi_key = '{KEY}'\n"


def test_tomorrow_is_fetched_soon_after_it_appears_in_few_calls(home, market):
    site = home(PRICES).poll()
    site.live(24.2)  # to 13:12, the clocks having gone back
    assert site.health["until_s"] == at("2025-10-28")
    assert len(market.calls) <= 6


def test_an_outage_uses_up_known_prices_and_says_so_once(home, market, caplog):
    site = home(PRICES).poll()
    market.fault = (503, {}, "")
    site.live(8)
    assert site.health["detail"] == "HTTP 503; prices until 2025-10-27 00:00"
    site.live(28)
    assert not site.health["ok"] and "own forecast" in site.health["detail"]
    assert caplog.text.count("is down") == 1 and len(market.calls) < 70
    market.fault = None
    site.live(0.6)
    assert site.health["ok"] and site.value("buy", market.now_s) == per_mwh(market.now_s) / 1000


def test_a_restart_needs_no_call_and_applies_a_new_markup(home, market):
    home(PRICES).poll()
    site = home(PRICES + "buy = { markup = 1 }").poll()
    assert len(market.calls) == 1
    assert site.health["ok"] and site.value("buy", market.now_s) == pytest.approx(1 + per_mwh(market.now_s) / 1000)


def test_another_area_does_not_inherit_the_cache(home):
    home(PRICES).poll()
    assert home(PRICES.replace("NL", "XX")).poll().series == {}


@pytest.mark.parametrize("damage", [b"", b"[[1,", b"\xff\x00", b"[1, 2]", b"null"])
def test_a_damaged_cache_is_fetched_anew(home, market, tmp_path, damage):
    home(PRICES).poll()
    next((tmp_path / "state" / "feeds").iterdir()).write_bytes(damage)
    assert home(PRICES).poll().health["ok"] and len(market.calls) == 2


def test_a_disk_that_cannot_be_written_is_mentioned_once(home, tmp_path, caplog):
    (tmp_path / "state").write_text("a file in the way stops even root")
    site = home(PRICES).poll()
    site.live(7)
    assert site.health["ok"] and caplog.text.count("cannot cache") == 1


@pytest.mark.parametrize("fault", [None, (429, {}, "limit exceeded"), (200, {}, '{"forecasts": []}')])
def test_two_solcast_roofs_keep_within_ten_calls_a_day_through_restarts(home, market, fault):
    market.fault = fault
    for _ in range(24):
        home(SOLCAST, SOLCAST).live(1)
    assert 8 <= len(market.calls) <= 10


def test_a_wrong_key_is_tried_within_the_allowance_and_a_corrected_one_at_once(home, market):
    site = home(SOLCAST.replace(KEY, "wrong")).poll()
    assert "check the API key" in site.health["detail"]
    site.live(6)
    assert len(market.calls) <= 3
    assert home(SOLCAST).poll().health["ok"]


@pytest.mark.parametrize("header", ["Retry-After", "X-Ratelimit-Retry-At"])
def test_a_request_to_wait_is_honoured_across_a_restart(home, market, header):
    market.fault = (429, {header: "7200" if header == "Retry-After" else iso(market.now_s + 7200)}, "")
    home(PRICES).poll()
    market.fault = None
    site = home(PRICES)
    site.live(1.9)
    assert len(market.calls) == 1 and "too many requests" in site.health["detail"]
    site.live(0.2)
    assert site.health["ok"]


def test_a_network_that_comes_up_late_costs_no_allowance(home, market, monkeypatch):
    def no_network(*_, **__):
        raise socket.gaierror

    with monkeypatch.context() as patch:
        patch.setattr(socket, "getaddrinfo", no_network)
        site = home(SOLCAST).poll()
    assert "cannot look up" in site.health["detail"]
    site.live(0.02)
    assert site.health["ok"]


def test_a_clock_that_was_far_ahead_does_not_silence_the_feed(home, market):
    market.now_s += 400 * 86400
    site = home(PRICES).poll()
    market.now_s -= 400 * 86400
    assert site.poll().health["ok"]


def test_a_later_feed_fills_in_for_the_first(home, market):
    market.fault = lambda call: (500, {}, "") if "10-26" in call.path else None
    site = home("source = 'nordpool'\narea = 'NL'\nbuy = { markup = 1 }", PRICES).poll()
    assert site.value("buy", at("2025-10-25T23:59")) > 0.9 > site.value("buy", at("2025-10-26"))
