import subprocess
import sys

import numpy as np
import pytest

from edge.commands.export.document import board_document
from edge.core.assembly import build_controller
from edge.core.tick.predictive.persistence import Persistence
from edge.core.tick.readings import Readings
from edge.site.zones import calendar_for
from sim.backtest.rows import Backtest
from sim.bench.feedback import Hardware, closed_loop
from sim.generated.sites import site_of
from sim.generated.synthetic import JUNE_2026_S, generated_home
from sim.live.scenario import Scenario
from sim.micropython import build_firmware, with_ulab
from tests.edge.core.homes import battery
from tests.firmware.conftest import STAND_INS, skipping_if_missing

LAYER = '[feedback]\nmode = "predictive"\nsmoothing_seconds = 60\n'
SELF = '[control]\npolicy = "self"\n'
POWER, ENERGY = battery(name='"power"', capacity_kwh=1), battery(name='"energy"', discharge_kw=3, charge_kw=3)
GENERATOR = "[[generator]]\npower_kw = 6\nmin_kw = 1\nramp_kw_per_minute = 1.2\nfuel_per_kwh = 0.3\n"


def follow(home, seconds):
    """The grid flow and each part's power, second by second."""
    rows = []
    for _ in range(seconds):
        home.run(1)
        rows.append([home.house.grid_kw, *(part.kw for part in home.parts.values())])
    return dict(zip(["grid", *home.parts], np.array(rows).T, strict=True))


def test_a_cloud_is_smoothed_by_a_battery_that_was_to_be_full_and_its_charge_is_given_back():
    with Scenario(SELF + LAYER + "[pv]\npeak_kw = 8\n" + battery(capacity_kwh=1, max_soc=0.9), 0.5, 6) as home:
        home.run(600)
        before_kwh = home.parts["battery"].stored_kwh
        home.sun(2, over_s=10)
        home.after(20, lambda: home.sun(6, over_s=10))
        grid_kw = follow(home, 400)["grid"]
        assert 0.85 < before_kwh < 0.89 and grid_kw[:30].mean() < -4.2, "it would be -2.8"
        assert grid_kw[-1] == pytest.approx(-5.5, abs=0.15)
        assert home.parts["battery"].stored_kwh == pytest.approx(before_kwh, abs=0.01)


@pytest.mark.parametrize("tables", [POWER + ENERGY, ENERGY + POWER])
def test_the_power_battery_takes_a_step_and_hands_it_to_the_energy_battery(tables):
    with Scenario(SELF + LAYER + tables, load_kw=0.3) as home:
        home.run(200)
        home.load(2.8)
        kw = follow(home, 200)
        assert kw["power"][:10].min() < -1.4 and abs(np.diff(kw["energy"])).max() < 0.5
        assert kw["energy"][-1] == pytest.approx(-2.8 * 10 / 11, abs=0.1)
        assert abs(kw["grid"][15:]).max() < 0.15


def test_a_running_generator_helps_within_its_ramp_and_returns_to_its_aim():
    site = SELF + LAYER + "[grid]\nimport_limit_kw = 4\n" + battery(discharge_kw=0.1, charge_kw=0.1) + GENERATOR
    with Scenario(site, load_kw=5) as home:
        home.run(30)
        home.load(2)  # it now only runs out its minimum time, at its least power
        home.run(200)
        for second in range(40):
            home.after(second, lambda kw=2 + second / 20: home.load(kw))
        output_kw = -follow(home, 300)["generator"]
        assert abs(np.diff(output_kw)).max() <= 0.04 + 1e-9, "two ticks' orders may arrive together"
        assert output_kw.min() >= 1 and output_kw.max() > 1.1 and output_kw[-1] == pytest.approx(1, abs=0.03)


def test_smoothing_gives_way_to_the_connection_and_the_guard_sees_every_order():
    limits = "[grid]\nimport_limit_kw = 3\nexport_limit_kw = 1\n[pv]\npeak_kw = 6\n"
    with Scenario(SELF + LAYER + limits + POWER + ENERGY, load_kw=0.5) as home:
        home.run(5)
        feedback = home.runtime.controller.feedback
        for wild_kw in (50.0, -50.0):
            feedback.program.solve = lambda *_, kw=wild_kw: [kw, kw]
            assert -1.15 < home.run(60).grid_kw[-20:].mean() < 3.15
        for store in feedback.stores:
            store.write = lambda order: setattr(order, "kw", 50.0)
        assert home.run(60).grid_kw[-20:].mean() == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize(("key", "sun_kw", "sign"), [("grid_discharging", (8, 1), -1), ("grid_charging", (0, 7), 1)])
def test_a_battery_that_may_not_trade_with_the_grid_does_not_smooth_by_it(key, sun_kw, sign):
    rating = {"charge_kw": 0.5} if sign < 0 else {"discharge_kw": 0.5}
    site = SELF + LAYER + "[pv]\npeak_kw = 8\n" + battery(**rating, **{key: False})
    with Scenario(site, load_kw=0.5 if sign < 0 else 7.5, sun_kw=sun_kw[0]) as home:
        home.run(200)
        home.sun(sun_kw[1])
        assert (sign * follow(home, 40)["battery"]).max() < 0.1


def test_a_late_solve_falls_back_to_dispatch():
    with Scenario(SELF + LAYER + POWER + ENERGY, load_kw=2) as home:
        home.run(5)
        feedback = home.runtime.controller.feedback
        feedback.program.solver.most_steps = 0
        kw = follow(home, 40)
        assert feedback.late_solves == 40 and kw["power"][-1] == pytest.approx(-2, abs=0.1)
        feedback.program.solver.most_steps = 18
        kw = follow(home, 200)
        assert feedback.late_solves == 40 and kw["energy"][-1] < -1.6 and abs(kw["grid"]).max() < 0.2


@pytest.mark.parametrize("lost", ["power", "energy", "meter"])
def test_it_goes_on_without_a_battery_and_rests_without_the_meter(lost):
    with Scenario(SELF + LAYER + POWER + ENERGY, load_kw=1) as home:
        home.run(60)
        home.fail(lost, for_s=60)
        home.run(50)
        assert home.runtime.controller.feedback.steering == (lost != "meter")
        assert abs(home.run(300).grid_kw[-30:]).max() < 0.1


def test_an_inverter_that_took_less_for_a_while_is_asked_again():
    with Scenario(SELF + LAYER + "[pv]\npeak_kw = 6\n" + battery(), load_kw=0.5, sun_kw=4.5) as home:
        home.set("battery", takes_kw=1)
        home.run(120)
        assert home.runtime.controller.feedback.reference_kw == pytest.approx(-3, abs=0.1)
        home.set("battery", takes_kw=5)
        assert home.run(150).grid_kw[-1] > -0.5


@pytest.mark.parametrize("tick_s", [1.0, 0.2])
def test_an_inaccurate_inverter_leaves_no_offset_in_either_power(tick_s):
    site = site_of(f"{SELF}tick_seconds = {tick_s}\n{LAYER.replace('60', '20')}grid_kvar = 0\n{battery()}")
    run = closed_loop(site, np.full(round(200 / tick_s), 3.0), Hardware(gain=0.9), demand_kvar=1)
    assert run.grid_kw[-10:] == pytest.approx(0, abs=0.03) and run.grid_kvar[-10:] == pytest.approx(0, abs=0.03)


def test_rows_too_long_to_smooth_are_left_to_dispatch():
    plain, layered = (Backtest(site_of(text + POWER + ENERGY), generated_home(1), "self").run() for text in ("", LAYER))
    assert layered.trace()["grid_kw"] == pytest.approx(plain.trace()["grid_kw"])


def test_the_forecast_learns_whether_departures_last():
    chance, expected = np.random.default_rng(0), []
    for series_kw in (chance.normal(size=2000), np.cumsum(chance.normal(0, 0.05, 2000))):
        forecast = Persistence(60, 1)
        for kw in series_kw:
            forecast.changes_kw(kw, [])
        expected.append(forecast.changes_kw(series_kw[-1] + 10, [0, 15]))
    assert expected[0][0] == expected[1][0] == 0 and expected[0][1] < -7 and expected[1][1] > -2


def test_other_modes_do_not_load_it():
    source = (
        "import sys; from edge.core.assembly import build_controller; from edge.site.zones import calendar_for\n"
        "from sim.generated.sites import site_of\n"
        "build_controller(site_of(sys.argv[1]), calendar_for('UTC'))\n"
        "sys.exit(any('predictive' in name or name == 'solvers.box' for name in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", source, "[feedback]\n" + POWER]).returncode == 0


def test_it_does_on_ulab_what_it_does_on_numpy(tmp_path):
    site = site_of(SELF + LAYER + "[grid]\nimport_limit_kw = 2\n" + POWER + ENERGY + GENERATOR)
    assets = {"power": {"battery_kw": 0, "soc": 0.02}, "energy": {"battery_kw": 0, "soc": 0.01}}
    ticks = [[JUNE_2026_S + second, {"grid_kw": 5.0 + 3 * (second > 3)}, assets] for second in range(8)]
    controller, here = build_controller(site, calendar_for("UTC")), []
    for tick in ticks:
        controller.observe(Readings(*tick))
        controller.decide()
        here += [order.kw for order in controller.tick.orders]
    source = """
from edge.core.assembly import build_controller
from edge.core.exported import site_from
from edge.core.tick.readings import Readings
controller, there = build_controller(*site_from(document)), []
for tick in ticks:
    controller.observe(Readings(*tick))
    controller.decide()
    there += [order.kw for order in controller.tick.orders]
"""
    with skipping_if_missing(), with_ulab(build_firmware(tmp_path), STAND_INS) as board:
        board.run(source, document=board_document(site, JUNE_2026_S)[0], ticks=ticks)
        assert board.value("there") == pytest.approx(here, abs=0.01) and min(here[::3]) < -1
        assert board.value("controller.feedback.late_solves") == 0
