"""Fuses, export limits and limits of charge hold in the house, and not just in the controller's sums."""

import pytest

from drivers.device import EV_CURRENTS
from sim.live.scenario import Scenario
from tests.sim.live.homes import (
    CHEAP_AT_THREE,
    EXPORT_COSTS,
    EXPORT_LIMIT,
    FUSE,
    PLANNED,
    PV,
    SELF,
    battery,
    car,
    changed,
    with_inverter,
)


@pytest.mark.parametrize("profile", ["mqtt", "victron-gx", "sungrow-sh"])
@pytest.mark.parametrize(("soc", "load_kw", "sun_kw"), [(0.33, 3.5, 0), (0.67, 0.3, 4.5)], ids=["floor", "ceiling"])
def test_the_sites_limits_of_charge_hold_within_the_inverters_wider_ones(profile, soc, load_kw, sun_kw):
    site = PLANNED + "[pv]\npeak_kw = 6\n" + battery(capacity_kwh=2.5, min_soc=0.3, max_soc=0.7, initial_soc=soc)
    with Scenario(with_inverter(site, profile), load_kw, sun_kw) as home:
        charge = home.run(300).soc["battery"]
    assert charge.min() > 0.285 and charge.max() < 0.715


@pytest.mark.parametrize(("profile", "meter_s"), [("mqtt", 1), ("mqtt", 4), ("mqtt", 10), ("victron-gx", 2)])
def test_an_oven_passes_the_fuse_only_for_the_reaction_time_however_soon_it_restarts(profile, meter_s):
    site = with_inverter(PLANNED + FUSE + CHEAP_AT_THREE + battery(initial_soc=0.12) + car("now"), profile)
    with Scenario(site, at="03:00") as home:
        home.set("meter", period_s=meter_s)
        home.plug_in()
        assert home.run(70).amps[-1] > 18
        for start_s in (0, 75, 130, 175, 219):
            home.after(start_s, lambda: home.switch("oven", 2.5, phase=2, for_s=39))
        truth = home.run(255)
    assert truth.longest_s(truth.amps > 20.5) < meter_s + 11 and truth.kw["car"][-1] > 3.9


@pytest.mark.parametrize("takes_kw", [0, 0.8])
@pytest.mark.parametrize("hybrid", [{}, {"hybrid_ac_kw": 9}], ids=["apart", "hybrid"])
@pytest.mark.parametrize(
    ("cause", "limit_kw"), [(SELF + EXPORT_COSTS, 0), (PLANNED + EXPORT_LIMIT, 1.5)], ids=["price", "limit"]
)
def test_export_is_held_though_the_battery_takes_less_than_it_is_offered(cause, limit_kw, hybrid, takes_kw):
    with Scenario(cause + PV + battery(initial_soc=0.9, **hybrid), sun_kw=7.7) as home:
        home.set("battery", takes_kw=takes_kw)
        home.run(40)
        truth = home.run(200)
    assert (truth.grid_kw < -limit_kw - 0.5).sum() < 5 and truth.kw["battery"].mean() > takes_kw - 0.15


@pytest.mark.parametrize(
    ("grid", "charge_kw", "voltage_v", "oven_kw", "fuse_a"),
    [("phases = 1", 7.36, 207, 3.9, 35), ("phases = 2\nvoltage_v = 120", 9.6, 120, 4.5, 60)],
    ids=["sagging", "split phase"],
)
@pytest.mark.parametrize("ignored", [(), EV_CURRENTS], ids=["amperes", "power alone"])
def test_a_fuse_is_held_in_amperes(grid, charge_kw, voltage_v, oven_kw, fuse_a, ignored):
    site = f"{SELF}[grid]\n{grid}\nfuse_a = {fuse_a}\nimport_limit_kw = 40\n" + car("now", charge_kw=charge_kw)
    with Scenario(changed(site, "car", ignore=ignored), load_kw=0) as home:
        home.house.set_voltage(voltage_v)
        home.set("car", draws_share=1.0)
        home.switch("oven", oven_kw)
        home.plug_in()
        amps = home.run(90).amps[50:]
    assert amps.min() > fuse_a - 3 and amps.max() < fuse_a + 0.4


def test_dimming_leaves_a_car_its_least_current_whatever_the_house_draws():
    with Scenario(SELF + car("now"), load_kw=1.3, dimmed=False) as home:
        home.plug_in()
        assert home.run(45).kw["car"][-1] > 10
        home.house.signals["dimmed"] = True
        kw = home.run(90).kw["car"][20:]
    assert kw.min() > 3.9 and kw.max() <= 4.2


def test_cars_whose_equal_shares_are_too_small_take_turns():
    names = ["left", "middle", "right"]
    site = SELF + "[grid]\nimport_limit_kw = 10\n" + "".join(car("now", name=n, dwell_minutes=2) for n in names)
    with Scenario(site) as home:
        for name in names:
            home.plug_in(name)
        truth = home.run(400)
    assert truth.longest_s(truth.grid_kw > 10.2) < 12 and truth.grid_kw[60:].mean() > 8


def test_a_high_voltage_does_not_cost_amperes():
    site = f"{SELF}[grid]\nphases = 1\nfuse_a = 35\n" + car("now", charge_kw=7.36)
    with Scenario(site, load_kw=0) as home:
        home.house.set_voltage(250)
        home.switch("oven", 4)
        home.plug_in()
        assert 33.5 < home.run(120).amps[-20:].mean() < 35.3


def test_a_charger_goes_to_one_phase_where_three_do_not_fit():
    site = f"{SELF}[grid]\nimport_limit_kw = 6\n" + car("now") + "phase_switching = true"
    with Scenario(site) as home:
        home.plug_in()
        assert home.run(90).kw["car"][-1] > 5
        home.switch("oven", 3)
        truth = home.run(180)
        assert home.demand("car")["ev_phases"] == 1
    assert truth.kw["car"][-1] > 2 and truth.longest_s(truth.grid_kw > 6.2) < 15


def test_the_fuse_holds_when_the_currents_are_lost_and_the_power_is_not():
    with Scenario(SELF + FUSE + car("now")) as home:
        home.plug_in()
        home.run(40)
        home.set("meter", lost=("grid_l1_a", "grid_l2_a", "grid_l3_a"))
        home.run(60)
        home.switch("hob", 2.5, phase=2)
        home.run(30)
        assert max(home.house.currents_a()) < 20.5 and home.house.parts[0].kw > 4
