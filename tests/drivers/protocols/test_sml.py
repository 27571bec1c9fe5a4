"""The frames carry the figures and oddities of captures from real meters, in the libsml-testing collection."""

import pytest

from drivers.streams.sml import SmlParser, crc
from sim.emulators.sml import entry, frame, integer, octets


def power(code, value, exponent=0, size=4):
    return entry(code, integer(value, size, signed=True), 27, exponent)


def counter(status):
    return entry("1.8.0", integer(172436756, 5), 30, -1, status)


def dzg(serial):
    return entry("96.1.0", octets(b"\x0a\x01DZG" + serial.to_bytes(5)))


def test_checksums_give_the_catalogued_values():
    assert (crc(b"123456789"), crc(b"123456789", 0)) == (b"\x6e\x90", b"\x89\x21")


@pytest.mark.parametrize(
    "entries, grid_kw",
    [
        ([counter(0x182), power("15.7.0", 1371, -1)], 0.1371),
        ([counter(0x1B0), power("15.7.0", 1266, -1)], -0.1266),
        ([dzg(42082910), counter(0x1C0104), power("16.7.0", -29912, -2, size=2)], 0.35624),
        ([dzg(42082910), counter(0x1C7904), power("16.7.0", -126061, -2)], -1.26061),
        ([dzg(40051478), counter(0x1C7904), power("16.7.0", -31064, -2, size=2)], -0.31064),
        ([power("1.7.1", -56321916, -4)], -5.6321916),
        ([counter(0x100104)], None),
        ([entry("96.50.1", octets(b"\x1b" * 4)), power("16.7.0", 26)], 0.026),
    ],
)
def test_power(entries, grid_kw):
    (values,) = SmlParser().feed(frame(*entries))
    assert values["grid_kw"] == pytest.approx(grid_kw)


def test_phases_and_counters_arrive_byte_by_byte_after_a_cut_frame():
    whole = frame(counter(0x101A2), power("16.7.0", -4308), power("36.7.0", -1380), power("56.7.0", 230))
    parser = SmlParser()
    frames = [values for byte in whole[:50] + whole for values in parser.feed(bytes([byte]))]
    assert frames == [pytest.approx({"grid_kw": -4.308, "import_kwh": 17243.6756, "grid_l1_a": -6, "grid_l2_a": 1})]


def test_currents_without_phase_powers_take_their_signs_from_the_status():
    amps = [entry(f"{code}.7.0", integer(106, 2), 33, -2) for code in (31, 51, 71)]
    (values,) = SmlParser().feed(frame(counter(0x1C2104), power("16.7.0", 460), *amps))
    assert [values[f"grid_l{n}_a"] for n in (1, 2, 3)] == pytest.approx([1.06, -1.06, 1.06])


def test_no_flipped_bit_gets_through():
    whole = frame(counter(4), power("16.7.0", 613))
    for bit in range(8 * len(whole)):
        assert not SmlParser().feed((int.from_bytes(whole) ^ 1 << bit).to_bytes(len(whole)))


def test_the_driver_reads_the_emulator_and_tells_of_the_pin(pair):
    it = pair("sml")
    it.emulator.show({"grid_kw": -2.07})
    assert it.driver.read()["grid_l3_a"] == -3
    it.emulator.show({"grid_kw": None})
    it.after(1)
    assert it.driver.read()["grid_kw"] is None and "PIN" in it.driver.description
