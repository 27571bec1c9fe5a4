"""What docs/running.md promises when things fail, with its reaction times at the default settings."""

import pytest

from sim.plant.cars import Quirks
from tests.edge.runtime.lab import (
    BASICS,
    BATTERY,
    CAR,
    CHARGER,
    CHEAP_HOUR,
    HOME,
    INVERTER,
    METER,
    START_S,
    Lab,
    device,
)

SAFE_KW = 3 * 6 * 0.23
DEVICE_S = 4  # the emulators' own delay and ramp
SEPARATE_INVERTERS = device("roof", "sunspec", 4, 'role = "pv"') + device("store", "sunspec", 5, 'role = "battery"')
DEMAND_CHARGE = "[[tariff.demand]]\nprice_per_kw = 0.001\naverage_minutes = 1\n"


@pytest.fixture
def lab(site_from):
    lab = Lab(site_from(HOME))
    lab.run(20)
    assert (lab.kw("battery"), lab.kw("ev")) == pytest.approx((4, 11.04), abs=0.1)
    return lab


@pytest.mark.parametrize("fault", ["silent", "garbage"])
def test_a_lost_meter_drops_the_charger_and_releases_the_battery(lab, fault):
    lab.emulators["meter"].fault = fault
    lab.run(15 + 1 + DEVICE_S)
    assert lab.demand("inverter") == {}
    assert lab.kw("ev") == pytest.approx(SAFE_KW)
    assert not lab.health("devices", "meter")["ok"] and lab.health("devices", "charger")["ok"]
    lab.emulators["meter"].fault = None
    lab.run(40)
    assert (lab.kw("battery"), lab.kw("ev")) == pytest.approx((4, 11.04), abs=0.1)


def test_a_frozen_meter_is_found_out_by_its_stillness(lab):
    lab.emulators["meter"].fault = "frozen"
    lab.run(100)
    assert lab.health("devices", "meter")["ok"]
    lab.run(21 + DEVICE_S)
    assert lab.health("devices", "meter")["detail"] == "its readings are frozen"
    assert lab.demand("inverter") == {} and lab.kw("ev") == pytest.approx(SAFE_KW)


def test_a_frozen_meter_is_found_out_sooner_when_something_moves(lab):
    lab.emulators["meter"].fault = "frozen"
    lab.runtime.call(lambda controller: controller.command("car", "mode", "off", START_S))
    lab.run(15 + 1 + DEVICE_S)
    assert lab.health("devices", "meter")["detail"] == "its readings are frozen"


def test_a_frozen_battery_is_released(lab):
    lab.emulators["inverter"].fault = "frozen"
    lab.run(0.02 * 10 / 4 * 3600 + 1 + DEVICE_S)
    assert lab.health("devices", "inverter")["detail"] == "its readings are frozen"
    assert lab.demand("inverter") == {}


def test_a_second_meter_takes_over(site_from):
    lab = Lab(site_from(HOME + device("spare", "sdm630", 4)))
    lab.run(20)
    lab.emulators["meter"].fault = "silent"
    lab.run(40)
    assert (lab.kw("battery"), lab.kw("ev")) == pytest.approx((4, 11.04), abs=0.1)


def test_the_fuse_is_protected_on_the_next_tick_and_by_no_more_than_it_takes(site_from):
    lab = Lab(site_from(BASICS + "[grid]\nfuse_a = 20\n" + CAR + METER + CHARGER))
    lab.run(20)
    lab.set_load(3 * 8 * 0.23)
    lab.run(1)  # in which the load comes on
    lab.run(1)
    assert lab.emulators["charger"].get(1210, "f32") == pytest.approx(12, abs=0.15)
    assert lab.run(60)[DEVICE_S:] == pytest.approx(3 * 20 * 0.23, abs=0.15)


def test_the_guard_does_not_count_on_a_battery_that_refuses_orders(site_from):
    lab = Lab(site_from(HOME + "[grid]\nimport_limit_kw = 8\n"))
    lab.emulators["inverter"].writable.clear()
    lab.run(10)
    assert lab.controller.tick.orders[-1].released
    assert not lab.health("devices", "inverter")["ok"]
    assert lab.run(200).max() < 8.1


def test_the_fuse_holds_when_a_battery_gives_less_than_it_is_asked_for(site_from):
    lab = Lab(site_from(BASICS + "[grid]\nfuse_a = 16\n" + BATTERY + CAR + METER + INVERTER + CHARGER), load_kw=4.0)
    lab.run(20)
    lab.plant.batteries[0].most_out_kw = 0.5
    assert lab.run(40)[2 + DEVICE_S :] == pytest.approx(3 * 16 * 0.23, abs=0.1)


@pytest.mark.parametrize("inverters", [INVERTER, SEPARATE_INVERTERS], ids=["hybrid", "separate"])
def test_the_export_limit_holds_when_car_and_battery_take_less_than_they_are_offered(site_from, inverters):
    roof = "[grid]\nexport_limit_kw = 2\n[pv]\npeak_kw = 9\ncurtailable = true\n"
    lab = Lab(site_from(BASICS + roof + BATTERY + CAR + METER + inverters + CHARGER), pv_kw=9.0)
    car, battery = lab.plant.parts
    battery.most_in_kw, car.quirks = 0.5, Quirks(most_kw=1.0)
    assert lab.run(100)[30:] == pytest.approx(-2, abs=0.1)


def test_stopping_hands_everything_back(lab):
    lab.runtime.close()
    lab.run(DEVICE_S, ticking=False)
    assert lab.demand("inverter") == {} and lab.demand("charger") == {"ev_current_a": 6}


def test_the_next_start_undoes_what_a_crash_left_forced(site_from):
    hybrid = device("hybrid", "deye-1p", 1, "battery_max_a = 80")
    lab = Lab(site_from(BASICS + CHEAP_HOUR + BATTERY.replace("4\n", "2\n") + hybrid))
    lab.run(20)
    lab.run(300, ticking=False)
    assert lab.demand("hybrid"), "it has no watchdog"
    lab.site = site_from(BASICS + hybrid)  # even though the battery has left the site file
    lab.start()
    lab.run(DEVICE_S)
    assert lab.demand("hybrid") == {}
    assert lab.health("devices", "hybrid")["flash_writes"] == lab.emulators["hybrid"].flash_writes > 1


def test_read_only_plans_but_writes_nothing(site_from):
    lab = Lab(site_from(HOME), read_only=True)
    lab.run(30)
    lab.runtime.close()
    assert lab.controller.plan.schedules["battery"].kw[0] > 3
    assert [emulator.writes for emulator in lab.emulators.values()] == [0, 0, 0]
    assert lab.runtime.saving()["total"] == 0


def test_a_failing_tick_hands_back_and_the_next_carries_on(lab, monkeypatch):
    monkeypatch.setattr(lab.controller, "decide", lambda: 1 / 0)
    lab.run(DEVICE_S)
    assert lab.demand("inverter") == {} and "ZeroDivisionError" in lab.health("controller", "loop")["detail"]
    monkeypatch.undo()
    lab.run(70)
    assert lab.health("controller", "loop")["ok"] and lab.kw("battery") == pytest.approx(4, abs=0.1)


def test_without_a_solver_the_plan_runs_out_into_self_consumption(site_from):
    tariff, battery = CHEAP_HOUR.replace("03:00", "04:00"), BATTERY.replace("10", "30").replace("0.3", "0.1")
    lab = Lab(site_from(BASICS + "tick_seconds = 30\n" + tariff + battery + INVERTER))
    lab.run(60)
    lab.runtime.think(lambda planner: setattr(planner.backend, "solve", lambda problem: 1 / 0))
    lab.runtime.controller.replan()
    lab.run(3400)
    assert lab.kw("battery") == pytest.approx(4, abs=0.1) and not lab.health("controller", "planner")["ok"]
    assert lab.run(300)[-1] == pytest.approx(0, abs=0.05)
    lab.runtime.think(lambda planner: delattr(planner.backend, "solve"))
    lab.run(120)
    assert lab.kw("battery") == pytest.approx(4, abs=0.1) and lab.health("controller", "planner")["ok"]


@pytest.mark.parametrize("error_s", [-START_S, -3 * 86400])
def test_a_boot_in_the_past_self_consumes_until_the_clock_is_set(site_from, error_s):
    lab = Lab(site_from(BASICS + CHEAP_HOUR + DEMAND_CHARGE + BATTERY + INVERTER))
    lab.run(130)
    lab.runtime.close()
    peak_kw, lab.clock.error_s = lab.controller.meters.peaks[0].peak_kw, error_s
    lab.start()
    assert lab.run(30)[-1] == pytest.approx(0, abs=0.05)
    assert not lab.health("controller", "clock")["ok"] and lab.controller.plan is None
    lab.clock.error_s = 0
    lab.run(10)
    assert lab.health("controller", "clock")["ok"] and lab.runtime.now_s() == lab.clock.time_s
    assert lab.kw("battery") == pytest.approx(4, abs=0.1)
    assert lab.controller.meters.peaks[0].peak_kw == peak_kw > 4


def test_a_stored_time_in_the_future_is_doubted_for_an_hour_only(site_from):
    lab = Lab(site_from(BASICS + "tick_seconds = 60\n" + BATTERY + INVERTER))
    lab.clock.error_s = 400 * 86400
    lab.run(120)
    lab.runtime.close()
    lab.clock.error_s = 0
    lab.start()
    lab.run(3600 + 120)
    assert lab.health("controller", "clock")["ok"] and lab.runtime.now_s() == lab.clock.time_s


def test_a_jump_there_and_back_keeps_the_peak_the_saving_and_a_timed_cap(site_from):
    lab = Lab(site_from(BASICS + CHEAP_HOUR + DEMAND_CHARGE + BATTERY + INVERTER))
    lab.run(130)
    lab.runtime.call(lambda controller: controller.command(None, "import_cap", {"kw": 3, "minutes": 10}, START_S + 130))
    peak_kw, today = lab.controller.meters.peaks[0].peak_kw, lab.runtime.saving()["today"]
    lab.clock.error_s = 90 * 86400
    assert lab.run(20)[-1] < 3.05
    assert lab.controller.plan.made_s > START_S + 89 * 86400
    lab.clock.error_s = 0
    lab.run(1)
    assert lab.controller.meters.peaks[0].peak_kw == peak_kw > 4
    assert lab.runtime.saving()["today"] == pytest.approx(today, rel=0.05) and today < 0
    assert lab.controller.caps["operator"].until_s == START_S + 730


def test_wishes_history_and_saving_outlive_a_crash(site_from):
    lab = Lab(site_from(HOME.replace("[control]", "[control]\ntick_seconds = 30")), load_kw=0.7)
    lab.run(1830)
    lab.runtime.call(lambda controller: controller.command("battery", "reserve_soc", 0.45, START_S))
    learnt, saving = lab.runtime.think(lambda planner: planner.forecaster.save()), lab.runtime.saving()
    lab.start()
    assert lab.controller.assets[-1].reserve_soc == 0.45
    assert lab.runtime.saving() == saving and saving["total"] != 0
    assert lab.runtime.think(lambda planner: planner.forecaster.save()) == learnt
    assert learnt["load"]["values"][-2:] == pytest.approx([0.7, 0.7], abs=0.02)


def test_one_part_that_cannot_be_restored_spares_the_rest(lab, tmp_path):
    state = lab.runtime.keeper.load("state")
    lab.runtime.keeper.save("state", state | {"controller": [], "saving": state["saving"] | {"total": 7.0}})
    lab.start()
    assert lab.runtime.saving()["total"] == 7.0
    assert (tmp_path / "state/home.sqlite.damaged-1").exists()
    lab.run(20)
    assert lab.kw("battery") == pytest.approx(4, abs=0.1)


def test_a_disk_that_takes_nothing_does_not_stop_control(site_from, tmp_path):
    (tmp_path / "state").write_text("a file where the folder should be")
    lab = Lab(site_from(HOME))
    lab.run(20)
    assert lab.kw("battery") == pytest.approx(4, abs=0.1)
    assert "cannot write" in lab.health("controller", "store")["detail"]
