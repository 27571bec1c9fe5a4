"""Ways in which real devices differ from a tidy emulator. Register values are written out, not taken from profiles."""

import pytest

from drivers.device import DeviceError, Unreachable
from sim.emulators.base import Rejected
from sim.emulators.sunspec import Chain
from tests.drivers.devices.conftest import SHOWN, battery
from tests.drivers.devices.test_sunspec import wired


def refusing(emulator, action, code, when):
    plain = getattr(emulator, action)

    def act(table, address, rest):
        if when(address, rest):
            raise Rejected(code)
        return plain(table, address, rest)

    setattr(emulator, action, act)


@pytest.mark.parametrize(
    "model, rated_w, cells, grid_kw",
    [
        (3, 5_000, {169: -488, 178: 4500, 186: 5000}, -0.488),
        (3, 16_000, {169: -488, 178: 50, 186: 5500}, -4.88),
        (0x200, 12_000, {169: -488, 178: 50, 186: 5500}, -4.88),
        (3, 12_000, {169: -4880, 178: 500, 186: 5500}, -4.88),
        (3, 16_000, {169: 50, 178: 50}, None),
    ],
)
def test_a_large_deyes_scale_is_checked_or_asked_for(pair, caplog, model, rated_w, cells, grid_kw):
    both = pair("deye-1p")
    cells = {0: model, 16: 10 * rated_w % 65536, 17: 10 * rated_w // 65536, 184: 50} | cells
    both.emulator.tables["holding"].update({address: word % 65536 for address, word in cells.items()})
    assert both.driver.read()["grid_kw"] == grid_kw
    assert ("settings.grid_step_w" in caplog.text) == (grid_kw is None)


def test_a_scale_outlasts_the_night_and_one_odd_reading_and_the_owner_has_the_last_word(pair):
    for settings, grid_kw in ((None, 0.5), ({"grid_step_w": 1}, 0.05)):
        both = pair("deye-1p", settings=settings)
        cells = both.emulator.tables["holding"]
        cells.update({16: 28928, 17: 2})
        for load, pv in ((300, 2500), (300, 2500), (2550, 2500), (50, 0)):
            cells.update({169: 50, 178: load, 186: pv})
            assert both.driver.read()["grid_kw"] == grid_kw


def test_a_deyes_caps_are_lifted_in_an_outage(pair):
    both = pair("deye-1p", battery_max_a=90)
    assert both.hold(battery(0, 0, 0)) == {"battery_low_kw": 0, "battery_high_kw": 0}
    both.emulator.tables["holding"][194] = 0
    assert both.hold(battery(0, 0, 0), 3) == {}
    assert both.driver.read()["grid_available"] is False


def test_a_deyes_second_battery_further_strings_and_gen_port_count(pair):
    both = pair("deye-3p")
    cells = {0: 6, 588: 40, 589: 60, 590: 400, 595: 400, 672: 100, 727: 50, 730: 50, 133: 2, 667: 1500}
    both.emulator.tables["holding"].update(cells)
    values = both.driver.read()
    assert (values["battery_kw"], values["soc"], values["pv_kw"]) == (-8, 0.5, 3.5)


def test_a_sungrow_is_not_asked_for_more_than_its_rating(pair):
    both = pair("sungrow-sh")
    both.emulator.tables["input"][5627] = 50
    refusing(both.emulator, "write", 4, lambda address, values: address == 13051 and values[0] > 5000)
    assert both.hold(battery(6, 6, 6)) == {"battery_kw": 5}
    assert both.driver.read()["charge_limit_kw"] == 5


@pytest.mark.parametrize("profile", ["sungrow-sh", "huawei-sun2000"])
def test_exception_4_to_a_write_is_no_outage_and_spends_no_flash(pair, profile):
    both, tries = pair(profile), []
    both.emulator.show(SHOWN)
    refusing(both.emulator, "write", 4, lambda address, _: address in (13051, 47075) and not tries.append(1))
    for _ in range(210):
        assert both.driver.read()["soc"] == SHOWN["soc"]
        try:
            both.driver.apply(battery(3, 3, 3))
        except DeviceError as error:
            assert not isinstance(error, Unreachable)
        both.after(10)
    assert (both.driver.flash.used, len(tries)) == (0, 7)


def test_a_victron_without_ess_is_read_and_recognised(pair):
    both = pair("victron-gx")
    both.emulator.show(SHOWN)
    refusing(both.emulator, "read", 10, lambda address, count: address + count > 2716 >= address)
    assert both.driver.recognised() and both.driver.read()["grid_kw"] == SHOWN["grid_kw"]
    both.driver.release()
    assert both.driver.controls == set()
    refusing(both.emulator, "read", 10, lambda *_: True)
    with pytest.raises(Unreachable, match="no such unit"):
        both.driver.read()


def test_a_control_that_is_not_answered_for_costs_no_reading_and_is_asked_about_again(pair):
    both = pair("deye-3p")
    refusing(both.emulator, "read", 11, lambda address, _: address == 1100 and both.clock.now_s < 1030)
    assert both.driver.read()["grid_kw"] == 0 and not both.driver.controls
    assert both.hold(battery(3, 3, 3), 70) == {"battery_kw": 3}


@pytest.mark.parametrize("order, cells", [(0, {252: 0, 253: 0x447A}), (1, {252: 0x447A, 253: 0})])
def test_a_kostal_is_read_and_written_in_its_own_word_order(pair, order, cells):
    both = pair("kostal-plenticore")
    both.emulator.tables["holding"].update(cells | {5: order})
    assert both.driver.read()["grid_kw"] == 1
    both.driver.apply(battery(-1, -1, -1))
    assert [both.emulator.tables["holding"][address] for address in (1034, 1035)] == list(cells.values())


@pytest.mark.parametrize("functions", [(6,), (16,)])
def test_a_sunspec_limit_goes_by_whichever_function_is_taken(functions):
    driver, emulator = wired(Chain.PV_ONLY)
    emulator.write_functions = functions
    driver.apply({"pv_limit_kw": 2.5})
    assert emulator.demand(1030) == {"pv_limit_kw": 2.5}


def test_an_sma_that_never_shows_its_limit_is_released_once():
    driver, emulator = wired(Chain.PV_ONLY, "SMA")
    for _ in range(120):
        emulator.tables["holding"].update({emulator.at[123] + 5: 0, emulator.at[123] + 9: 1})
        driver.read()
        driver.apply({"pv_limit_kw": None})
        driver.clock.now_s += 1
    assert emulator.writes == 1


@pytest.mark.parametrize("pv_w, ac_w, battery_kw", [(0, 297, -0.304), (1000, 670, 0.304), (1000, 1270, -0.304)])
def test_a_symo_hybrids_second_input_is_its_battery(pv_w, ac_w, battery_kw):
    driver, emulator = wired()
    emulator.put_text(40020, 16, "Symo Hybrid 5.0-3-S")
    for address, watts in ((emulator.at[160] + 21, pv_w), (emulator.at[160] + 41, 304), (emulator.at[103] + 14, ac_w)):
        emulator.put(address, "u16", watts)
    values = driver.read()
    assert (values["pv_kw"], values["battery_kw"]) == (pv_w / 1000, battery_kw)


@pytest.mark.parametrize(
    "profile, order, requests",
    [
        ("solax-hybrid", battery(2, 2, 2), [(124, [4, 1, *[0] * 10, 60, 65536 - 2000, 65535])]),
        ("sofar-hyd", battery(0, 5, 0), [(0x1187, [0, 0, 0, 0, 0, 5000]), (0x1110, [3])]),
        ("sma-hybrid", battery(0, 4, 1), [(40236, [0, 2424]), (40793, [0, 0, 0, 4000, 0, 0, 0, 0, 0, 0])]),
        ("solis-hybrid", battery(-2, -2, -2), [(43135, [2]), (43129, [200])]),
        ("growatt-vpp", battery(5, 5, 5), [(30100, [1]), (30410, [1]), (30407, [1, 2, 50])]),
        ("sma-island", battery(2, 2, 2), [(40149, [65535, 65536 - 2000, 0, 802])]),
        ("mennekes-compact", {"ev_current_a": 8}, [(0x0D00, [0x55AA]), (0x0302, [0x4100, 0]), (0x0D05, [1])]),
        ("abb-terra", {"ev_current_a": 7.5}, [(0x4109, [6]), (0x4100, [0, 7500])]),
        ("keba", {"ev_current_a": 7.5}, [(5018, [60]), (5004, [7500]), (5014, [1])]),
    ],
)
def test_requests_are_those_worked_by_hand(pair, profile, order, requests):
    both, sent = pair(profile), []
    both.emulator.show(SHOWN)
    refusing(both.emulator, "write", 0, lambda address, values: sent.append((address, list(values))))
    both.driver.apply(order)
    assert sent == requests


def test_sg_ready_never_closes_both_contacts(pair):
    both, seen = pair("sg-ready", channel=3, settings={"block_when_off": 1}), []
    coils = both.emulator.tables["coil"]
    refusing(both.emulator, "write", 0, lambda *_: seen.append((coils[2], coils[3])))
    for on in (False, True, False):
        both.hold({"on": on}, 25)
    both.driver.release()
    assert seen == [(0, 0), (1, 0), (0, 0), (0, 1), (0, 0), (1, 0)] and (coils[2], coils[3]) == (0, 0)


def test_a_growatts_two_periods_are_never_on_together_and_an_owners_own_is_left_alone(pair):
    both, seen = pair("growatt-sph", rated_kw=3), []
    cells = both.emulator.tables["holding"]
    both.emulator.write("holding", 1100, [0x0100, 0x0500, 1])
    both.driver.release()
    assert cells[1102] == 1
    refusing(both.emulator, "write", 0, lambda *_: seen.append(cells[1082] + cells[1102]))
    for power_kw in (1.5, -0.9, 3):
        assert both.hold(battery(power_kw, power_kw, power_kw), 100, step_s=10) == {"battery_kw": power_kw}
    assert max(seen) == 1
