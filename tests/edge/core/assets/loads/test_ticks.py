"""The controller and the plant at live tick rates."""

import json

import numpy as np
import pytest

from tests.edge.core.assets.loads.rig import PEAK, Live, generator, pump, room, spells, tank, washer
from tests.edge.core.homes import battery

POLICIES = ["none", "self", "mpc", "auto"]


def restart(live):
    live.boot(json.loads(json.dumps(live.controller.save())))


@pytest.mark.parametrize("policy", ["self", "mpc"])
def test_a_relay_holds_the_band_without_chatter(site_from, policy):
    site = site_from(PEAK + tank(initial_c=46, draws='[{ from = "16:00", to = "18:00", kwh = 2 }]'))
    live = Live(site, policy, hour=15, tick_s=5)
    kw, degrees = live.run(3 * 3600, lambda live: (live.part("tank").kw, live.part("tank").temperature_c)).T
    assert set(kw) == {0, 3}
    assert degrees.min() > 44.8
    assert min(ticks for _, ticks in spells(kw > 0)) >= 60
    assert (kw[720:].mean() < 0.3) == (policy == "mpc")


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("by_meter", [False, True])
def test_an_import_cap_holds_from_the_next_tick_until_it_ends(site_from, policy, by_meter):
    devices = tank(initial_c=20) + room(initial_c=15, priority=5) + pump() + washer(to="01:30")
    live = Live(site_from(PEAK + devices), policy)
    assert live.run(5)[-1] == pytest.approx(10.5, abs=0.05)
    if by_meter:
        live.plant.signals["import_cap_kw"] = 4.2
    else:
        live.controller.command(None, "import_cap", {"kw": 4.2, "minutes": 1}, live.time_s)
    assert live.run(30).max() <= 4.2 + 1e-9
    assert live.part("room").kw > 0.5
    restart(live)
    assert live.run(30).max() <= 4.2 + 1e-9
    live.plant.signals["import_cap_kw"] = 17
    assert live.run(330)[-1] == pytest.approx(10.5, abs=0.05)


def test_a_heater_on_one_phase_gives_way_to_that_fuse(site_from):
    live = Live(site_from(PEAK + "[grid]\nfuse_a = 16\n" + tank(initial_c=20, phase=2)), "self", load=3)
    assert live.power("tank", 5).max() == 0
    assert "grid limit" in live.status("tank")["reason"]


def test_a_load_that_rests_by_itself_does_not_drain_the_battery(site_from):
    live = Live(site_from(PEAK + washer(to="01:30") + battery()), "self")
    live.part("washer").rated_kw = live.part("washer").min_kw = 0.1
    live.run(30)
    assert live.commands.assets["washer"]["on"]
    assert live.commands.assets["battery"]["battery_kw"] == pytest.approx(-0.6)


@pytest.mark.parametrize("policy", POLICIES)
def test_an_appliance_runs_once_through_restarts(site_from, policy):
    live = Live(site_from(PEAK + washer(run_minutes=20, **{"from": "20:30", "to": "21:30"})), policy, hour=20, tick_s=5)
    kw = []
    for _ in range(11):
        kw.extend(live.power("washer", 630))
        restart(live)
    assert spells(np.array(kw) > 0) == [(True, 240)]
    assert np.flatnonzero(kw)[0] == (720 if policy in ("mpc", "auto") else 360)


def test_an_appliance_runs_when_asked_and_skips_when_told(site_from):
    live = Live(site_from(PEAK + washer(run_minutes=10, repeat=False)), hour=20.5, tick_s=10)
    assert live.power("washer", 60).max() == 0
    live.controller.command("washer", "run_within_hours", 3, live.time_s)
    restart(live)
    assert live.power("washer", 60).max() == 0
    assert live.status("washer")["reason"] == "waiting until 21:00"
    live.controller.command("washer", "run_within_hours", None, live.time_s)
    assert live.power("washer", 3600).max() == 0
    live.controller.command("washer", "run_within_hours", 0, live.time_s)
    assert live.power("washer", 900).tolist() == [2] * 60 + [0] * 30
    with pytest.raises(ValueError, match="from 0 to 48"):
        live.controller.command("washer", "run_within_hours", "soon", live.time_s)


def test_without_a_thermometer_the_own_thermostat_runs_unless_the_grid_is_limited(site_from):
    live = Live(site_from(PEAK + tank(initial_c=40)))
    live.tamper = lambda readings: readings.assets["tank"].pop("temperature_c")
    assert live.power("tank", 3)[-1] == 3
    assert live.commands.assets["tank"] is None
    live.controller.command(None, "import_cap", {"kw": 2, "minutes": 5}, live.time_s)
    assert live.run(3).max() == 0.5


def test_without_the_meter_nothing_starts_until_it_is_handed_back(site_from):
    devices = tank(initial_c=20) + pump() + washer(to="01:30") + generator(fuel_per_kwh=0.01)
    live = Live(site_from(PEAK + devices), tick_s=10)
    live.tamper = lambda readings: vars(readings.site).pop("grid_kw")
    assert set(live.run(900)) == {0.5}
    live.run(10)
    assert [live.commands.assets[name] for name in ("tank", "pump", "washer")] == [None] * 3


def test_a_generator_ramps_and_keeps_its_minimum_time_through_a_restart(site_from):
    live = Live(site_from(PEAK + generator(ramp_kw_per_minute=1, min_on_minutes=10)), load=4, hour=18)
    kw = -live.power("generator", 300)
    assert np.diff(kw).max() <= 1 / 60 + 1e-9
    assert kw[-1] == pytest.approx(4, abs=0.05)
    live.policy = "self"  # which has no use for it
    restart(live)
    assert live.power("generator", 310).tolist() == [-1] * 300 + [0] * 10


def test_a_generator_stops_sooner_than_pass_the_export_limit(site_from):
    load = np.where(np.arange(72) < 17, 3, 0.2)
    site = site_from(PEAK + "[grid]\nexport_limit_kw = 0\n" + generator(fuel_per_kwh=0.1, min_on_minutes=5))
    live = Live(site, load=load, hour=16.98)
    assert live.run(120).min() >= -1e-9
    assert live.status("generator")["on"] is False


def test_a_generator_that_gives_nothing_is_stopped_and_tried_again(site_from):
    live = Live(site_from(PEAK + generator()), "self", load=2, tick_s=10)
    live.plant.signals["grid_available"] = False
    live.part("generator").advance = lambda *_: None
    on = live.run(1500, lambda live: live.commands.assets["generator"]["on"])
    assert spells(on)[:2] == [(False, 60), (True, 13)]
