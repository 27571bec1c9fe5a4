"""The simulated house and its equipment, with no controller or with one that has little to do."""

import numpy as np
import pytest

from drivers.files import History
from sim.generated.synthetic import generated_home
from sim.live.broker import matches
from sim.live.scenario import Scenario
from sim.plant.seconds import seconds_of

BATTERY = """
control = { horizon_hours = 4, policy = "self" }
pv = { peak_kw = 10, curtailable = true }
[[battery]]
capacity_kwh = 10
charge_kw = 5
discharge_kw = 5
"""
CAR = '[[ev]]\ncharge_kw = 11.04\nmode = "now"\n'


def uncontrolled(text, **conditions):
    home = Scenario(text, **conditions)
    home.start()
    home.stop(crash=True)
    return home


def listen(home, topic):
    heard = []
    home.broker.link().subscribe(topic, lambda _, payload, retained: heard.append((home.elapsed_s, payload.decode())))
    return heard


def order(home, topic, value, seconds):
    home.broker.publish(f"home/{topic}/set", str(value))
    return home.run(seconds)


def test_a_meter_is_late_slow_and_coarse():
    with uncontrolled("", load_kw=0.42) as home:
        home.set("meter", period_s=10, delay_s=3, step_kw=0.1, noise_kw=0)
        home.run(20)
        heard = listen(home, "home/meter/#")
        home.switch("kettle", 2.0)
        home.run(60)
    assert set(np.diff([time_s for time_s, _ in heard])) == {10} and {text for _, text in heard} <= {"0.4", "2.4"}
    assert 23 < next(time_s for time_s, text in heard if text == "2.4") <= 33


def test_a_device_that_speaks_on_change_is_quiet_and_a_frozen_one_is_not():
    with uncontrolled(BATTERY, load_kw=0) as home:
        home.set("battery", on_change=True)
        home.run(5)
        quiet, frozen = listen(home, "home/battery/soc"), listen(home, "home/meter/grid_kw")
        home.fail("meter", "frozen")
        home.run(60)
    assert quiet == [] and len(frozen) == 30 and len({text for _, text in frozen}) == 1


def test_an_order_acts_after_dead_time_and_ramp_and_lapses():
    with uncontrolled(BATTERY, load_kw=0) as home:
        home.set("battery", dead_s=3, ramp_kw_per_s=1)
        kw = order(home, "battery/battery_kw", 4, 90).kw["battery"]
    assert kw[:7] == pytest.approx([0, 0, 1, 2, 3, 4, 4]) and kw[60] == 4 and abs(kw[-1]) < 0.01


def test_left_alone_an_inverter_goes_past_the_sites_limits_to_its_own():
    with uncontrolled(BATTERY + "min_soc = 0.2\ninitial_soc = 0.08", load_kw=4) as home:
        truth = home.run(400)
    assert truth.soc["battery"][-1] == pytest.approx(0.05, abs=0.001) and truth.grid_kw[-1] == pytest.approx(4)


def test_a_battery_tapers_and_a_cold_one_takes_little():
    with uncontrolled(BATTERY + "initial_soc = 0.98", sun_kw=8) as home:
        assert home.run(10).kw["battery"][-1] == pytest.approx(2, abs=0.1)
        home.set("battery", takes_kw=0.5)
        assert home.run(2).kw["battery"][-1] == 0.5


def test_a_hybrid_shares_its_rating():
    with uncontrolled(BATTERY + "hybrid_ac_kw = 5", sun_kw=4, load_kw=7) as home:
        assert home.run(20).kw["battery"][-1] == pytest.approx(-1)
        home.sun(9)
        truth = home.run(20)
        assert (truth.kw["battery"][-1], truth.grid_kw[-1]) == pytest.approx((4, 2))
        truth = order(home, "battery/battery_kw", 0, 20)
        assert (truth.pv_kw[-1], truth.grid_kw[-1]) == pytest.approx((5, 2))


def test_only_the_panels_on_a_hybrid_share_its_rating():
    arrays = 'curtailable = true, array = [{ peak_kw = 6, battery = "battery" }, { peak_kw = 4, ac_kw = 4 }]'
    with uncontrolled(BATTERY.replace("curtailable = true", arrays) + "hybrid_ac_kw = 4", sun_kw=10) as home:
        assert order(home, "battery/battery_kw", 0.5, 20).pv_kw[-1] == pytest.approx(4 + 4 + 0.5)


def test_a_battery_follows_its_charge_curve():
    curve = "initial_soc = 0.7\ncharge_curve = [{ soc = 0.5, kw = 5 }, { soc = 0.9, kw = 1 }]"
    with uncontrolled(BATTERY + curve, sun_kw=8) as home:
        assert home.run(10).kw["battery"][-1] == pytest.approx(3, abs=0.02)


def test_a_car_starts_late_draws_less_and_has_a_floor():
    with uncontrolled(CAR, load_kw=0) as home:
        home.plug_in()
        kw = order(home, "car/ev_current_a", 16, 30).kw["car"]
        assert not kw[:10].any() and kw[-1] == pytest.approx(0.97 * 11.04)
        home.set("car", car_phases=1)
        assert home.run(10).amps[-1] == pytest.approx(0.97 * 16)
        assert order(home, "car/ev_current_a", 5, 10).kw["car"][-1] == 0


@pytest.mark.parametrize(
    ("grid", "amps"),
    [("phases = 1", [3000 / 230]), ("phases = 2, voltage_v = 120", [2400 / 120, 600 / 120]), ("", [2200, 400, 400])],
)
def test_an_oven_is_on_one_phase(grid, amps):
    with uncontrolled(f"grid = {{ {grid} }}", load_kw=1.2) as home:
        home.switch("oven", 1.8)
        home.run(1)
        assert home.house.currents_a() == pytest.approx(amps if grid else np.array(amps) / 230)


@pytest.mark.parametrize("step_s", [300, 900, 3600])
def test_invented_seconds_keep_each_rows_energy(step_s):
    home = generated_home(6, step_s)
    rows = slice(5 * 86400 // step_s, -1)
    home = History(home.start_s, step_s, home.load_kw[:-1], home.pv_kw[:-1])
    load_kw, burst_kw, sun_kw = seconds_of(home, 5)
    assert load_kw.mean(axis=1) == pytest.approx(home.load_kw[rows.start :])
    assert sun_kw.mean(axis=1) == pytest.approx(home.pv_kw[rows.start :])
    assert (load_kw - burst_kw).min() > 0 and sun_kw.min() >= 0 and burst_kw.max() >= 2
    assert np.abs(np.diff(sun_kw)).max() > 0.01


def test_a_restarted_controller_takes_charge_again():
    with Scenario(CAR) as home:
        home.plug_in()
        assert home.run(60).kw["car"][-1] > 10 and home.asset("car")["kw"] == pytest.approx(10.7, abs=0.1)
        home.restart(down_s=100)
        assert home.run(100).kw["car"][-1] == pytest.approx(0.97 * 4.14)
        assert home.run(60).kw["car"][-1] > 10 and home.troubles() == {}


def test_wildcards():
    assert matches("a/+/c", "a/b/c") and matches("a/#", "a/b/c") and matches("a/#", "a")
    assert not matches("a/+", "a/b/c") and not matches("a/b/#", "a/c/d")
