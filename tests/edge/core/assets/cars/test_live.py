"""Short ticks against chargers that are off or at 6 A and more, and cars with quirks."""

import json

import numpy as np
import pytest

from drivers.files import Session
from sim.plant.cars import Quirks
from tests.edge.core.assets.cars.harness import Live, at, rows

CAR = "[[ev]]\ncharge_kw = 7.36\n"
CHEAP_AT_ONE = '[tariff]\nbuy = [{ from = "01:00", to = "02:00", price = 0.1 }, { price = 0.4 }]\n'


def live(text, kwh=7.0, hours=4, history=None, tick_s=20):
    return Live(text, history or rows(24), [Session("car", at(0), at(hours), kwh)], tick_s)


def switches(powers_kw):
    return np.flatnonzero(np.diff(powers_kw > 0))


def test_a_smart_car_waits_for_the_cheap_hour_and_is_ready():
    site = live(CHEAP_AT_ONE + CAR + 'ready_by = "03:00"')
    powers_kw = site.run(3)
    assert not powers_kw[:180].any()
    assert len(switches(powers_kw)) == 2
    assert site.car.status()["delivered_kwh"] == pytest.approx(7, abs=0.01)


def test_without_history_or_a_time_it_charges_at_once():
    assert live(CHEAP_AT_ONE + CAR).run(0.1) == pytest.approx(7.36)


def test_modes_and_targets_follow_commands_at_once():
    site = live(CHEAP_AT_ONE + CAR + 'mode = "off"', kwh=30)
    assert not site.run(0.05).any()
    site.command("target_kwh", 2)
    site.command("mode", "now")
    powers_kw = site.run(0.5)
    assert powers_kw[0] == pytest.approx(7.36)
    assert powers_kw.sum() / 180 == pytest.approx(2, abs=0.05)


def test_it_says_how_short_it_will_be():
    site = live(CAR, kwh=30)
    site.command("ready_by", "02:00")
    assert site.run(0.1) == pytest.approx(7.36)
    assert site.car.status()["shortfall_kwh"] == pytest.approx(30 - 2 * 7.36, abs=0.05)


def test_weekly_times_skip_other_days_and_a_single_time_comes_first():
    site = live(CAR + 'ready_by = [{ at = "07:00", weekdays = "wed" }, { at = "09:00", weekdays = "weekend" }]')
    site.run(0.01)
    assert site.car.status()["ready_by_s"] == at(48 + 7)
    site.command("ready_by", at(80))
    assert site.car.status()["ready_by_s"] == at(80)
    site.command("ready_by", None)
    assert site.car.status()["ready_by"] == "07:00"


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("ready_by", value) for value in ("25:00", "7", "a:b", "-1:00", 5, True, 1.5, [])),
        *(("mode", value) for value in ("fast", None, [])),
        *(("target_kwh", value) for value in (-1, "9", float("nan"))),
        ("target_soc", 0.8),
        ("colour", "red"),
    ],
)
def test_a_bad_command_changes_nothing(key, value):
    site = live(CAR)
    before = site.car.save()
    with pytest.raises(ValueError, match=key):
        site.command(key, value)
    assert site.car.save() == before


def test_a_target_soc_stops_the_charge():
    site = live(CAR + "capacity_kwh = 20\nefficiency = 1", kwh=10)
    site.command("target_soc", 0.6)
    assert site.run(0.5).sum() / 180 == pytest.approx(2, abs=0.05)


def test_clouds_do_not_flap_the_contactor():
    pv_kw = np.where(np.random.default_rng(1).random(120) < np.repeat([0.8, 0.1, 0.8], 40), 4.0, 0.3)
    powers_kw = live(CAR + 'mode = "solar"', 30, history=rows(120, 60, 0.2, pv_kw)).run(2)
    assert set(np.round(powers_kw, 2)) == {0, 1.38, 3.8}
    assert 2 <= len(switches(powers_kw)) <= 6
    assert np.diff(switches(powers_kw)).min() >= 15


def test_a_charger_drops_to_one_phase_for_a_weak_sun():
    text = '[[ev]]\ncharge_kw = 11\nphase_switching = true\nmode = "solar"'
    site = live(text, 30, history=rows(4, 900, 0, [2.3, 6.9, 2.3, 2.3]))
    for phases in (1, 3, 1):
        site.run(0.25)
        assert site.commands.assets["car"]["ev_phases"] == phases
        assert site.commands.assets["car"]["ev_current_a"] == pytest.approx(10)


def test_a_car_on_one_of_three_phases_gets_the_whole_sun():
    site = live('[[ev]]\ncharge_kw = 11\nmode = "solar"', 30, history=rows(4, pv_kw=2.3))
    site.edit = lambda readings: readings.assets["car"].update(ev_l1_a=6, ev_l2_a=0, ev_l3_a=0)
    site.run(0.05)
    assert site.commands.assets["car"]["ev_current_a"] == pytest.approx(10)


def test_a_sleeping_car_is_woken_by_a_pause():
    site = live(CHEAP_AT_ONE + CAR + 'ready_by = "03:00"')
    site.part.quirks = Quirks(sleeps_after_s=600)
    site.run(3)
    assert site.part.outcomes[0].short_kwh < 0.01


def test_a_car_that_stops_early_frees_its_power_for_the_next():
    text = f'[grid]\nimport_limit_kw = 7.5\n{CAR}priority = 1\n{CAR}name = "next"'
    site = Live(text, rows(24), [Session("car", at(0), at(9), 1), Session("next", at(0), at(9), 30)], 20)
    site.part.quirks = Quirks(tells_energy=False)
    site.run(0.6)
    assert site.plant.power_kw("ev") == pytest.approx(7.36)
    assert site.part.kw == 0


def test_a_car_that_tapers_is_started_earlier_the_next_time():
    text = (
        '[tariff]\nbuy = [{ from = "02:00", to = "06:00", price = 0.1 }, { price = 0.4 }]\n'
        + CAR
        + 'ready_by = "03:00"'
    )
    site = Live(text, rows(48), [Session("car", at(day), at(day + 5), 6) for day in (0, 24)], 60)
    site.part.quirks = Quirks(taper_kwh=3)
    site.run(3)
    assert site.part.outcomes[0].short_kwh > 0.5
    site.run(24)
    assert site.part.outcomes[1].short_kwh < 0.1


def test_a_lost_meter_drops_to_the_safe_current_and_never_starts_a_charge():
    for warm_up_h, expected_kw in ((0.02, 1.38), (0, 0)):
        site = live(CAR)
        site.run(warm_up_h)
        site.edit = lambda readings: vars(readings.site).clear()
        assert site.run(0.02) == pytest.approx(expected_kw)


def test_a_car_that_ignores_its_limit_is_counted_as_load():
    text = f'[grid]\nimport_limit_kw = 10\n{CAR}mode = "off"\n{CAR}name = "next"'
    site = Live(text, rows(24), [Session(name, at(0), at(9), 30) for name in ("car", "next")], 20)
    site.controller.expect_lag(20)
    site.part.advance = lambda *_: setattr(site.part, "kw", 7.0)
    site.run(0.05)
    assert site.plant.grid_kw == pytest.approx(10)


def test_a_car_feeds_the_house_in_an_outage():
    site = live(CAR + 'kind = "bidirectional"\ncapacity_kwh = 50', history=rows(24, load_kw=2))
    site.plant.signals["grid_available"] = False
    assert site.run(0.1)[-1] == pytest.approx(-2)


def test_a_restart_keeps_wishes_and_what_was_delivered():
    first, second = live(CAR, 30), live(CAR, 30)
    first.command("target_kwh", 3)
    first.command("ready_by", "00:20")
    first.run(0.25)
    second.controller.restore(json.loads(json.dumps(first.controller.save())))
    second.time_s = first.time_s
    assert second.run(0.5).sum() / 180 == pytest.approx(3 - 7.36 / 4, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_no_phase_passes_its_fuse(seed):
    random = np.random.default_rng(seed)
    text = "[grid]\nfuse_a = 32\nimport_limit_kw = 20\n"
    for number, kind in enumerate(["continuous", "on_off", "block", "continuous", "continuous"]):
        text += f'[[ev]]\nname = "{number}"\nkind = "{kind}"\ncharge_kw = {random.choice([3.68, 7.36, 11])}\n'
        text += f'phase = {random.integers(1, 4)}\npriority = {random.integers(2)}\nready_by = "01:00"\n'
    sessions = [Session(str(number), at(random.random() / 2), at(2), random.uniform(2, 9)) for number in range(5)]
    site = Live(text, rows(120, 60, random.uniform(0, 9, 120)), sessions, 30)
    for _ in range(180):
        site.run(1 / 120)
        assert site.plant.grid_kw < 20 + 1e-6
        assert max(site.plant.currents_a()) < 32 + 1e-6
    assert sum(part.charged_kwh for part in site.plant.parts) > 5
