import dataclasses
import random

import numpy as np
import pytest

from edge.core.assembly import build_controller
from edge.core.tick.readings import Readings
from edge.site.feedback import Feedback
from edge.site.home import Grid
from edge.site.zones import calendar_for
from sim.bench.feedback import BATTERY, Hardware, closed_loop, site_with
from sim.micropython import build_firmware, with_ulab
from tests.edge.runtime import lab
from tests.firmware.conftest import STAND_INS, skipping_if_missing


def steps(tick_s, *levels):
    """Each level is (kW, seconds)."""
    return np.concatenate([np.full(round(seconds / tick_s), kw, float) for kw, seconds in levels])


def random_hardware(chance, tick_s, gain):
    """Its delays come to 3 s at most."""
    late_ticks = chance.randint(0, round(1.4 / tick_s))
    late = chance.choice(["meter_delay_ticks", "battery_delay_ticks"])
    return Hardware(gain=gain, meter_period_s=chance.choice([tick_s, 1.0]), **{late: late_ticks})


@pytest.mark.parametrize("tick_s", [1.0, 0.1])
@pytest.mark.parametrize("seed", range(6))
def test_dispatch_alone_settles_however_meter_and_battery_are_skewed(tick_s, seed):
    hardware = random_hardware(random.Random(seed), tick_s, gain=1.0)
    run = closed_loop(site_with(None, tick_s), steps(tick_s, (0, 10), (2, 40)), hardware)
    assert run.grid_kw.min() > -0.05, "no overshoot"
    assert run.grid_kw[-round(20 / tick_s) :] == pytest.approx(0, abs=0.01)


def test_plain_subtraction_would_oscillate():
    site = site_with(None, 1.0)
    site = dataclasses.replace(site, control=dataclasses.replace(site.control, stale_seconds=0.2))
    run = closed_loop(site, steps(1.0, (0, 10), (2, 100)), Hardware(gain=1.0, meter_delay_ticks=2))
    assert np.ptp(run.grid_kw[-20:]) > 2


@pytest.mark.parametrize("table", [None, Feedback()])
def test_a_meter_that_speaks_every_ten_seconds_does_not_upset_it(table):
    run = closed_loop(site_with(table, 1.0), steps(1.0, (0, 13), (2, 300)), Hardware(gain=1.0, meter_period_s=10))
    assert run.grid_kw.min() > -0.3 and run.grid_kw[-200:] == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("tick_s", [1.0, 0.1])
@pytest.mark.parametrize("seed", range(6))
def test_both_powers_are_tracked_without_offset_or_ringing(tick_s, seed):
    chance = random.Random(seed)
    hardware = random_hardware(chance, tick_s, gain=chance.uniform(0.9, 1.1))
    site = site_with(Feedback(mode="fixed", grid_kw=1.0, grid_kvar=0.0), tick_s)
    run = closed_loop(site, steps(tick_s, (1, 10), (4, 130)), hardware, demand_kvar=1.5)
    settled = slice(-round(20 / tick_s), None)
    assert run.grid_kw[settled] == pytest.approx(1, abs=0.02) and run.grid_kvar[settled] == pytest.approx(0, abs=0.02)
    assert run.grid_kw.min() > 1 - 0.15 * 3


def test_saturation_winds_nothing_up():
    run = closed_loop(site_with(Feedback(mode="fixed"), 1.0), steps(1.0, (9, 300), (1, 60)), Hardware(gain=1.0))
    assert run.grid_kw[290] == pytest.approx(4, abs=0.01)
    assert run.grid_kw[304:] == pytest.approx(0, abs=0.05)


def test_the_ramp_limit_holds():
    site = site_with(Feedback(ramp_kw_per_second=0.5), 0.1)
    run = closed_loop(site, steps(0.1, (0, 5), (4, 30), (-4, 50)), Hardware(gain=1.0))
    assert np.abs(np.diff(run.ordered_kw)).max() == pytest.approx(0.05)
    assert run.ordered_kw.min() > -4.05 and run.grid_kw[-1] == pytest.approx(0, abs=0.02)


def test_reactive_power_gets_what_active_power_leaves():
    site = site_with(Feedback(grid_kvar=0.0), 1.0)
    run = closed_loop(site, steps(1.0, (4, 90)), Hardware(gain=1.0), demand_kvar=4.0)
    assert (run.grid_kw[-1], run.grid_kvar[-1]) == pytest.approx((0, 4 - 3), abs=0.02)


def test_it_takes_over_without_a_bump_and_lets_go_without_the_meter():
    controller = build_controller(site_with(Feedback(mode="fixed"), 0.1), calendar_for("UTC"))

    def setpoints(grid_kw, battery_kw):
        controller.observe(Readings(0, {"grid_kw": grid_kw}, {"battery": {"battery_kw": battery_kw, "soc": 0.5}}))
        return controller.decide().assets["battery"]

    for battery_kw in (3.0, -2.0):
        assert setpoints(1.0 + battery_kw, battery_kw)["battery_kw"] == pytest.approx(battery_kw, abs=0.15)
        assert setpoints(None, battery_kw) is None


def test_the_guard_has_the_last_word():
    site = dataclasses.replace(site_with(Feedback(mode="fixed", grid_kw=6.0), 1.0), grid=Grid(import_limit_kw=3.0))
    run = closed_loop(site, steps(1.0, (1, 120)), Hardware(gain=1.0))
    assert run.grid_kw.max() == pytest.approx(3, abs=0.01)


def test_demand_following_turns_a_step_into_a_ramp():
    site = site_with(Feedback(mode="smooth", grid_ramp_kw_per_minute=1.0), 1.0)
    run = closed_loop(site, steps(1.0, (1, 30), (4, 240)), Hardware())
    assert run.grid_kw[[90, 150, 260]] == pytest.approx([2, 3, 4], abs=0.1)


@pytest.mark.parametrize(("demand_kw", "edge_soc"), [(2.0, 0.3), (-2.0, 0.8)])
def test_the_charge_is_recovered_before_it_runs_out(demand_kw, edge_soc):
    site = site_with(Feedback(mode="fixed"), 10.0, dataclasses.replace(BATTERY, capacity_kwh=5.0))
    run = closed_loop(site, steps(10.0, (demand_kw, 4 * 3600)), Hardware())
    assert run.grid_kw[50] == pytest.approx(0, abs=0.02), "in the dead zone, tracking has it all"
    assert run.soc.min() > 0.2 and run.soc.max() < 0.9 and run.soc[-1] == pytest.approx(edge_soc, abs=0.02)


def test_through_a_real_driver(site_from):
    table = '[feedback]\nmode = "fixed"\ngrid_kw = 0.5\ngrid_kvar = 0.0\n'
    devices = lab.device("meter", "sunspec", 1, "unit = 200") + lab.device("inverter", "sunspec", 2, 'role = "battery"')
    home = lab.Lab(site_from(lab.BASICS + table + lab.BATTERY.replace("0.3", "0.5") + devices), load_kw=3.0)
    home.plant.signals["grid_kvar"] = 1.0
    assert home.run(90)[40:] == pytest.approx(0.5, abs=0.05)
    assert home.controller.feedback.reference_kw == 0.5 and home.demand("inverter")["battery_kvar"] < -0.5


def test_it_runs_on_micropython(tmp_path):
    script = """
from edge.core.tick.feedback import Tracker
from edge.core.tick.estimate.skew import Remainder
tracker, estimate, powers = Tracker(3, 1.0, 5.0), Remainder(), [0.0] * 5
for _ in range(80):
    load_kw = estimate.update(2.0 + powers[-3], powers[-2], min(powers[-5:]), max(powers[-5:]))
    setpoint = tracker.setpoint(-load_kw, powers[-2], -5.0, 5.0)
    tracker.sent(setpoint)
    powers.append(0.9 * setpoint)
"""
    with skipping_if_missing(), with_ulab(build_firmware(tmp_path), STAND_INS) as board:
        board.run(script)
        assert board.value("[powers[-1], min(powers)]") == pytest.approx([-2, -2], abs=0.01)
