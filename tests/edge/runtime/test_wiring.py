import random

import pytest

from edge.core.wiring import split_limit
from edge.site.bindings import binding_problems
from tests.edge.runtime.lab import BASICS, BATTERY, CAR, CHARGER, CHEAP_HOUR, INVERTER, METER, Lab, device

TWO_BATTERIES = BASICS + CHEAP_HOUR + BATTERY + 'name = "a"\n' + BATTERY.replace("4\n", "2\n") + 'name = "b"\n'
ROOFS = (
    BASICS
    + "[grid]\nexport_limit_kw = 2\n[pv]\npeak_kw = 8\ncurtailable = true\n"
    + METER
    + device("east", "sunspec", 2, 'role = "pv"')
    + device("west", "sunspec", 3, 'role = "pv"')
)


def test_each_of_two_batteries_gets_its_own_setpoints(site_from):
    devices = device("one", "sunspec", 2, 'binds = "b"') + device("two", "sunspec", 3, 'binds = "a"')
    lab = Lab(site_from(TWO_BATTERIES + METER + devices))
    lab.run(20)
    assert [lab.demand(name)["battery_low_kw"] for name in ("one", "two")] == pytest.approx([2, 4], abs=0.05)


@pytest.mark.parametrize(
    ("binds", "place", "message"),
    [
        ('"a"', "battery[2]", 'add binds = "b" to its [[device]]'),
        ('["a", "b"]', "device[1].binds", "only one battery"),
        ('["a", "bb"]', "device[1].binds", "nothing is named 'bb'; did you mean b?"),
    ],
)
def test_unclear_bindings_are_refused(gridling, tmp_path, binds, place, message):
    (tmp_path / "site.toml").write_text(TWO_BATTERIES + device("one", "sunspec", 2, f"binds = {binds}"))
    outcome = gridling("run", tmp_path / "site.toml")
    assert outcome.code == 2 and f"{place}: " in outcome.err and message in outcome.err


def test_a_site_without_devices_needs_no_bindings(site_from):
    assert not list(binding_problems(site_from(TWO_BATTERIES)))


def test_two_devices_never_both_drive_one_battery(site_from):
    lab = Lab(site_from(BASICS + CHEAP_HOUR + BATTERY + METER + INVERTER + device("twin", "sunspec", 4)))
    lab.run(20)
    assert lab.demand("inverter") and not lab.demand("twin")
    assert "inverter and twin could each control battery" in lab.health("controller", "wiring")["detail"]


def test_a_lone_charger_works_within_the_import_limit(site_from):
    lab = Lab(site_from(BASICS + "[grid]\nimport_limit_kw = 7\n" + CAR + CHARGER))
    lab.run(200)
    assert lab.kw("ev") == pytest.approx(7, abs=0.1)
    assert all(part["ok"] for group in lab.runtime.health().values() for part in group.values())


def test_a_battery_without_a_meter_is_left_alone(site_from):
    lab = Lab(site_from(BASICS + CHEAP_HOUR + BATTERY + device("inverter", "sunspec", 2, 'ignore = "grid_kw"')))
    lab.run(20)
    assert lab.demand("inverter") == {}
    assert "no device measures the grid" in lab.health("controller", "wiring")["detail"]


def test_charge_is_counted_where_no_device_reports_it(site_from):
    lab = Lab(site_from(BASICS + CHEAP_HOUR + BATTERY + device("inverter", "sunspec", 2, 'ignore = "soc"')))
    lab.run(300)
    assert lab.controller.assets[0].soc == pytest.approx(lab.plant.stored_kwh() / 10, abs=1e-3)
    assert lab.controller.assets[0].soc > 0.33


def test_two_inverters_are_summed_and_share_the_export_limit_without_hunting(site_from):
    lab = Lab(site_from(ROOFS), load_kw=1.0, pv_kw=8.0)
    assert lab.run(60)[15:] == pytest.approx(-2, abs=0.1)
    assert lab.controller.tick.estimate.pv_kw == pytest.approx(3, abs=0.1)
    lab.set_load(4.0)
    flows_kw = lab.run(60)
    assert flows_kw.min() > -2.1 and flows_kw[15:] == pytest.approx(-2, abs=0.1)


def test_when_one_inverter_is_lost_the_other_makes_up_for_it(site_from):
    lab = Lab(site_from(ROOFS), load_kw=3.0, pv_kw=8.0)
    lab.run(30)
    lab.emulators["west"].fault = "silent"
    assert lab.run(150)[-30:] == pytest.approx(-2, abs=0.1)
    assert lab.demand("west") == {} and lab.controller.tick.readings.site.pv_partial


def test_an_inverter_that_sleeps_at_night_gives_no_power_rather_than_unknown(site_from):
    lab = Lab(site_from(ROOFS))
    lab.run(5)
    lab.emulators["east"].fault = lab.emulators["west"].fault = "silent"
    lab.run(30)
    values = vars(lab.controller.tick.readings.site)
    assert values["pv_kw"] == 0 and not values["pv_partial"]


def test_shares_of_a_limit_add_up_to_it():
    chance = random.Random(0)
    for _ in range(200):
        outputs_kw = {str(n): chance.choice([0, chance.uniform(0, 9)]) for n in range(chance.randint(1, 4))}
        limit_kw = chance.choice([0, chance.uniform(0, 20)])
        shares_kw = split_limit(limit_kw, outputs_kw)
        assert sum(shares_kw.values()) == pytest.approx(limit_kw) and min(shares_kw.values()) >= 0


def test_the_utilitys_own_figure_is_the_months_peak(site_from):
    charges = "[[tariff.demand]]\nprice_per_kw = 4\n[[tariff.demand]]\nprice_per_kw = 4\nfrom = '16:00'\nto = '21:00'\n"
    lab = Lab(site_from(BASICS + charges + METER))
    lab.runtime.equipment.stations[0].driver.read = lambda: {"grid_kw": 1.0, "month_peak_kw": 5.2}
    lab.run(2)
    assert [meter.peak_kw for meter in lab.controller.meters.peaks] == [5.2, 0]


def test_a_dimming_contact_caps_the_import_while_it_is_closed(site_from):
    lab = Lab(site_from(BASICS + CAR + METER + CHARGER + device("contact", "dimming-contact", 4)), load_kw=0.0)
    for dimmed, kw in ((True, 4.2), (False, 11.04)):
        lab.plant.signals["dimmed"] = dimmed
        assert lab.run(20)[-1] == pytest.approx(kw, abs=0.1)


def test_a_relay_switches_the_load_that_it_binds(site_from):
    loads = "".join(
        f'[[deferrable]]\nname = "{name}"\npower_kw = 2\nrun_minutes = 60\nfrom = "{start}"\nto = "{end}"\n'
        for name, start, end in (("dryer", "02:00", "03:00"), ("pump", "12:00", "15:00"))
    )
    relays = device("one", "relay", 4, 'binds = "pump"') + device("two", "relay", 4, 'channel = 2\nbinds = "dryer"')
    lab = Lab(site_from(BASICS + CHEAP_HOUR + loads + METER + relays))
    assert lab.run(60)[-1] == pytest.approx(3)
    assert (lab.demand("one"), lab.demand("two")) == ({"on": False}, {"on": True})
    assert lab.controller.tick.estimate.load_kw == pytest.approx(1, abs=0.05)
