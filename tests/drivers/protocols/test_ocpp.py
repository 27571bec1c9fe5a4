"""Chargers and their quirks, in simulated time."""

import contextlib
import json
import random

import pytest

from drivers.device import DeviceError, NothingYet, ReadOnly
from drivers.ocpp.payloads import stamp
from edge.runtime.devices import open_driver
from edge.site.devices import Device
from sim.emulators import wire_in_memory
from tests.drivers.devices.conftest import Clock, Pair

CURRENTS = {"ev_l1_a": 10.0, "ev_l2_a": 0.0, "ev_l3_a": 0.0}


@pytest.fixture(params=["ocpp1.6", "ocpp2.0.1"])
def version(request):
    return request.param


class Calling(Pair):
    def hold(self, setpoints, seconds=10):
        for _ in range(seconds):
            with contextlib.suppress(NothingYet):  # while the charger says how things stand
                self.driver.read()
                self.driver.apply(setpoints)
            demand = self.after(1)
        return demand


def charger(version="ocpp1.6", refuses=None, **keys):
    clock = Clock()
    pair = Calling(clock, wire_in_memory([Device(name="it", profile="ocpp", station_id="garage", **keys)], clock))
    box = pair.box = pair.emulator.box
    box.subprotocol, answer, pair.asked = version, box.answer, []

    def answer_with_quirk(action, payload):
        pair.asked.append((action, payload))
        return {"status": "Rejected"} if refuses and refuses(action, json.dumps(payload)) else answer(action, payload)

    box.answer = answer_with_quirk
    pair.emulator.show({"plugged": True})
    return pair


def tell(pair, action, payload):
    """Sends one request in the charger's name, and returns the answer."""
    station, answers = pair.driver._station, []
    hear, pair.box.hear = pair.box.hear, lambda text: answers.append(json.loads(text)) or hear(text)
    station.receive(station.send, json.dumps([2, "told", action, payload]))
    pair.box.hear = hear
    return next(answer[2] for answer in answers if answer[1] == "told")


def charging(version="ocpp1.6", **keys):
    pair = charger(version, **keys)
    pair.hold({"ev_current_a": 10})
    pair.emulator.show({"ev_kw": 2.3, "ev_kwh": 120.5, "ev_soc": 0.4, **CURRENTS})
    pair.hold({"ev_current_a": 10})
    return pair


def silent_meter(pair):
    pair.box._measure = lambda socket: None
    pair.hold({"ev_current_a": 10}, 15)
    return pair


def sample(pair, age_s, *values):
    entry = {"timestamp": stamp(pair.box.wall() - age_s), "sampledValue": list(values)}
    tell(pair, "MeterValues", {"connectorId": 1, "meterValue": [entry]})
    return pair.driver.read()


def watts(value, **more):
    return {"measurand": "Power.Active.Import", "value": value, **more}


def test_a_car_is_started_limited_paused_and_measured(version):
    pair = charging(version)
    expected = {"ev_kw": 2.3, "ev_kwh": 120.5, "ev_soc": 0.4, "plugged": True, "charging": True, **CURRENTS}
    assert pair.driver.read() == expected
    actions = [action for action, _ in pair.asked]
    assert actions.index("SetChargingProfile") < next(n for n, action in enumerate(actions) if "Start" in action)
    assert pair.hold({"ev_current_a": 12.37}, 300) == {"ev_current_a": 12.3}
    assert pair.hold({"ev_current_a": 5.9}, 5) == {"ev_current_a": 0}
    pair.emulator.show({"plugged": False, "ev_kw": 0})
    pair.hold({"ev_current_a": 0}, 2)
    writes = pair.emulator.writes
    pair.hold({"ev_current_a": 0}, 300)
    assert pair.emulator.writes == writes
    assert pair.driver.read() == expected | dict.fromkeys(["ev_kw", *CURRENTS, "plugged", "charging"], 0) | {
        "ev_soc": None
    }


QUIRKS = {
    "watts only": ({"ChargingScheduleAllowedChargingRateUnit": "W"}, '"A"'),
    "watts only, unannounced": ({"ChargingScheduleAllowedChargingRateUnit": ""}, '"A"'),
    "level zero only": ({}, '"stackLevel": 3'),
    "relative only": ({}, "Absolute"),
    "one period": ({"ChargingScheduleMaxPeriods": "1"}, '}, {"startPeriod"'),
    "one period, unannounced": ({}, '}, {"startPeriod"'),
    "no triggers": ({}, "requestedMessage"),
}


@pytest.mark.parametrize("quirk", QUIRKS)
@pytest.mark.parametrize("ordered_a", [0, 16])
def test_the_limit_holds_and_lapses_whatever_form_the_charger_needs(version, quirk, ordered_a):
    settings, disliked = QUIRKS[quirk]
    pair = charger(version, lambda _, payload: disliked in payload, safe_current_a=7)
    pair.box.settings.update(settings)
    pair.hold({"ev_current_a": ordered_a})
    assert all(pair.hold({"ev_current_a": ordered_a}, 1) == {"ev_current_a": ordered_a} for _ in range(150))
    assert [pair.after(1) for _ in range(68)][-1] == {"ev_current_a": 7}


@pytest.mark.parametrize("vendor, mark", [("ABB", '"stackLevel": 0'), ("Huawei", '"W"'), ("Wall Box", "Relative")])
def test_makers_that_accept_what_they_do_not_follow(vendor, mark):
    pair = charger()
    pair.box.vendor = vendor
    assert pair.hold({"ev_current_a": 16}) == {"ev_current_a": 16}
    assert all(mark in json.dumps(payload) for action, payload in pair.asked if action == "SetChargingProfile")


def test_a_charger_that_counts_from_the_start_is_still_limited_after_a_restart():
    pair = charger(refuses=lambda _, payload: "Absolute" in payload)
    pair.emulator.show({"ev_kw": 4.0})
    pair.hold({"ev_current_a": 10}, 200)
    pair.driver = pair.fresh()
    assert pair.hold({"ev_current_a": 14}, 100) == {"ev_current_a": 14}


@pytest.mark.parametrize("error_s", [-7200, 7200])
def test_a_charger_whose_clock_is_wrong(error_s):
    pair = charger()
    wall = pair.box.wall
    pair.box.wall = lambda: wall() + error_s
    pair.hold({"ev_current_a": 16}, 3)
    pair.emulator.show({"ev_kw": 11.0})
    assert pair.hold({"ev_current_a": 16}, 15) == {"ev_current_a": 16} and pair.driver.read()["ev_kw"] == 11
    assert [pair.after(1) for _ in range(68)][-1] == {"ev_current_a": 6}


def test_watts_follow_the_phases_that_the_car_uses():
    pair = charger()
    pair.box.settings["ChargingScheduleAllowedChargingRateUnit"] = "Power"
    pair.emulator.show({"ev_kw": 2.3, **CURRENTS})
    pair.hold({"ev_current_a": 10}, 20)
    periods = pair.emulator.profiles[3]["chargingSchedule"]["chargingSchedulePeriod"]
    assert [(period["limit"], period["numberPhases"]) for period in periods] == [(2300, 1), (1380, 1)]


def test_phases_switch_and_a_release_gives_three_at_the_safe_current(version):
    pair = charger(version, phase_switching=True)
    assert pair.hold({"ev_current_a": 16, "ev_phases": 1}) == {"ev_current_a": 16, "ev_phases": 1}
    pair.driver.release()
    assert pair.after(10) == {"ev_current_a": 6, "ev_phases": 3}


def test_a_charger_that_refuses_every_profile_is_reported_and_not_started():
    pair = charger(refuses=lambda action, _: action == "SetChargingProfile")
    with pytest.raises(DeviceError, match="refused every form"):
        pair.hold({"ev_current_a": 16})
    assert pair.emulator.transaction is None


def test_a_limit_does_not_wait_long_behind_an_unanswered_request():
    pair = charging()
    hear = pair.box.hear
    pair.box.hear = lambda text: None if "TriggerMessage" in text else hear(text)
    pair.hold({"ev_current_a": 8}, 4)
    assert pair.hold({"ev_current_a": 0}, 4) == {"ev_current_a": 0}


def test_measurands_that_a_charger_lacks_are_left_out():
    pair = charger(refuses=lambda _, payload: "SoC" in payload or '"value": "5"' in payload)
    pair.hold({"ev_current_a": 6}, 1)
    wanted = "Power.Active.Import,Current.Import,Energy.Active.Import.Register,Voltage"
    assert pair.box.settings["MeterValuesSampledData"] == wanted
    assert pair.box.settings["MeterValueSampleInterval"] == "10"


@pytest.mark.parametrize("event", ["link", "charger", "controller"])
def test_a_transaction_outlives_a_break(version, event):
    pair = charging(version)
    transaction = pair.emulator.transaction
    if event == "link":
        pair.emulator.fault = "silent"
        with pytest.raises(NothingYet):
            pair.driver.read()
        pair.emulator.fault = None
    elif event == "charger":
        pair.emulator.profiles.clear()
        pair.emulator.reboot()
    else:
        pair.driver = pair.fresh()
    assert pair.hold({"ev_current_a": 10}) == {"ev_current_a": 10}
    assert pair.driver.read()["ev_kw"] == 2.3 and pair.emulator.transaction == transaction


def test_old_samples_are_unknown_and_a_replayed_queue_is_not_news():
    pair = silent_meter(charging())
    assert pair.driver.read()["ev_kw"] is None and pair.driver.read()["ev_kwh"] is None
    for age_s in range(600, 20, -60):
        pair.after(1)
        assert sample(pair, age_s, watts("9000"))["ev_kw"] is None
    assert sample(pair, 1, watts("2000"))["ev_kw"] == 2
    assert sample(pair, 8, watts("9000"))["ev_kw"] == 2


@pytest.mark.parametrize(
    "values, key, expected",
    [
        ([watts(" 7.2 ", unit="kW")], "ev_kw", 7.2),
        ([watts(1200, phase=f"L{n}-N") for n in (1, 2, 3)], "ev_kw", 3.6),
        ([watts("3000"), watts("9999", location="Inlet")], "ev_kw", 3.0),
        ([{"measurand": "Current.Import", "phase": "L1", "value": "10"}], "ev_kw", 2.3),
        ([{"value": "1500"}], "ev_kwh", 1.5),
        ([watts("NaN"), watts("3045ab", format="SignedData")], "ev_kw", None),
    ],
)
def test_spellings_of_meter_values(values, key, expected):
    assert sample(silent_meter(charging()), 0, *values)[key] == expected


def test_a_status_that_was_overtaken_is_ignored():
    pair = charging()
    for age_s, status in ((0, "Charging"), (30, "Available")):
        tell(
            pair,
            "StatusNotification",
            {"connectorId": 1, "status": status, "timestamp": stamp(pair.box.wall() - age_s)},
        )
    assert pair.driver.read()["plugged"]


def test_with_listed_cards_only_those_start_a_charge():
    pair = charger(id_tags=("04AB",))
    assert pair.hold({"ev_current_a": 16}, 60) == {"ev_current_a": 0}
    verdicts = [tell(pair, "Authorize", {"idTag": tag})["idTagInfo"]["status"] for tag in ("04ab", "FFFF", "gridling")]
    assert verdicts == ["Accepted", "Invalid", "Invalid"]


def test_connectors_are_apart(version):
    clock = Clock()
    devices = [Device(name=str(n), profile="ocpp", station_id="yard", channel=n) for n in (1, 2)]
    rig = wire_in_memory(devices, clock)
    rig.emulators["1"].box.subprotocol = version
    drivers = [open_driver(device, read_only=False, links=rig.links, clock=clock) for device in devices]
    for second in range(12):
        for n, driver in enumerate(drivers, 1):
            rig.emulators[driver.name].show({"plugged": True, "ev_kw": float(n * (second > 2))})
            driver.read()
            driver.apply({"ev_current_a": 7 * n})
            rig.emulators[driver.name].demand(clock())
        clock.now_s += 1
    assert [emulator.demand(clock())["ev_current_a"] for emulator in rig.emulators.values()] == [7, 14]
    assert [driver.read()["ev_kw"] for driver in drivers] == [1, 2]


def test_only_reading_changes_nothing(version):
    pair = charger(version)
    pair.driver._station._read_only = pair.driver._read_only = True
    assert pair.driver.read()["plugged"]
    with pytest.raises(ReadOnly):
        pair.driver.apply({"ev_current_a": 16})
    assert {action for action, _ in pair.asked} <= {"GetConfiguration", "GetVariables", "TriggerMessage"}


def test_fields_of_any_type_are_survived(version):
    chance, pair = random.Random(1), charging(version)
    names = """connectorId evseId evse id status connectorStatus timestamp meterValue sampledValue value unit measurand
    phase unitOfMeasure multiplier location transactionId transactionInfo chargingState eventType idTag idToken
    chargingStation chargingNeeds""".split()  # noqa: SIM905
    atoms = [None, 1, 1, 1, -1e308, 10**400, True, "", "Ended", "Occupied", "SoC", "0001-01-01T00:00+23:00", "\0", []]

    def anything(depth):
        if depth > 3 or (depth and chance.random() < 0.55):
            return chance.choice(atoms)
        found = {name: anything(depth + 1) for name in chance.sample(names, 12 // (depth + 1))}
        return [found] if depth and chance.random() < 0.5 else found

    actions = [name[3:] for name in dir(pair.driver._station.dialect) if name.startswith("on_")]
    for _ in range(1500):
        assert isinstance(tell(pair, chance.choice(actions), anything(0)), dict)
        pair.hold({"ev_current_a": 10}, 1)


def test_an_old_wallbox_gets_level_zero_and_an_evbox_is_not_asked_for_the_charge():
    pair = charging()
    pair.asked.clear()
    tell(pair, "BootNotification", {"chargePointVendor": "Wall Box Chargers", "firmwareVersion": "5.17.87"})
    assert pair.hold({"ev_current_a": 8}) == {"ev_current_a": 8}
    sent = [payload["csChargingProfiles"] for action, payload in pair.asked if action == "SetChargingProfile"]
    assert {(it["stackLevel"], it["chargingProfileKind"]) for it in sent} == {(0, "Absolute")}
    tell(pair, "BootNotification", {"chargePointVendor": "EV-BOX"})
    pair.hold({"ev_current_a": 8})
    assert "SoC" not in pair.box.settings["MeterValuesSampledData"]
