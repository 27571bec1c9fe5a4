"""With all its equipment at work, the home does the plainly right thing."""

import numpy as np
import pytest

from sim.live.scenario import Scenario
from sim.live.search import random_episode
from tests.sim.live.homes import (
    EXPORT_COSTS,
    EXPORT_LIMIT,
    PLANNED,
    PV,
    SELF,
    battery,
    car,
    heat_pump,
    with_inverter,
    without_own_mode,
)

CHEAP_NIGHT = '[tariff]\nbuy = [{ from = "00:30", to = "06:30", price = 0.09 }, { price = 0.38 }]\n'


@pytest.mark.parametrize("meter_s", [1, 4, 10])
def test_the_controller_closes_the_loop_without_swinging(meter_s):
    with Scenario(without_own_mode(SELF + PV + battery()), sun_kw=2.5) as home:
        home.set("meter", period_s=meter_s)
        home.run(40)
        for kettle_kw, sun_kw in [(2.4, 2.5), (0, 2.5), (0, 0.3), (0, 4.2)]:
            home.switch("kettle", kettle_kw)
            home.sun(sun_kw, over_s=3)
            truth = home.run(53)
            assert truth.settled_s(abs(truth.grid_kw) > 0.25) < 2 * meter_s + 15
            assert min(truth.grid_kw.max(), -truth.grid_kw.min()) < 0.5


def test_a_battery_charges_then_holds_then_serves_as_the_price_rises():
    windows = '{ from = "09:00", to = "09:05", price = 0.12 }, { from = "09:05", to = "09:10", price = 0.48 }'
    control = "[control]\nslot_minutes = 5\nhorizon_hours = 12\ncoarsen_after_hours = 1\n"
    site = f"{control}[tariff]\nbuy = [{windows}, {{ price = 0.52 }}]\n" + battery(initial_soc=0.25)
    with Scenario(site, load_kw=1.1, at="09:00") as home:
        kw = home.run(750).kw["battery"]
    assert [kw[60:295].mean(), kw[330:595].mean(), kw[630:].mean()] == pytest.approx([4.5, 0, -1.1], abs=0.25)


def test_one_dated_price_changes_its_own_span_alone():
    with Scenario(PLANNED + "[tariff]\nbuy = 0.31\n" + battery(initial_soc=0.15), at="15:00") as home:
        home.start()
        home.runtime.controller.publish("buy", [(home.start_s, home.start_s + 1800, 0.01)])
        assert home.run(40).kw["battery"][-1] > 4
        assert set(np.round(home.runtime.controller.plan.buy, 6)) == {0.01, 0.31}


@pytest.mark.parametrize("meter_s", [2, 9])
def test_a_solar_car_takes_the_surplus_and_rides_out_clouds_without_the_battery(meter_s):
    with Scenario(PLANNED + PV + battery() + car("solar"), sun_kw=8) as home:
        home.set("meter", period_s=meter_s)
        home.run(25)
        home.plug_in()
        sunny = home.run(190)
        assert sunny.kw["car"][-30:].mean() > 6.9 and abs(sunny.grid_kw[-30:].mean()) < 0.2
        for number, sun_kw in enumerate((2.5, 8, 1, 8)):
            home.after(40 * number, lambda kw=sun_kw: home.sun(kw, over_s=7))
        truth = home.run(160)
    assert truth.kw["car"].min() > 3.9
    assert truth.kwh(np.maximum(-truth.kw["battery"], 0)) < 0.035 + 0.004 * meter_s


@pytest.mark.parametrize(("load_kw", "stores"), [(0.2, True), (0.45, True), (0.9, True), (0.2, False)])
def test_a_smart_car_waits_for_the_night_whatever_the_house_draws(load_kw, stores):
    site = PLANNED + CHEAP_NIGHT + car("smart", target_kwh=24, ready_by="06:30") + battery(initial_soc=0.85) * stores
    with Scenario(site, load_kw=0.45, at="18:20") as home:
        home.run(30)
        home.load(load_kw)
        home.plug_in()
        truth = home.run(200)
        assert truth.kw["car"].mean() < 0.1 and "waits until" in home.asset("car")["reason"]


@pytest.mark.parametrize("cause", [EXPORT_COSTS, EXPORT_LIMIT], ids=["price", "limit"])
def test_a_solar_car_finds_the_sun_behind_a_curtailment(cause):
    with Scenario(PLANNED + PV + cause + car("solar"), sun_kw=8.2) as home:
        assert home.run(50).pv_kw[-1] < 2.2
        home.plug_in()
        truth = home.run(240)
    assert truth.kw["car"][-45:].mean() > 5.5 and truth.grid_kw[-45:].mean() < 0.2


@pytest.mark.parametrize(("profile", "meter_s"), [("mqtt", 1), ("mqtt", 8), ("victron-gx", 2), ("sungrow-sh", 2)])
def test_the_battery_serves_the_house_and_not_the_car(profile, meter_s):
    with Scenario(with_inverter(SELF + battery(initial_soc=0.7) + car("now"), profile), at="22:00") as home:
        home.set("meter", period_s=meter_s)
        home.run(30)
        home.plug_in()
        home.after(70, lambda: home.switch("kettle", 1.7, for_s=45))
        truth = home.run(160)
    fed_kw = np.clip(-truth.kw["battery"] - truth.load_kw, 0, truth.kw["car"])
    assert truth.kwh(fed_kw) < 0.025 and truth.kwh(truth.kw["car"]) > 0.35


@pytest.mark.parametrize("meter_s", [1, 5])
def test_curtailed_sun_boils_the_kettle_and_a_full_battery_rests(meter_s):
    with Scenario(PLANNED + PV + EXPORT_COSTS + battery(initial_soc=0.98), sun_kw=5.5) as home:
        home.set("meter", period_s=meter_s)
        home.set("battery", takes_kw=0)
        home.run(35)
        for kettle_kw in (0, 2.3, 0):
            home.switch("kettle", kettle_kw)
            truth = home.run(65 + 2 * meter_s)
            assert abs(truth.grid_kw[-30:]).mean() < 0.2 and truth.kw["battery"][-30:].mean() > -0.2


def test_a_sleeping_car_is_offered_power_again_soon():
    with Scenario(SELF + car("now")) as home:
        home.set("car", most_kw=0)
        home.plug_in()
        home.run(260)
    offers = [(time_s, bool(order["ev_current_a"])) for time_s, name, order in home.orders if name == "car"]
    withdrawn_s = next(time_s for time_s, offered in offers if time_s > 30 and not offered)
    assert any(offered and 0 < time_s - withdrawn_s < 40 for time_s, offered in offers)


def test_a_car_that_fell_asleep_while_it_waited_is_woken():
    with Scenario(SELF + car("off")) as home:
        home.set("car", sleeps_after_s=60)
        home.plug_in()
        home.run(100)
        home.command("car", "mode", "now")
        assert home.run(240).kw["car"][-1] > 10


def shortest_spell_s(on):
    return np.diff(np.flatnonzero(np.diff(on))).min(initial=10_000)


def test_a_heat_pump_keeps_its_dwell_at_the_edge_of_its_band():
    with Scenario(SELF + PV + heat_pump(initial_c=19.05)) as home:
        for number in range(24):
            home.after(31 * number, lambda kw=(4.5, 0.3)[number % 2]: home.sun(kw, over_s=4))
        on = home.run(750).kw["pump"] > 0
    assert on.any() and shortest_spell_s(on) > 235


@pytest.mark.parametrize("trouble", ["blip", "stop", "crash"])
def test_a_compressors_rest_outlasts_a_blip_or_a_restart(trouble):
    with Scenario(SELF + heat_pump(initial_c=18)) as home:
        home.parts["pump"].thermostat = False
        assert home.run(270).kw["pump"][-1]
        home.parts["pump"].temperature_c = 23
        assert not home.run(30).kw["pump"][-1]
        home.parts["pump"].temperature_c = 18
        home.run(20)
        if trouble == "blip":
            home.fail("pump", "garbage", for_s=6)
        else:
            home.restart(down_s=4, crash=trouble == "crash")
        assert not home.run(180).kw["pump"].any()
        assert home.run(120).kw["pump"][-1]


def test_a_battery_that_holds_its_charge_still_evens_out_a_kettle_in_the_sun():
    """The slot's energy is what the plan asked for, and the inverter's own loop does the work."""
    dear_soon = '[tariff]\nbuy = [{ from = "19:00", to = "02:00", price = 0.32 }, { price = 0.3 }]\n'
    with Scenario(PLANNED + dear_soon + PV + battery(initial_soc=0.2), 1.5, 2.5, at="18:00") as home:
        home.run(200)
        plan = home.runtime.controller.plan
        assert -0.1 < plan.schedules["battery"].band(plan, 0).low_kw < 0.1
        home.switch("kettle", 2.2, for_s=60)
        truth = home.run(90)
        assert truth.kwh(abs(truth.grid_kw)) < 0.003 and not home.demand("battery")
        home.switch("hob", 3.5)
        truth = home.run(150)
        assert truth.kw["battery"][-60:].min() > -0.1 and truth.soc["battery"][-1] > 0.198


def test_an_inverter_that_holds_the_grid_flow_does_not_take_what_a_car_leaves():
    with Scenario(with_inverter(SELF + battery() + car("now"), "victron-gx"), load_kw=0.8) as home:
        home.set("car", starts_after_s=40)
        home.run(20)
        home.plug_in()
        kw = home.run(90).kw
        assert kw["battery"].max() < 0.2 and kw["battery"][-1] == pytest.approx(-0.8, abs=0.15) and kw["car"][-1] > 10


def test_a_spent_flash_budget_is_reported():
    with Scenario(with_inverter(SELF + battery(min_soc=0.2, initial_soc=0.2), "sofar-hyd")) as home:
        home.start()
        home.runtime.equipment.stations[0].driver.flash.spend(80)
        home.run(20)
        assert "all the writes that a day allows" in home.troubles()["devices/meter"]


def test_a_car_started_on_sun_that_was_only_presumed_stops_soon_and_tries_less_often():
    with Scenario(SELF + EXPORT_COSTS + PV + car("solar"), sun_kw=1.5) as home:
        home.plug_in()
        truth = home.run(1500)
    charging = truth.kw["car"] > 1
    assert 0 < truth.longest_s(charging) < 90 and charging.mean() < 0.1


@pytest.mark.parametrize("solver", ["osqp", "lite"])
def test_a_hybrid_saves_the_sun_above_its_rating_and_a_demand_charge_is_kept_to(solver):
    control = f'[control]\nsolver = "{solver}"\nhorizon_hours = 6\ncoarsen_after_hours = 1\n'
    tariff = "[tariff]\nbuy = 0.3\nsell = 0.29\ndemand = [{ price_per_kw = 9, free_kw = 2, average_minutes = 15 }]\n"
    with Scenario(control + tariff + PV + battery(initial_soc=0.4, hybrid_ac_kw=5), sun_kw=8) as home:
        truth = home.run(90)
        assert truth.pv_kw[-20:].min() > 7.9 and truth.kw["battery"][-20:].min() > 2.9
        home.sun(0)
        home.switch("oven", 5.0, phase=0)
        assert home.run(90).grid_kw[-20:].max() < 2.5 and not home.troubles()


@pytest.mark.parametrize("seed", [2, 4, 8])
def test_the_search_finds_nothing_in_a_short_episode(seed):
    with random_episode(seed, tick_s=2) as episode:
        assert not episode.run(900).findings and episode.scripts[0].log


@pytest.mark.parametrize("seed", range(4))
def test_a_slow_meter_and_a_slow_inverter_do_not_keep_each_other_swinging(seed):
    with Scenario(without_own_mode(SELF + PV + battery()), sun_kw=3, seed=seed) as home:
        home.set("meter", period_s=10)
        home.set("battery", period_s=10)
        home.run(20)
        home.switch("kettle", 2, for_s=23)
        assert abs(home.run(130).grid_kw[-40:]).max() < 0.25


def test_a_cloud_is_followed_from_the_inverters_word_between_a_slow_meters():
    with Scenario(without_own_mode(SELF + PV + battery()), sun_kw=0.5) as home:
        home.set("meter", period_s=5)
        home.run(60)
        home.sun(4, over_s=5)
        truth = home.run(45)
    assert truth.longest_s(abs(truth.grid_kw) > 0.25) < 18 and truth.grid_kw.max() < 0.3


def test_the_battery_takes_the_sun_of_a_car_that_a_limit_has_stopped():
    site = SELF + "[grid]\nimport_limit_kw = 1\nexport_limit_kw = 0\n" + PV + battery() + car("now")
    with Scenario(without_own_mode(site), sun_kw=2.9) as home:
        home.plug_in()
        truth = home.run(240)
    assert truth.kw["car"][-60:].max() == 0 and truth.kw["battery"][-60:].mean() == pytest.approx(2.5, abs=0.2)


def test_a_solar_car_does_not_say_that_it_waits_while_it_takes_the_sun():
    with Scenario(PLANNED + "[pv]\npeak_kw = 9\n" + car("solar"), at="06:00") as home:
        home.plug_in()
        home.run(40)
        assert "charges" not in home.asset("car")["reason"]
        home.sun(6)
        assert home.run(150).kw["car"][-1] > 4 and home.asset("car")["reason"] == "car charges on spare solar"


def test_a_plan_is_found_where_all_the_sun_must_overflow_the_export_limit():
    site = PLANNED + "[grid]\nexport_limit_kw = 0\n[pv]\npeak_kw = 4\n" + car("smart")
    for sun_kw in (0.7, 1.3, 2.86):
        with Scenario(site, load_kw=0.15, sun_kw=sun_kw, at="17:00") as home:
            home.run(30)
            assert home.troubles() == {}


def test_a_hybrid_at_its_rating_goes_on_covering_the_house():
    site = SELF + "[grid]\nexport_limit_kw = 0\n" + PV + battery(hybrid_ac_kw=5, initial_soc=0.8)
    with Scenario(site, load_kw=6.2, sun_kw=3.3) as home:
        assert home.run(180).kw["battery"][30:].max() < -1.2


def test_a_lost_charger_is_not_counted_twice_against_the_export_limit():
    with Scenario(SELF + EXPORT_LIMIT + PV + car("now"), sun_kw=8) as home:
        home.plug_in()
        home.run(40)
        home.fail("car", "garbage")
        assert home.run(240).grid_kw[-40:].min() > -1.75
