import random
import re

import pytest

from drivers.errors import InputError
from drivers.profiles import load_profile, shipped_paths
from drivers.profiles.formula import Formula
from drivers.wiring import looks_backwards
from edge.runtime.devices import open_driver
from edge.site.devices import Device
from sim.emulators import wire_in_memory
from tests.drivers.devices.conftest import Clock


@pytest.mark.parametrize(
    "keys, complaint",
    [
        ('profile = "sdm360"\nhost = "a"', "did you mean sdm630"),
        ('profile = "sunspec"', "give either host"),
        ('profile = "sunspec"\nhost = "a:502"', "port has a key"),
        ('profile_file = "none.toml"\nhost = "a"', "none.toml: No such file"),
        ('profile = "mqtt"\nreadings.grid_w = "a"', "did you mean grid_kw"),
        ('profile = "mqtt"\nsetpoints.on = "a/#"', "one topic"),
        ('profile = "deye-1p"\nhost = "a"\nsettings.grid_step_w = 5', "must be 1 or 10"),
        ('profile = "deye-1p"\nhost = "a"\nsettings.grid_step = 1', "did you mean grid_step_w"),
        ('profile = "deye-1p"\nserial = "a"\nsolarman = true', "cannot go with serial"),
        ('profile = "heidelberg"\nhost = "a"\nsafe_current_a = 3', "at least 6"),
    ],
)
def test_mistakes_in_a_device_table(site_from, keys, complaint):
    with pytest.raises(InputError, match=complaint):
        site_from(f'[[device]]\nname = "it"\n{keys}')


@pytest.mark.parametrize("name, order", [("sungrow-sh", -2.5), ("solis-hybrid", 3), ("solax-hybrid", 0)])
def test_a_battery_of_ones_own_is_emulated_without_being_told_how(tmp_path, name, order):
    path = tmp_path / "mine.toml"
    path.write_text(re.split(r"\nemulated|\[controls.battery_kw.emulated", shipped_paths()[name].read_text())[0])
    clock, device = Clock(), Device(name="it", profile_file=path, host="a")
    rig = wire_in_memory([device], clock)
    driver = open_driver(device, read_only=False, links=rig.links, clock=clock)
    driver.apply({"battery_kw": order})
    assert rig.emulators["it"].demand(1010) == {"battery_kw": order}
    clock.now_s = 1010
    driver.release()
    assert rig.emulators["it"].demand(1020) == {}


@pytest.mark.parametrize("name", ["victron-gx", "fox-h3", "deye-3p", "goodwe-et"])
def test_an_inverter_of_ones_own_is_itself_and_its_sums_add_up(tmp_path, name):
    path, shown = tmp_path / "mine.toml", {"grid_kw": 1.5, "pv_kw": 2.0, "battery_kw": 1.0, "soc": 0.5}
    path.write_text(re.sub(r', emulated = ("[^"]*"|[\w.]+) }', " }", shipped_paths()[name].read_text()))
    device = Device(name="it", profile_file=path, host="a", rated_kw=10)
    rig = wire_in_memory([device], Clock())
    rig.emulators["it"].show(shown)
    driver = open_driver(device, read_only=False, links=rig.links)
    values = driver.read()
    assert {key: values[key] for key in shown} == pytest.approx(shown, abs=0.002) and "battery_kw" in driver.controls


@pytest.mark.parametrize(
    "old, new, complaint",
    [
        ("input = 13022", "imput = 13022", "registers.charge.imput: unknown key; did you mean input"),
        ('"-export"', '"-exprt"', "readings.grid_kw: exprt is not defined; did you mean export"),
        ('"-export"', '"export.real"', "which a formula cannot"),
        ('"-export"', '"pv(1)"', "calls something other"),
        ("mode = 3", "pv = 3", "not a register that can be written"),
        ('type = "u32"', 'type = "u33"', "did you mean u32"),
        ("input = 4999", "input = 70000", "must be from 0 to 65535"),
    ],
)
def test_mistakes_in_a_profile(tmp_path, old, new, complaint):
    (tmp_path / "mine.toml").write_text(shipped_paths()["sungrow-sh"].read_text().replace(old, new))
    with pytest.raises(InputError, match=f"mine.toml: .*{complaint}"):
        load_profile(tmp_path / "mine.toml")


def test_fuzz_a_damaged_profile_loads_or_is_refused_clearly(tmp_path):
    dice, path, refused = random.Random(5), tmp_path / "mine.toml", 0
    text = shipped_paths()["deye-3p"].read_text()
    spots = list(re.finditer(r'(?<== )("[^"]*"|[\w.]+)', text))
    for _ in range(200):
        spot = dice.choice(spots)
        wrong = dice.choice(("[]", "{}", "-1", "0", "nan", "1e999", '""', '"text"', '"known()"', '"(x:=1)"', "true"))
        path.write_text(text[: spot.start()] + wrong + text[spot.end() :])
        try:
            load_profile(path)
        except InputError:
            refused += 1
    assert 100 < refused < 200


@pytest.mark.parametrize(
    "text, expected",
    [
        ("a + lost", None),
        ("lost == 1", None),
        ("a / 0", None),
        ("known(lost * 2, -a)", -6),
        ("a if a > 1 else lost", 6),
        ("bit(a, 1)", True),
        ("scaled(a, 2)", 600),
        ("'x' * 99999999999", None),
    ],
)
def test_formulas(text, expected):
    assert Formula(text)({"a": 6.0, "lost": None}) == expected


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ({"grid_kw": -0.4}, True),
        ({"grid_kw": 0.4}, False),
        ({"grid_kw": -3, "pv_kw": 3.5}, False),
        ({"grid_kw": -3, "pv_kw": None}, False),
        ({"grid_kw": -3, "battery_kw": -3.5}, False),
        ({"grid_kw": -7.4, "ev_kw": 7}, True),
    ],
)
def test_a_meter_looks_backwards_only_if_nothing_could_explain_its_export(readings, expected):
    assert looks_backwards(readings) is expected
