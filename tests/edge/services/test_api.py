import json
import re

import pytest

from edge.runtime import host
from tests.edge.services.running import BASE, BATTERY, ODD_NAME, WEB, Running, charger, eventually


def test_status_has_the_flows_prices_and_assets(home):
    status = home.planned()
    battery, car = status["assets"]
    assert (battery["kind"], battery["capacity_kwh"], car["name"], car["plugged"]) == ("battery", 10, ODD_NAME, True)

    def balances():  # the load is an estimate, which lags while a device is on the move
        now = home.get()
        return abs(now["load_kw"] - now["pv_kw"] + sum(asset["kw"] for asset in now["assets"]) - now["grid_kw"]) < 0.05

    eventually(balances)
    assert status["buy"] in (0.22, 0.54)
    assert status["sell"] == 0.05
    assert car["reason"] in status["reason"]
    assert status["saving"].keys() == {"today", "month", "total"}
    assert status["health"]["devices"].keys() == {"inverter", "charger 1"}


def test_the_plan_balances_and_costs_what_its_slots_add_up_to(home):
    plan = home.get("/api/plan")
    cost, edge_s = 0.0, plan["plan"]["made_s"]
    for slot in plan["slots"]:
        used_kw = slot["load_kw"] - slot["pv_kw"] + slot["curtailed_kw"] + sum(slot["assets_kw"].values())
        assert slot["grid_kw"] == pytest.approx(used_kw, abs=0.05)
        assert slot["start_s"] == edge_s
        assert slot["reason"]
        assert 0.9 < slot["stored_kwh"]["battery"] < 9.6
        cost += slot["grid_kw"] * slot["buy" if slot["grid_kw"] > 0 else "sell"] * (slot["end_s"] - edge_s) / 3600
        edge_s = slot["end_s"]
    assert plan["plan"]["cost"] == pytest.approx(cost, abs=0.001)


def test_a_command_is_answered_with_the_new_status_and_reaches_the_charger(home):
    answer = json.loads(home.post({"target": ODD_NAME, "key": "mode", "value": "off"}).text)
    assert answer["assets"][1]["mode"] == "off"
    eventually(lambda: home.home.plant.power_kw("ev") == 0)
    home.post({"target": ODD_NAME, "key": "mode", "value": "now"})
    eventually(lambda: home.home.plant.power_kw("ev") > 5)
    home.post({"target": ODD_NAME, "key": "mode", "value": "smart"})


def test_an_import_cap_lowers_the_limit_until_it_is_lifted(home):
    status = json.loads(home.post({"key": "import_cap", "value": {"kw": 4.2, "minutes": 30}}).text)
    assert status["import_cap"]["until_s"] - status["time_s"] == pytest.approx(1800, abs=60)
    eventually(lambda: home.get()["import_limit_kw"] == 4.2)
    assert json.loads(home.post({"key": "import_cap", "value": None}).text)["import_cap"] is None
    eventually(lambda: home.get()["import_limit_kw"] == 17)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("", "not JSON"),
        (b"\xff\x00\xfe", "not JSON"),
        ("[" * 4000, "not JSON"),
        ("[]", "send an object"),
        ('{"key": "paused"}', "send an object"),
        ('{"key": "paused", "value": true, "targt": "x"}', "send an object"),
        ('{"key": ["paused"], "value": true}', "must be text"),
        ('{"key": "paused", "value": "yes"}', "true or false"),
        ('{"key": "policy", "value": "none"}', "no setting policy"),
        ('{"target": "boat", "key": "mode", "value": "now"}', "nothing is named boat"),
        ('{"target": "battery", "key": "reserve_soc", "value": NaN}', "from 0 to 0.95"),
        ('{"target": "battery", "key": "reserve_soc", "value": 50}', "from 0 to 0.95"),
        ('{"key": "import_cap", "value": {"kw": 1e999, "minutes": 5}}', "kw must be"),
    ],
)
def test_a_bad_command_names_its_cause_and_changes_nothing(home, body, cause):
    taken = home.runtime.controller.commands_taken
    response = home.request("/api/command", "POST", body, Content_Type="application/json")
    assert response.status == 400
    assert cause in json.loads(response.text)["error"]
    assert home.runtime.controller.commands_taken == taken


def test_metrics_follow_the_text_format(home):
    response = home.request("/metrics")
    assert response.getheader("Content-Type").startswith("text/plain; version=0.0.4")
    label = r'[a-z]+="(?:[^"\\\n]|\\["\\n])*"'
    kinds, samples = {}, {}
    for line in response.text.splitlines():
        if line.startswith("# TYPE"):
            assert line.split()[2] not in kinds
            kinds[line.split()[2]] = line.split()[3]
        elif not line.startswith("# HELP"):
            sample = re.fullmatch(rf"(([a-z_]+)(?:\{{{label}(?:,{label})*\}})?) (\S+)", line)
            assert sample[2] in kinds
            assert sample[1] not in samples
            samples[sample[1]] = float(sample[3])
    assert samples["gridling_sell"] == 0.05
    assert samples[r'gridling_asset_plugged{name="<img src=x onerror=\"alert(1)\">/+#\\ {{é}}",kind="ev"}'] == 1
    assert samples['gridling_healthy{group="devices",name="inverter"}'] == 1
    assert (kinds["gridling_ticks_total"], kinds["gridling_grid_kw"]) == ("counter", "gauge")


def test_health_and_files_are_served_while_the_loop_is_stuck(home, monkeypatch):
    eventually(lambda: home.request("/health").status == 200 and home.get("/health")["ok"])
    with home.held(home.runtime.between_ticks):
        monkeypatch.setattr(host, "_CALL_PATIENCE_S", 0.1)
        eventually(lambda: home.request("/health").status == 503)
        assert home.get("/health")["health"]["controller"]["loop"]["detail"] == "the loop is stuck"
        assert home.request("/").status == 200
        eventually(lambda: home.request("/api/status").status == 503)
        assert home.post({"key": "paused", "value": True}).status == 503
        monkeypatch.undo()
    assert eventually(lambda: home.get().get("state")) == "planned"


def test_a_read_only_controller_takes_no_commands(site_from):
    with Running(site_from(BASE + charger("car") + WEB), read_only=True) as running:
        response = running.post({"key": "paused", "value": True})
        assert (response.status, running.get()["paused"]) == (403, False)
        assert "--read-only" in response.text


def test_under_self_consumption_the_plan_is_only_prices_and_forecasts(site_from):
    with Running(site_from(BASE.replace('"mpc"', '"self"') + BATTERY + WEB)) as running:
        eventually(lambda: running.get()["plan"] and running.get()["state"] == "self_consumption")
        plan = running.get("/api/plan")
        assert not plan["plan"]["solved"]
        assert {slot["sell"] for slot in plan["slots"]} == {0.05}
