import contextlib
import io
import math
import time
import tomllib
from datetime import UTC, datetime

import numpy as np
import pytest

from drivers.errors import RunError
from drivers.homeassistant.connection import Connection, Server
from edge.recordings.recorder import read_recorder
from edge.services.homeassistant.schedule import schedule
from edge.services.homeassistant.sensors import slug
from tests.drivers.homeassistant.home import COUNTERS
from tests.drivers.homeassistant.stand_in import TOKEN, StandIn


def hours_ago_s(hours):
    return int(time.time()) // 3600 * 3600 - hours * 3600


@pytest.fixture
def propose(ha, gridling, tmp_path):
    def run(*flags):
        outcome = gridling("init", tmp_path, "--home-assistant", ha.url, "--token-file", ha.token_file, *flags)
        assert (outcome.code, gridling("check", tmp_path / "site.toml").code) == (0, 0), outcome.err
        return tomllib.loads((tmp_path / "site.toml").read_text()), outcome.out

    return run


def test_a_newer_dashboard_names_its_own_power_sensors(ha, propose):
    for name in ("in", "out", "sun", "store"):
        ha.set(f"sensor.{name}", 0, "W")
    pair = {"stat_rate_from": "sensor.in", "stat_rate_to": "sensor.out"}
    prices = {"number_energy_price": 0.31, "number_energy_price_export": 0.08}
    ha.set_dashboard(
        {"type": "grid", "stat_energy_from": "sensor.e", "stat_rate": "sensor.made", "power_config": pair} | prices,
        {"type": "solar", "stat_energy_from": "sensor.f", "stat_rate": "sensor.sun"},
        {"type": "battery", "stat_energy_from": "sensor.g", "stat_rate": "sensor.store", "stat_soc": "sensor.soc"},
        {"type": "gas", "stat_energy_from": "sensor.gas"},
    )
    site, said = propose("--battery-kwh", 7)
    assert [*site["device"][0]["readings"].values()] == [
        *(["sensor.in", "-sensor.out"], "sensor.sun", "-sensor.store", "sensor.soc")
    ]
    assert (site["tariff"], site["battery"][0]["capacity_kwh"]) == ({"buy": 0.31, "sell": 0.08}, 7)
    assert "Nothing steers the battery" in said


def test_without_statistics_names_decide_and_it_says_so(ha, propose):
    names = ("p1_power_consumption", "p1_power_production", "p1_power_consumption_phase_l1", "solar_power", "kettle")
    for name in (*names, "solar_pv1_power", "battery_power"):
        ha.set(f"sensor.{name}", 0, "W")
    for name in ("phone_battery_level", "battery_soc", "battery_health"):
        ha.set(f"sensor.{name}", 0, "%")
    ha.set_dashboard(*COUNTERS)
    site, said = propose()
    assert [*site["device"][0]["readings"].values()] == [
        ["sensor.p1_power_consumption", "-sensor.p1_power_production"],
        *("sensor.solar_power", "sensor.battery_power", "sensor.battery_soc"),
    ]
    assert said.count("check it and its sign") == 3


def test_a_week_without_exports_still_finds_their_sensor(ha, propose):
    kw = 1.0 + np.arange(48) % 5
    ha.record("sensor.bought", "kWh", "change", hours_ago_s(48), kw)
    ha.record("sensor.sold", "kWh", "change", hours_ago_s(48), 0 * kw)
    ha.record("sensor.import_power", "kW", "mean", hours_ago_s(48), kw)
    for name in ("import_power", "export_power"):
        ha.set(f"sensor.{name}", 0, "kW")
    ha.set_dashboard(COUNTERS[0])
    assert propose()[0]["device"][0]["readings"] == {"grid_kw": ["sensor.import_power", "-sensor.export_power"]}


def test_known_integrations_are_found_without_a_dashboard(ha, propose):
    entries = [
        ("sensor.preis", "nordpool", "NL-current_price"),
        ("sensor.heute", "solcast_solar", "total_kwh_forecast_today"),
    ]
    ha.answers["config/entity_registry/list"] = [
        dict(zip(("entity_id", "platform", "unique_id"), e, strict=True)) for e in entries
    ]
    for name in ("sensor.preis", "sensor.heute", "select.goodwe_ems_mode", "number.goodwe_ems_power_limit"):
        ha.set(name, 0.1)
    ha.set("sensor.goodwe_battery_state_of_charge", 50, "%")
    ha.set("sensor.goodwe_pv_power", 50, "W")
    site, said = propose("--vat", 0.21)
    assert site["device"] == [{"name": "home-assistant", "profile": "home-assistant", "integration": "goodwe"}]
    assert [feed["entity"] for feed in site["feed"]] == ["sensor.preis", "sensor.heute"]
    assert site["feed"][0]["buy"]["vat"] == 0.21 and "markup" in said


def test_a_token_is_asked_for_and_kept_only_if_it_is_accepted(ha, gridling, tmp_path, monkeypatch):
    kept = tmp_path / "new" / "home-assistant.token"
    for typed, code in (("", 2), ("a-wrong-secret", 1), (TOKEN, 0)):
        monkeypatch.setattr("sys.stdin", io.StringIO(typed + "\n"))
        outcome = gridling("init", kept.with_name("site.toml"), "--home-assistant", ha.url)
        assert (outcome.code, kept.exists()) == (code, code == 0)
        assert "secret" not in outcome.out + outcome.err
    assert "No sensor of the grid power" in outcome.out and kept.stat().st_mode & 0o007 == 0
    assert tomllib.loads(kept.with_name("site.toml").read_text())["home_assistant"]["token_file"] == kept.name


def test_a_counters_leap_after_a_gap_is_no_load_and_a_sleeping_inverter_no_gap(ha, site_from):
    ha.record("sensor.bought", "kWh", "change", hours_ago_s(8), [9, 1, 1, math.nan, 50, 1, 1, 1])
    ha.record("sensor.sold", "kWh", "change", hours_ago_s(8), [0] * 8)
    ha.record("sensor.harvest", "kWh", "change", hours_ago_s(8), [0, 2, 0.1, *[math.nan] * 5])
    ha.set_dashboard(*COUNTERS[:2])
    history = read_recorder(site_from(ha.table), int(time.time()))
    np.testing.assert_allclose(history.load_kw[::4], [3, 1.1, math.nan, math.nan, 1, 1, 1])


def test_a_file_trains_a_site_that_has_no_home_assistant(gridling, tmp_path):
    stamps = (datetime.fromtimestamp(hours_ago_s(hours), UTC).isoformat() for hours in range(240, 0, -1))
    (tmp_path / "past.csv").write_text("start,load_kw,pv_kw\n" + "".join(f"{stamp},2,0\n" for stamp in stamps))
    (tmp_path / "site.toml").write_text("")
    for added in (10, 0):
        learnt = gridling("learn", tmp_path / "site.toml", tmp_path / "past.csv", "--json").json
        assert learnt == pytest.approx({"days_added": added, "days_known": 10}, abs=0.05)
    assert "add that table" in gridling("learn", tmp_path / "site.toml", "home-assistant").err


def test_a_token_that_may_not_add_sensors_is_not_tried_again_and_again(ha):
    ha.admin, server = False, Server(ha.url, lambda: TOKEN)
    for _ in range(3):
        with pytest.raises(RunError, match="administrator"):
            server.set_states({"sensor.a": {"state": 1, "attributes": {}}})
    assert ha.posts == 1


def test_a_redirect_does_not_lead_the_token_elsewhere(ha, tmp_path):
    def redirect(connection, request):
        response = connection.respond(307, "")
        response.headers["Location"] = ha.url.replace("http", "ws") + request.path
        return response

    with contextlib.closing(StandIn(tmp_path, process_request=redirect)) as moved, pytest.raises(RunError):
        Connection(Server(moved.url, lambda: TOKEN), 60)
    assert ha.logins == 0


def test_a_long_plan_is_cut_to_what_the_recorder_takes(site_from):
    values = dict.fromkeys(("buy", "sell", "load_kw", "pv_kw", "grid_kw"), 1.2345) | {"assets_kw": {}, "stored_kwh": {}}
    slots = [values | {"start_s": 900 * n, "end_s": 900 * n + 900} for n in range(1000)]
    shown = schedule({"slots": slots}, site_from(""))
    assert 192 < len(shown["start"]) == len(shown["buy"]) < 300 and shown["buy"][0] == 1.2345


def test_names_that_differ_make_entities_that_differ():
    assert slug("Zoë's car").startswith("zoe_s_car_") and slug("My car") == "my_car"
    assert len({slug(name) for name in ("車", "家", "car!", "car?")}) == 4
