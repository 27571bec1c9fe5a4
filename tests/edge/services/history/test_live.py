"""Four hours of a whole controller against imperfect equipment, read back through the page's routes."""

import json
import urllib.error
import urllib.request

import pytest

from sim.live.scenario import Scenario
from tests.edge.services.browser import open_browser
from tests.edge.services.running import ODD_NAME, eventually
from tests.edge.services.test_page import Page

SITE = f"""
site = {{ timezone = "Europe/Amsterdam", currency = "EUR" }}
control = {{ tick_seconds = 15, stale_seconds = 45, horizon_hours = 6 }}
tariff = {{ buy = [{{ from = "01:00", to = "02:00", price = 0.1 }}, {{ price = 0.5 }}], standing_per_day = 2.4 }}
battery = [{{ capacity_kwh = 6, charge_kw = 3, discharge_kw = 3, initial_soc = 0.1 }}]
ev = [{{ name = '{ODD_NAME}', charge_kw = 7, ready_by = "03:00", target_kwh = 4 }}]
web = {{ port = 0, token = "correct-horse-battery" }}
"""


class Home:
    def __init__(self, scenario):
        self.scenario, self.truths = scenario, []

    def run(self, seconds):
        self.scenario.start()
        self.scenario.runtime.start_services()
        self.truths.append(self.scenario.run(seconds))
        self.url = self.scenario.runtime.health()["web"]["page"]["detail"]

    def text(self, path, token="correct-horse-battery"):
        request = urllib.request.Request(f"{self.url}/api/history/{path}", None, {"Authorization": f"Bearer {token}"})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
            return response.read().decode()


@pytest.fixture(scope="module")
def night():
    with Scenario(SITE, load_kw=1.0, at="00:00") as scenario:
        home = Home(scenario)
        scenario.plug_in(ODD_NAME)
        scenario.after(3.5 * 3600, lambda: scenario.unplug(ODD_NAME))
        home.run(2400)
        scenario.stop()
        home.run(4 * 3600 - 2400)
        yield home
        scenario.stop()


def test_the_day_adds_up_to_what_the_house_did(night):
    day = json.loads(night.text("today"))
    grid_kw = [kw for truth in night.truths for kw in truth.grid_kw]
    cost = sum(max(kw, 0) * (0.1 if 240 <= tick < 480 else 0.5) for tick, kw in enumerate(grid_kw)) / 240 + 0.4
    expected = {"seconds": 4 * 3600, "load_kwh": 4, "ev_kwh": 4, "imported_kwh": sum(grid_kw) / 240, "cost": cost}
    assert {name: day["total"][name] for name in expected} == pytest.approx(expected, rel=0.05)
    # The car would have paid 0.5, and so would the house, but for the cheap hour.
    assert day["total"]["plain_cost"] == pytest.approx(4 * 0.5 + 3 * 0.5 + 0.1 + 0.4, abs=0.15)
    assert day["total"]["saved"] == pytest.approx(night.scenario.runtime.saving()["today"], abs=0.001)
    assert (len(day["rows"]), day["rows"][5]["buy"]) == (96, 0.1)
    assert "charging" in day["rows"][6]["reason"] and day["rows"][8]["soc"] > day["rows"][0]["soc"] + 0.1
    assert day["rows"][1]["load_forecast_kwh"] == pytest.approx(0.4 / 4, abs=0.01)  # the first guess, made at midnight
    for span in ("2026-06", "2026"):
        assert json.loads(night.text(span))["total"] == pytest.approx(day["total"], abs=0.002)


def test_a_backtest_reads_the_downloads(night, gridling_sim, tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    for name in ("series.csv", "sessions.csv"):
        (tmp_path / name).write_text(night.text(f"2026-06/{name}"))
    files = (tmp_path / "site.toml", tmp_path / "series.csv", "--sessions", tmp_path / "sessions.csv")
    found = gridling_sim("backtest", *files, "--policy", "none", "--json").json
    assert found["cost"] == pytest.approx(json.loads(night.text("today"))["total"]["plain_cost"], rel=0.06)


@pytest.mark.parametrize(
    ("path", "code"), [("2026-13", 400), ("2026-02-30", 400), ("", 400), ("9999", 400), ("2026/other.csv", 404)]
)
def test_a_bad_span_is_refused(night, path, code):
    for token, expected in (("correct-horse-battery", code), ("wrong", 401)):
        with pytest.raises(urllib.error.HTTPError) as refusal:
            night.text(path, token)
        assert refusal.value.code == expected


def test_on_a_phone(night, tmp_path):
    with open_browser() as browser:
        page = Page(browser)
        browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
        page.open(night, 320)
        eventually(page.one("#token").is_displayed)
        page.one("#token").send_keys("correct-horse-battery\n")
        eventually(page.one("#to-history").is_displayed)
        page.one("#to-history").click()
        page.shows("#past-title", "11 Jun 2026")
        assert "With self-consumption€" in page.text("#past-bills") and not page.one("#main").is_displayed()
        page.one("#past-chart").send_keys("\ue011" + "\ue014" * 5)  # home, and the right arrow
        assert "01:15–01:30" in page.text("#past-readout") and ODD_NAME in page.text("#past-readout")
        page.one("#past-slots summary").click()
        page.shows("#past-table", "Nothing was recorded")
        assert page.fits() and page.all("#history-view img") == []
        page.one("#past-year").click()
        page.shows("#past-open", "Open June 2026")
        page.one("#past-open").click()
        page.shows("#past-title", "June 2026")
        assert page.one("#past-after").get_attribute("href") is None
        assert "NaN" not in page.one("#past-chart").get_attribute("innerHTML")
        page.one("#past-series").click()
        eventually((tmp_path / "series-2026-06.csv").exists)
        assert (tmp_path / "series-2026-06.csv").read_text() == night.text("2026-06/series.csv")
        browser.get(night.url + "/#history/2020-01")
        page.shows("#past-note", "Nothing was recorded")
        assert page.errors() == []
