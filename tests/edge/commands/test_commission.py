"""`gridling commission` in a simulated home, in which a kettle switches every 45 s or so."""

import json
import random
from pathlib import Path

import pytest

from edge.commands.commission.record import Log, Record, Source, Step, Trial, anonymous
from edge.commands.commission.report import as_text, report
from sim.bench import commission as bench
from sim.live.scenario import Scenario

HOME = """
[site]
name = "Elm Street 12"
[grid]
phases = 3
fuse_a = 25
import_limit_kw = 17
export_limit_kw = 10
[pv]
peak_kw = 5
[[battery]]
name = "cellar"
capacity_kwh = 10
charge_kw = 5
discharge_kw = 5
[[ev]]
name = "runabout"
charge_kw = 3.68
phase = 2
[[device]]
name = "porch"
profile = "homewizard-p1"
host = "127.0.0.77"
[[device]]
name = "hybrid"
profile = "sunspec"
host = "127.0.0.78"
ignore = ["grid_kw", "grid_l1_a", "grid_l2_a", "grid_l3_a"]
[[device]]
name = "wallbox"
profile = "ocpp"
station_id = "SN-4711"
"""
TWO_BATTERIES = """
[grid]
phases = 1
export_limit_kw = 1.5
[pv]
peak_kw = 5
[[battery]]
name = "first"
capacity_kwh = 10
charge_kw = 1.6
discharge_kw = 1.6
[[battery]]
name = "second"
capacity_kwh = 10
charge_kw = 1.6
discharge_kw = 1.6
"""


def commissioned(spoil=id, text=HOME, seed=1, each_second=id):
    with Scenario(text, load_kw=0.6, seed=seed) as home:
        home.plug_in("runabout")
        bench.boil_kettles(home, random.Random(seed))
        spoil(home)
        return bench.commission(home, each_second)


def faults(document):
    return [(it["about"], it["code"], it["keys"]) for it in document["findings"] if it["fault"]]


@pytest.fixture(scope="module")
def reversed_meter():
    return commissioned(lambda home: bench.scale_grid(home, -1))


def test_a_sound_home_is_measured_and_not_accused():
    document = report(commissioned().record)
    battery, car = document["trials"]
    assert not document["findings"] and "No fault was found. 2 of 2" in as_text(document)
    for trial in (battery, car):
        assert trial["sign"] == 1 and trial["scale"] == pytest.approx(1, abs=0.1)
        assert 2 <= trial["delay_s"] <= 12 and trial["watchdog"] and trial["release"]
    assert battery["phases"] == [1, 2, 3] and car["phases"] == [2]


def test_a_reversed_meter_is_found_and_the_printed_key_mends_it(reversed_meter):
    document = report(reversed_meter.record)
    assert faults(document) == [("porch", "reversed-meter", {"invert": True})]
    assert 'In the [[device]] table named "porch", set\n    invert = true' in as_text(document)
    mended = HOME.replace('name = "porch"', 'name = "porch"\ninvert = true')
    assert not faults(report(commissioned(text=mended).record))  # whose emulator is mounted in reverse


@pytest.mark.parametrize(
    "spoil, expected",
    [
        (lambda home: bench.scale_grid(home, 10), ("porch", "meter-scale", {})),
        (lambda home: bench.scale_grid(home, 0.1), ("porch", "meter-scale", {})),
        (bench.turn_phases, ("runabout", "wrong-phase", {"phase": 3})),
        (lambda home: bench.ignore_writes(home, "hybrid"), ("hybrid", "ignores-orders", {})),
        (lambda home: bench.ignore_writes(home, "wallbox"), ("wallbox", "ignores-orders", {})),
        (lambda home: bench.remove_watchdog(home, "hybrid"), ("hybrid", "no-watchdog", {})),
        (lambda home: bench.remove_watchdog(home, "wallbox"), ("wallbox", "no-watchdog", {})),
        (lambda home: home.set("porch", delay_s=20), ("porch", "slow", {"stale_seconds": 30})),
    ],
)
def test_each_fault_is_found_and_nothing_else_is_blamed(spoil, expected):
    assert faults(report(commissioned(spoil).record)) == [expected]


@pytest.mark.parametrize("seed", (4, 6, 7))
def test_random_sound_homes_are_not_accused(seed):
    assert not bench.outcome(seed)["wrong"]


def test_a_step_that_would_pass_the_fuse_is_not_taken():
    amps = []
    with Scenario(HOME, load_kw=0.6) as home:
        home.switch("oven", 3.4, phase=2)  # which leaves 9 A
        home.plug_in("runabout")
        session = bench.commission(home, lambda _: amps.append(max(home.house.currents_a())))
    assert 21 < max(amps) <= 25 and not faults(report(session.record))


def test_two_batteries_do_not_both_use_the_room_below_the_export_limit():
    grid_kw = []
    with Scenario(TWO_BATTERIES, load_kw=0.4, sun_kw=3.2) as home:
        bench.commission(home, lambda _: grid_kw.append(home.house.grid_kw))
    assert -1.55 < min(grid_kw) < -1


@pytest.mark.parametrize("ending", ["asked", "fault", "outage"])
def test_everything_is_released_however_it_ends(ending):
    with Scenario(HOME, load_kw=0.6) as home:
        home.plug_in("runabout")

        def end_while_both_are_held(session):
            if session.crew.orders.get("wallbox", {}).get("ev_current_a") == 12 and home.demand("hybrid"):
                if ending == "fault":
                    raise ZeroDivisionError
                if ending == "outage":
                    session.record.logs["porch"].samples[-1][1]["grid_available"] = False
                else:
                    session.crew.stop_reason = "it was interrupted"

        if ending == "fault":
            with pytest.raises(ZeroDivisionError):
                bench.commission(home, end_while_both_are_held)
        else:
            session = bench.commission(home, end_while_both_are_held)
            assert session.stopped and not session.unreleased
        for _ in range(5):
            home.step()
        assert not home.demand("hybrid") and home.demand("wallbox")["ev_current_a"] == 6


def test_a_device_that_cannot_be_released_is_named():
    with Scenario(HOME) as home:

        def lose_it(session):
            if home.demand("hybrid"):
                home.fail("hybrid")
                session.crew.stop_reason = "it was interrupted"

        assert list(bench.commission(home, lose_it).unreleased) == ["hybrid"]


def test_the_record_names_nobody_and_its_traffic_gives_the_verdict_again(reversed_meter, gridling, tmp_path):
    document = anonymous(reversed_meter.record)
    for private in ("Elm", "127.0.0", "SN-4711", "porch", "cellar", "runabout", "wallbox"):
        assert private not in json.dumps(document)
    for log in list(document["logs"].values())[:2]:  # the drivers must read it all from the traffic again
        log["samples"] = [(at_s, {}) for at_s, _ in log["samples"]]
    (tmp_path / "record.json").write_text(json.dumps(document))
    replayed = gridling("commission", "--replay", tmp_path / "record.json", "--json")
    assert replayed.code == 1 and faults(json.loads(replayed.out)) == [("device 1", "reversed-meter", {"invert": True})]


def test_a_record_of_format_1_still_replays(gridling):
    replayed = gridling("commission", "--replay", Path(__file__).with_name("commission-format-1.json"))
    assert replayed.code == 1 and "It shows import as export" in replayed.out


@pytest.mark.parametrize("text", ["", "[]", '{"format": 2}', '{"format": 1, "logs": {"a": 1}, "trials": []}'])
def test_a_damaged_record_is_refused(gridling, tmp_path, text):
    (tmp_path / "record.json").write_text(text)
    refused = gridling("commission", "--replay", tmp_path / "record.json")
    assert refused.code == 2 and "record.json" in refused.err


@pytest.mark.parametrize("guarded", [True, False])
def test_a_charger_that_falls_back_to_nothing_is_told_from_one_that_stays_paused(guarded):
    text = '[[ev]]\nname = "car"\ncharge_kw = 4.14\nphases = 3\n'
    text += '[[device]]\nname = "box"\nprofile = "mennekes-compact"\nhost = "127.0.0.1"'
    with Scenario(text) as home:
        home.plug_in()
        if not guarded:
            bench.remove_watchdog(home, "box")
        document = report(bench.commission(home).record)
    assert document["trials"][0]["watchdog"] is guarded and document["faults"] == (not guarded)


def test_a_full_hybrid_whose_inverter_the_sun_fills_is_not_blamed_for_giving_nothing():
    text = "[pv]\npeak_kw = 8\n[[battery]]\ncapacity_kwh = 10\ncharge_kw = 5\ndischarge_kw = 5\n"
    with Scenario(text + "hybrid_ac_kw = 5\ninitial_soc = 1", sun_kw=6) as home:
        document = report(bench.commission(home).record)
    assert not document["findings"] and "no room" in document["trials"][0]["not_tried"]


def test_a_small_step_is_withdrawn_when_a_kettle_takes_the_house_past_its_limit():
    text = "[grid]\nimport_limit_kw = 2\n[[battery]]\ncapacity_kwh = 10\ncharge_kw = 0.3\ndischarge_kw = 0.3\n"
    charging = []
    with Scenario(text) as home:

        def boil_once_it_charges(session):
            if charging or home.parts["battery"].kw > 0.25:
                home.switch("kettle", 2.0)
                charging.append(home.parts["battery"].kw > 0.1)
                session.crew.stop_reason = "enough" * (len(charging) > 25)

        bench.commission(home, boil_once_it_charges)
    assert 0 < sum(charging) <= 9


def test_a_battery_that_moves_in_time_with_the_steps_but_to_other_levels_ignores_them():
    levels_kw = [1.0, 0.0, 0.7, 0.0, 1.0, 0.0]
    steps = [Step(10 * n + 10, 10 * n + 19, kw, kw - levels_kw[n - 1]) for n, kw in enumerate(levels_kw)]
    samples = [(at_s, {"battery_kw": -1.7 if at_s > 10 and (at_s - 11) % 20 < 10 else -2.5}) for at_s in range(75)]
    trial = Trial("battery", "cellar", "hybrid", Source("hybrid", "battery_kw", 1.0), steps=steps)
    record = Record(3, 230, 17, False, 15, None, logs={"hybrid": Log({}, samples)}, trials=[trial])
    assert faults(report(record)) == [("hybrid", "ignores-orders", {})]
