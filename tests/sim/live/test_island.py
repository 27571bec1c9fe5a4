"""An outage under the whole controller, with imperfect equipment."""

import pytest

from edge.site.community import Community
from sim.live.scenario import Scenario
from sim.live.street import Neighbourhood
from tests.sim.live.homes import battery, table

BASE = "control = { tick_seconds = 5, coarsen_after_hours = 2 }\npv.peak_kw = 9\n"
POOL = table("curtailable", name="pool", power_kw=1.2, min_kw=1.2, cost_per_kwh=0.3)


def test_the_plan_stops_a_generator_early_and_the_page_says_how_long_the_batteries_last():
    site = BASE + battery(initial_soc=0.1, min_soc=0.1) + table("generator", power_kw=5, fuel_per_kwh=0.5)
    with Scenario(site, load_kw=0.6, at="04:00", grid_available=True) as home:
        home.run(60)
        home.cut_grid(4000)
        truth, status = home.run(3600), home.status()
        assert status["state"] == "outage" and "the batteries should last" in status["reason"]
        assert 1 < -truth.kwh(truth.kw["generator"]) < 3  # the rules would run it for the whole hour
        assert home.house.outage.unserved_kwh < 0.01 and not home.troubles()
        home.run(500)
        assert home.status()["state"] == "planned"


@pytest.mark.parametrize("pv", ["", "pv.curtailable = true\n"])
def test_sun_that_a_full_battery_hides_still_reaches_other_loads(pv):
    with Scenario(BASE + pv + battery(initial_soc=1.0) + POOL, sun_kw=5, at="11:00", grid_available=True) as home:
        home.cut_grid(4000)
        truth = home.run(1800)
    assert truth.kw["pool"][30:].mean() > 1.1 and truth.soc["battery"].min() > 0.97


@pytest.mark.parametrize("control", ["plan", "rules"])
def test_a_full_battery_that_forms_the_island_starts_no_generator(control):
    site = (
        BASE
        + f'island.control = "{control}"\n'
        + battery(initial_soc=1.0)
        + table("generator", power_kw=5, fuel_per_kwh=0.5)
    )
    heater = table("curtailable", name="heater", power_kw=3, cost_per_kwh=0.3)
    with Scenario(site + heater, sun_kw=4, grid_available=True) as home:
        home.cut_grid(4000)
        home.run(30)
        home.after(300, lambda: home.sun(0.6))
        assert not home.run(900).kw["generator"].any()


def test_a_member_of_a_community_plans_its_own_island():
    table = Community(name="lane", import_limit_kw=6.0, homes=2)
    with Neighbourhood(table, [BASE + battery()] * 2, grid_available=True) as lane:
        lane.run(60)
        lane.homes[0].cut_grid(600)
        lane.run(120)
        assert [bool(home.runtime.controller.tick.plan.reserves) for home in lane.homes] == [True, False]
