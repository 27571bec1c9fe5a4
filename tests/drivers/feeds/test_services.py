from urllib.parse import quote

import pytest

from tests.drivers.feeds.market import KEY, at, per_mwh

pytestmark = pytest.mark.usefixtures("in_process")

PRICE_FEEDS = {
    "energy-charts": "area = 'NL'",
    "awattar": "area = 'at'",
    "nordpool": "area = 'se3'",
    "tibber": f"api_key = '{KEY}'",
    "octopus": "tariff_code = 'E-1R-AGILE-24-10-01-C'",
}
PLACE = "latitude = 52.1\nlongitude = -5.2\n"


@pytest.mark.parametrize("minutes", [15, 30, 60])
@pytest.mark.parametrize("source", PRICE_FEEDS)
def test_prices_through_a_day_of_25_hours(home, market, source, minutes):
    market.step_s = minutes * 60
    site = home(f"source = '{source}'\n{PRICE_FEEDS[source]}").poll()
    starts = range(at("2025-10-25"), at("2025-10-27"), market.step_s)
    assert len(starts) * minutes == 49 * 60
    assert site.series["buy"][-len(starts) :] == [(s, s + market.step_s, per_mwh(s) / 1000) for s in starts]
    assert list(site.series) == ["buy"]
    assert (site.health["ok"], site.health["detail"]) == (True, "prices until 2025-10-27 00:00")


@pytest.mark.parametrize("source", PRICE_FEEDS)
def test_a_morning_without_tomorrow_is_healthy(home, market, source):
    market.now_s = at("2025-10-25T09:00")
    site = home(f"source = '{source}'\n{PRICE_FEEDS[source]}").poll()
    assert (site.health["ok"], site.health["until_s"]) == (True, at("2025-10-26"))


def test_nordpool_keeps_today_when_tomorrow_fails(home, market):
    market.fault = lambda call: (500, {}, "") if "10-26" in call.path else None
    site = home("source = 'nordpool'\narea = 'SE3'\ncurrency = 'SEK'").poll()
    assert "currency=SEK" in market.calls[0]
    assert (site.health["ok"], site.health["until_s"]) == (False, at("2025-10-26"))


def test_tibber_asks_which_home(home, market):
    market.homes = ["flat", "cabin"]
    feed = f"source = 'tibber'\napi_key = '{KEY}'\n"
    assert "set home_id to one of flat, cabin" in home(feed).poll().health["detail"]
    assert home(feed + "home_id = 'cabin'").poll().value("buy", market.now_s) == 1 + per_mwh(market.now_s) / 1000
    assert home(feed + "home_id = 'flat'\ncolumn = 'energy'\nsell = {}").poll().value("sell", market.now_s) == 0.01


def test_tibber_refuses_with_status_200(home):
    assert "refused: invalid token" in home("source = 'tibber'\napi_key = 'wrong'").poll().health["detail"]


def test_roof_planes_add_up(home, market):
    plane = f"source = 'forecast-solar'\n{PLACE}tilt = 35\n"
    site = home(plane + "azimuth = 90\npeak_kw = 4", plane + "azimuth = 270\npeak_kw = 6\ninverter_kw = 2.5").poll()
    assert market.calls == [f"/estimate/52.1000/-5.2000/35/{end}?time=utc" for end in ("-90/4", "90/6")]
    day = [site.value("pv_kw", at(f"2025-10-25T{clock}")) for clock in ("00:00", "07:29", "07:30", "16:59", "17:00")]
    assert day == [0, 0, 4.5, 4.5, 0]
    assert site.series["pv_kw"][-1][1:] == (at("2025-10-27"), 0)
    assert list(site.feeds.health()) == ["forecast-solar", "forecast-solar 2"]


def test_part_of_a_roof_is_not_passed_off_as_the_whole(home):
    plane = "source = 'solcast'\nresource_id = 'roof'\napi_key = "
    assert home(f"{plane}'{KEY}'", f"{plane}'wrong'").poll().series == {}


def test_solcast_stamps_are_ends(home, market, tmp_path):
    (tmp_path / "key").write_text(f"{KEY}\r\n", encoding="utf-8-sig")
    site = home("source = 'solcast'\nresource_id = 'roof'\napi_key_file = 'key'").poll()
    assert site.series["pv_kw"][0] == (market.now_s, market.now_s + 1800, 1)


def test_open_meteo_turns_light_into_power(home, market):
    site = home(f"source = 'open-meteo'\n{PLACE}tilt = 30\nazimuth = 135\npeak_kw = 10").poll()
    assert "tilt=30.0&azimuth=-45.0" in market.calls[0]
    # The cell is at 50 °C, which costs a tenth; the system loses 14% more.
    assert site.value("pv_kw", at("2025-10-25T13:30")) == pytest.approx(10 * 0.9 * 0.86)
    assert site.value("pv_kw", at("2025-10-25T14:00")) == site.value("pv_kw", at("2025-10-25T20:30")) == 0
    assert site.value("outdoor_c", market.now_s) == 20


def test_open_meteo_without_a_plane_gives_temperature(home):
    assert list(home(f"source = 'open-meteo'\n{PLACE}").poll().series) == ["outdoor_c"]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ((503, {}, "<html>Maintenance</html>"), "HTTP 503;"),
        ((400, {}, '{"error": true, "reason": "Bad\\nzone"}'), "HTTP 400: Bad zone"),
        ((422, {}, '{"detail": [{"msg": "not a zone"}]}'), "HTTP 422: not a zone"),
        ((200, {}, "<html>Hotel login</html>"), "not JSON"),
        ((200, {}, '{"hello": 1}'), "not in the format of energy-charts"),
        ((200, {}, '{"unix_seconds": [1, 2], "price": [1]}'), "2 times and 1 values"),
        ((200, {}, '{"unix_seconds": [], "price": []}'), "nothing for now or later"),
        ((200, {}, '{"unix_seconds": [1761393600], "price": [1e30]}'), "beyond"),
        ((200, {"Transfer-Encoding": "chunked"}, "ff\r\n{"), "broke off"),
        ((200, {}, " " * (4 << 20) + "{}"), "larger than the limit"),
    ],
    ids=range(10),
)
def test_failures_are_put_into_words(home, market, fault, words):
    market.fault = fault
    site = home("source = 'energy-charts'\narea = 'NL'").poll()
    assert not site.health["ok"] and not site.series
    assert words in site.health["detail"] and "own forecast" in site.health["detail"]


@pytest.mark.parametrize("source", ["forecast-solar", "open-meteo"])
def test_an_echoed_key_goes_nowhere(home, market, tmp_path, caplog, source):
    market.fault = lambda call: (500, {}, f"{call.path} with {KEY}")
    site = home(f"source = '{source}'\n{PLACE}tilt = 0\nazimuth = 0\npeak_kw = 1\napi_key = '{KEY}'").poll()
    assert quote(KEY, safe="") in market.calls[0]
    stored = "".join(path.name + path.read_text() for path in (tmp_path / "state" / "feeds").iterdir())
    assert "***" in caplog.text and "s3cret" not in caplog.text + stored + str(site.health)


def test_a_key_does_not_follow_a_redirect(home, market):
    seen = []

    def moved(call):
        seen.append(call.headers.get("Authorization"))
        return (302, {"Location": f"{market.url}/elsewhere"}, "") if len(seen) == 1 else None

    market.fault = moved
    home(f"source = 'solcast'\nresource_id = 'roof'\napi_key = '{KEY}'").poll()
    assert seen == [f"Bearer {KEY}", None]
