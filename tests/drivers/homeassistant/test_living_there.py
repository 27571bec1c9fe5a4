"""An owner's whole way, with the real commands, against the real Home Assistant and against its stand-in."""

import contextlib
import json
import re
import signal
import subprocess
import sys
import time
import tomllib
import urllib.request
from datetime import UTC, datetime

import pytest

from deploy import container
from drivers.errors import RunError
from edge.recordings.recorder import recorded_prices
from edge.services.feeds import Feeds
from sim.bench._process import wait_until
from tests.conftest import ROOT
from tests.drivers.homeassistant.home import furnish
from tests.drivers.homeassistant.real import Real
from tests.drivers.homeassistant.stand_in import StandIn

OPTIONS = ["Auto", "Hold", "Charge", "Discharge"]
POWER = {"min": 0, "max": 6000, "step": 100}
AMPS = {"min": 6, "max": 16, "step": 1}
CONFIG = {
    "recorder": {"commit_interval": 0},
    "energy": {},
    "history": {},
    "input_select": {"mode": {"options": OPTIONS}},
    "input_number": {"power": POWER | {"unit_of_measurement": "W"}, "amps": AMPS | {"unit_of_measurement": "A"}},
    "input_boolean": {"charge": {}},
    "script": {
        "prices": {
            "sequence": [
                {"variables": {"answer": {"rows": [{"start": "{{ day }}T12:00", "price": 0.25}]}}},
                {"stop": "", "response_variable": "answer"},
            ]
        }
    },
    "weather": {
        "platform": "template",
        "name": "here",
        "condition_template": "sunny",
        "temperature_template": "{{ 5 }}",
        "humidity_template": "{{ 50 }}",
        "forecast_hourly_template": "{{ [{'datetime': utcnow().isoformat(), 'temperature': 7}] }}",
    },
}
STEERING = """
modes.own = { "input_select.mode" = "Auto" }
modes.hold = { "input_select.mode" = "Hold" }
modes.charge = { "input_number.power" = "{power}", "input_select.mode" = "Charge" }

[[device]]
name = "wallbox"
profile = "home-assistant"
readings = { ev_kw = "sensor.wallbox", plugged = "binary_sensor.plug" }
setpoints.ev_current_a = ["input_number.amps", "input_boolean.charge"]

[[ev]]
charge_kw = 2.3
phases = 1
mode = "now"

[control]
tick_seconds = 0.2
horizon_hours = 12

[web]
port = 0
"""


@pytest.fixture(scope="module", params=["stand-in", "real"])
def home(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ha")
    with contextlib.closing(Real(folder, CONFIG) if request.param == "real" else StandIn(folder)) as ha:
        if request.param == "stand-in":
            ha.set("input_select.mode", "Auto", options=OPTIONS)
            ha.set("input_number.power", 0, "W", **POWER)
            ha.set("input_number.amps", 6, "A", **AMPS)
            ha.set("input_boolean.charge", "off")
        furnish(ha)
        yield ha


@pytest.fixture
def proposed(home, gridling, tmp_path):
    site = tmp_path / "site.toml"
    outcome = gridling("init", site, "--home-assistant", home.url, "--token-file", home.token_file, "--fuse-a", 25)
    assert outcome.code == 0, outcome.err
    return site


def state(home, entity):
    return (home.get(entity) or {}).get("state")


def test_init_finds_each_sensor_and_its_sign_by_the_statistics(home, proposed, gridling):
    site = tomllib.loads(proposed.read_text())
    assert site["site"] == {"name": "home", "timezone": "Europe/Amsterdam", "currency": "EUR"}
    readings = {"grid_kw": "-sensor.a", "pv_kw": "sensor.b", "battery_kw": "-sensor.c", "soc": "sensor.soc"}
    assert site["device"][0]["readings"] == readings
    assert (site["tariff"], site["feed"][0]["entity"]) == ({"buy": 0.3, "sell": 0.04}, "sensor.price")
    assert (site["battery"][0]["capacity_kwh"], site["pv"]["peak_kw"], site["grid"]["fuse_a"]) == (12, 7.2, 25)
    home.set("sensor.a", -2000, "W")
    assert gridling("read", proposed, "--json").json["home-assistant"]["grid_kw"] == 2


def test_the_recorder_trains_a_site_and_feeds_a_backtest(proposed, gridling, gridling_sim):
    assert gridling("learn", proposed, "home-assistant", "--json").json["days_known"] == pytest.approx(9, abs=0.1)
    assert gridling("learn", proposed, "home-assistant:3", "--json").json["days_added"] == 0
    trace = proposed.with_name("trace.csv")
    flags = ("--policy", "none", "--fetch-prices", "--trace", trace, "--json")
    cost = gridling_sim("backtest", proposed, "home-assistant:2", *flags).json["cost"]
    rows = [[float(cell) for cell in line.split(",")[1:3]] for line in trace.read_text().splitlines()[1:]]
    assert {load_kw for load_kw, _ in rows} == {2, 3}
    assert cost == pytest.approx(sum((load - pv) * (0.3 if load > pv else 0.04) / 4 for load, pv in rows), abs=0.01)


def test_it_runs_trained_on_live_prices_shows_its_plan_and_hands_back(home, proposed, gridling):
    hour_s = int(time.time()) // 3600 * 3600
    stamps = [datetime.fromtimestamp(hour_s + 3600 * hour, UTC).isoformat() for hour in range(25)]
    prices = [-0.5, -0.4, *[0.5] * 22]
    rows = [{"start_time": stamps[n], "end_time": stamps[n + 1], "price_per_kwh": p} for n, p in enumerate(prices)]
    home.set("sensor.price", -0.5, "€/kWh", data=rows)
    home.set("sensor.a", -2000, "W")
    home.set("sensor.wallbox", 0, "W")
    home.set("binary_sensor.plug", "on")
    text = proposed.read_text().replace("sell = 0.04", "sell = -1")
    text = text.replace("[home_assistant]", "[home_assistant]\nupdate_seconds = 0.5")
    proposed.write_text(text[: text.index("[web]")] + STEERING)
    log = proposed.with_name("log")

    def plan():
        return (home.get("sensor.gridling_home_plan") or {}).get("attributes", {})

    with (
        open(log, "w") as out,
        subprocess.Popen([sys.executable, "-m", "edge", "run", proposed], cwd=ROOT, stderr=out) as run,
    ):
        try:
            wait_until(lambda: state(home, "input_select.mode") == "Charge", "the battery to charge")
            wait_until(
                lambda: (state(home, "input_number.amps"), state(home, "input_boolean.charge")) == ("10.0", "on"),
                "the car",
            )
            wait_until(lambda: 0.5 in plan().get("buy", ()) and plan()["load_kw"][-1] > 1.5, "a trained plan")
            assert plan()["assets_kw"]["battery"][0] > 0
            page = re.search(r"http://127.0.0.1:\d+", log.read_text().partition("page")[2])[0]
            shown = "".join(
                urllib.request.urlopen(f"{page}/{path}").read().decode() for path in ("api/status", "metrics")
            )
            run.send_signal(signal.SIGTERM)
            assert run.wait(120) == 0
        finally:
            run.kill()
            print(log.read_text())
    assert (state(home, "input_select.mode"), state(home, "input_number.amps")) == ("Auto", "6.0")
    assert state(home, "sensor.gridling_home_plan") == "unavailable"
    exported = gridling("export", proposed)
    stored = b"".join(path.read_bytes() for path in proposed.parent.rglob("*") if path.is_file()).decode("latin-1")
    assert exported.code == 0 and "Traceback" not in log.read_text()
    assert home.token_file.read_text().strip() not in stored + shown + exported.out + exported.err


@pytest.mark.parametrize("home", ["real"], indirect=True)
def test_real_actions_respond_as_the_stand_ins_do(home, site_from):
    feed = '[[feed]]\nsource = "home-assistant"\n'
    script = feed + 'action = "script.prices"\ndata.day = "{date}"\n'
    published = {}
    site = site_from(
        'control.state_dir = "state"\n' + home.table + script + feed + 'entity = "weather.here"\ngives = "outdoor_c"'
    )
    feeds = Feeds(site, published.__setitem__, None)
    feeds.poll()
    feeds.stop()
    assert [(start_s % 86400, price) for start_s, _, price in published["buy"]] == [(43200, 0.25)] * 2
    assert published["outdoor_c"][0][2] == 7


@pytest.mark.parametrize("home", ["real"], indirect=True)
def test_the_real_recorder_gives_the_states_of_a_price_without_statistics(home, site_from):
    site = site_from(home.table + '[[feed]]\nsource = "home-assistant"\nentity = "sensor.rate"')
    home.set("sensor.rate", 22, "p/kWh")
    now_s = int(time.time())

    def prices():
        with contextlib.suppress(RunError):
            return recorded_prices(site, site.feed[0], now_s - 7200, now_s + 3600)

    wait_until(prices, "the recorder")
    assert prices()[0][0] > now_s - 1200 and prices()[0][2] == pytest.approx(0.22)


def test_the_add_on_writes_its_site_once_and_keeps_the_token_out_of_it(home, tmp_path, gridling, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    places = container.Places(tmp_path / "config/site.toml", tmp_path / "options.json", tmp_path / "token", home.url)
    token = home.token_file.read_text().strip()
    places.options.write_text('{"read_only": true}')
    assert container.prepare_add_on(token, places) == ["run", str(places.site), "--read-only"]
    text = places.site.read_text()
    assert token not in text + capsys.readouterr().out and places.token.stat().st_mode & 0o077 == 0
    assert tomllib.loads(text)["web"] == {"host": "0.0.0.0", "ingress_from": "172.30.32.2"}
    assert gridling("check", places.site).code == 0
    places.site.write_text(text + "# mine")
    places.options.write_text(json.dumps({"read_only": False}))
    assert container.prepare_add_on(token, places) == ["run", str(places.site)]
    assert places.site.read_text().endswith("# mine")


def test_the_add_on_has_the_packages_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f'\nversion: "{version}"\n' in (ROOT / "config.yaml").read_text()
