"""Neighbours share a feeder, each with its whole controller and imperfect equipment."""

import csv

import numpy as np
import pytest

from edge.site.community import Community
from edge.site.zones import iso_time
from sim.generated.synthetic import JUNE_2026_S
from sim.live.street import Neighbourhood
from tests.sim.live.homes import battery, car

PLAIN = """
control = { horizon_hours = 8, coarsen_after_hours = 1 }
tariff.buy = [{ from = "02:00", to = "04:00", price = 0.06 }, { price = 0.45 }]
"""
STORING = PLAIN + battery(initial_soc=0.12)
LANE = Community(name="lane", import_limit_kw=8.0, homes=3)


def held_and_used(feeder, least_kw=7.0):
    return feeder.longest_s(feeder.grid_kw > 8.3) < 12 and feeder.grid_kw[-10:].mean() > least_kw


@pytest.fixture
def lane():
    with Neighbourhood(LANE, [STORING] * 3, load_kw=0.9, at="03:30") as lane:
        assert held_and_used(lane.run(60))
        yield lane


def test_a_kettle_and_a_late_joiner_fit_under_the_limit(lane):
    lane.homes[1].switch("kettle", 2.1, for_s=45)
    assert held_and_used(lane.run(40))
    lane.add(STORING, homes=None).load(0.1)
    assert held_and_used(lane.run(70))
    shares_kw = [lane.health(home)["import_share_kw"] for home in lane.homes]
    assert min(shares_kw) > 0 and sum(shares_kw) <= 8.001


def test_the_limit_holds_while_the_collector_is_gone_and_when_it_returns(lane):
    name = lane.health(lane.homes[0])["collector"]
    next(home for home in lane.homes if home.site.site.name == name).restart(down_s=50)
    assert held_and_used(lane.run(45), least_kw=5)
    assert all(lane.health(home)["collector"] != name for home in lane.homes if home.running)
    assert held_and_used(lane.run(50))


def test_the_limit_holds_while_the_broker_is_away(lane):
    for home in lane.homes:
        home.street_link.disconnect()
        home.after(35, home.street_link.reconnect)
    assert held_and_used(lane.run(80)) and not any(home.troubles() for home in lane.homes)


def test_batteries_make_room_for_the_oven_of_a_home_with_nothing_to_steer():
    with Neighbourhood(LANE, [STORING, STORING, PLAIN], load_kw=0.9, at="03:30") as lane:
        lane.run(75)
        lane.homes[2].switch("oven", 3.2)
        assert held_and_used(lane.run(60))


@pytest.mark.parametrize("mode", ["smart", "now"])
def test_cars_charge_though_an_equal_share_is_under_their_least(mode):
    site = PLAIN + car(mode, target_kwh=6, ready_by="04:00")
    with Neighbourhood(Community(name="lane", import_limit_kw=11.0, homes=3), [site] * 3, at="02:00") as lane:
        for home in lane.homes:
            home.plug_in()
        feeder = lane.run(240)
    assert feeder.longest_s(feeder.grid_kw > 11.3) < 12 and feeder.grid_kw[120:].mean() > 7


@pytest.mark.parametrize(
    ("mode", "limit_kw", "words", "short_kwh"),
    [
        ("smart", 11.0, "waits for its turn", pytest.approx(15, abs=1.5)),  # three share 9 kW for under two hours
        ("now", 11.0, "waits for its turn under the limit shared with the neighbours, and may be up to 13.", None),
        ("smart", 5.0, "cannot start", 20),
        ("now", 5.0, "cannot start", 20),
    ],
)
def test_the_page_says_why_a_car_waits_and_what_it_will_lack(mode, limit_kw, words, short_kwh):
    site = PLAIN + car(mode, target_kwh=20, ready_by="04:06" if mode == "now" else "04:00")
    with Neighbourhood(Community(name="lane", import_limit_kw=limit_kw, homes=3), [site] * 3, at="02:00") as lane:
        for home in lane.homes:
            home.plug_in()
        lane.run(90)
        status = next(status for home in lane.homes if not (status := home.status())["assets"][0]["kw"])
    assert words in status["assets"][0]["reason"] and words in status["reason"]
    assert status["assets"][0]["shortfall_kwh"] == short_kwh


def test_cars_that_come_one_by_one_share_a_shortfall_alike():
    site = PLAIN + car("smart", target_kwh=15, ready_by="04:00")
    with Neighbourhood(Community(name="lane", import_limit_kw=9.0, homes=3), [site] * 3, at="02:00") as lane:
        for number, home in enumerate(lane.homes):
            home.after(25 * number, home.plug_in)
        lane.run(130)
        shorts_kwh = [home.status()["assets"][0]["shortfall_kwh"] for home in lane.homes]
    assert shorts_kwh == pytest.approx([15 - 7.1 * 1.83 / 3] * 3, abs=1)  # 7.1 kW are planned, until 03:50


@pytest.fixture
def community(tmp_path):
    rows = "".join(f"{iso_time(JUNE_2026_S + 4 * 3600 + 900 * (row + 3), 'UTC')},0.8,0\n" for row in range(4))
    (tmp_path / "data.csv").write_text("start,load_kw,pv_kw\n" + rows)
    text = '[community]\nname = "lane"\nimport_limit_kw = 6\n'
    for name in "ab":
        site = STORING.replace("control = {", f'site.name = "{name}"\ncontrol = {{ tick_seconds = 5,')
        (tmp_path / f"{name}.toml").write_text(site)
        text += f'[[member]]\nsite = "{name}.toml"\ndata = "data.csv"\n'
    (tmp_path / "lane.toml").write_text(text)
    return tmp_path / "lane.toml"


def test_a_live_fleet_gives_the_fields_and_traces_of_a_row_fleet(community, gridling_sim, tmp_path):
    by_row = gridling_sim("fleet", community, "--json").json
    live = gridling_sim("fleet", community, "--live", "--json", "--trace", tmp_path / "out").json
    assert live.keys() - by_row.keys() == {"longest_over_limit_s"} and live["sessions"] >= 4 and live["messages"]
    traces = [csv.DictReader((tmp_path / "out" / f"{name}.csv").read_text().splitlines()) for name in "ab"]
    feeder_kw = np.sum([[float(row["grid_kw"]) for row in trace] for trace in traces], axis=0)
    assert len(feeder_kw) == 4 and 5 < feeder_kw.max() <= 6.05 and live["longest_over_limit_s"] <= 30


def test_a_live_fleet_refuses_what_it_cannot_simulate(community, gridling_sim, tmp_path):
    assert "in memory" in gridling_sim("fleet", community, "--live", "--transport", "mqtt").err
    (tmp_path / "b.toml").write_text('site.name = "b"')
    outcome = gridling_sim("fleet", community, "--live")
    assert outcome.code == 2 and "one tick_seconds" in outcome.err
