import math
import random
import re

import pytest

from drivers.device import NothingYet
from drivers.portable.dsmr import DsmrParser
from drivers.portable.vedirect import VeDirectParser
from edge.site.devices import Device
from sim.emulators.streams import Dsmr, VeDirect

OLD = b"/ABC5 old\r\n\r\n1-0:1.7.0(0000.00*kW)\r\n1-0:2.7.0(0000.62*kW)\r\n0-1:24.3.0(1)(m3)\r\n(05271.144)\r\n!\r\n"


def frame_of(kind, **values):
    emulator = kind(Device(name="it"), lambda: 0.0)
    emulator.show(values)
    return emulator.talk()


def in_pieces(parser, data, dice):
    frames, position = [], 0
    while position < len(data):
        size = dice.choice((1, 7, 64, 900))
        frames += parser.feed(data[position : position + size])
        position += size
    return frames


def test_every_captured_telegram_gives_its_net_power(measured):
    paths = sorted((measured / "captures/dsmr").glob("*.txt"))
    assert len(paths) > 20
    for path in paths:
        data = path.read_bytes()
        frames = in_pieces(DsmrParser(), data, random.Random(0))
        assert len(frames) == (566 if path.name.startswith("stream") else 1), path.name
        flows = [re.findall(rb"1-0:%d\.7\.0\(([\d.]+)\*(k?)W" % direction, data) for direction in (1, 2)]
        into, out = (float(found[-1][0]) / (1 if found[-1][1] else 1000) if found else None for found in flows)
        assert frames[-1]["grid_kw"] == pytest.approx(None if into is None else into - out), path.name


@pytest.mark.parametrize(
    "name, expected",
    [
        ("ndokter_fluvius_v171_alt", {"interval_demand_kw": 0.052, "month_peak_kw": 3.064, "grid_l2_a": 0.88}),
        ("ndokter_fluvius_v171_alt", {"import_kwh": 571.562}),
        ("ndokter_v5_eon_hu", {"grid_l2_a": -4, "import_kwh": 173.64}),
        ("ndokter_sagemcom_t210_d_r", {"grid_kw": 0.286, "grid_kvar": -0.166, "import_kwh": 6545.766}),
        ("luxembourg_smarty", {"grid_l1_a": -319 / 231}),
    ],
)
def test_captured_details(measured, name, expected):
    (values,) = DsmrParser().feed((measured / f"captures/dsmr/{name}.txt").read_bytes())
    assert {key: values[key] for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    "name, count, last",
    [
        ("bvm702", 453, {"battery_kw": -0.033, "soc": 0.837, "charged_kwh": 85.27}),
        ("smartsolar_1.39", 493, {"pv_kw": 0, "battery_v": 12.73}),
        ("bluesolar_1.23", 248, {"pv_kw": 0.007, "produced_kwh": 82.72}),  # the first follows a stray byte
    ],
)
def test_every_captured_block(measured, name, count, last):
    data = (measured / f"captures/vedirect/{name}.dump").read_bytes()
    frames = in_pieces(VeDirectParser(), data, random.Random(0))
    assert len(frames) == count
    assert {key: frames[-1][key] for key in last} == pytest.approx(last)


def test_an_old_meter_reads_with_its_parity_bit_which_then_guards_it():
    with_parity = bytes(byte | byte.bit_count() % 2 << 7 for byte in OLD)
    assert DsmrParser().feed(OLD) == DsmrParser().feed(with_parity) == [{"grid_kw": -0.62}]
    assert DsmrParser().feed(with_parity.replace(b"6", b"7")) == []


def test_a_modern_telegram_that_lost_its_crc_is_refused():
    assert DsmrParser().feed(frame_of(Dsmr, grid_kw=1)[:-6] + b"\r\n") == []


def test_an_unsynchronised_monitor_has_no_soc():
    (values,) = VeDirectParser().feed(frame_of(VeDirect, battery_kw=1, soc=None))
    assert (values["battery_kw"], values["soc"]) == (1, None)


@pytest.mark.parametrize("parser, kind, key", [(DsmrParser, Dsmr, "grid_kw"), (VeDirectParser, VeDirect, "battery_kw")])
def test_fuzz_one_wrong_byte_never_gives_a_wrong_value_and_the_parser_recovers(parser, kind, key):
    dice, good = random.Random(2), frame_of(kind, soc=0.5, **{key: 1.234})
    for _ in range(1500):
        bad = bytearray(good)
        bad[dice.randrange(len(bad))] = dice.randrange(256)
        frames = parser().feed(bytes(bad) + good * 3)
        assert frames and all(frame[key] == pytest.approx(1.234) for frame in frames)


@pytest.mark.parametrize("parser, sample", [(DsmrParser, OLD), (VeDirectParser, frame_of(VeDirect, soc=0.5))])
def test_fuzz_spliced_noise_never_raises_or_piles_up(parser, sample):
    dice, one = random.Random(3), parser()
    for _ in range(3000):
        first, last = sorted(dice.choices(range(len(sample) + 1), k=2))
        filler = dice.choice(
            (dice.randbytes(9), b"9" * 400, b"\r\n", b"\t", b"!", b"/", b":", b"(", sample[first:], b"")
        )
        for frame in one.feed(sample[:first] + filler + sample[last:]):
            assert all(value is None or math.isfinite(value) for value in frame.values())
    one.feed(b"/ABC\r\n" + b"x" * 100_000)
    assert max(len(value) for value in vars(one).values() if isinstance(value, bytes | bytearray)) <= 16_384


@pytest.mark.parametrize("period_s, stale_s", [(1, 5), (10, 23)])
def test_a_frame_counts_for_as_long_as_the_meters_period_allows(pair, period_s, stale_s):
    both = pair("dsmr")
    both.emulator.period_s = period_s
    both.emulator.show({"grid_kw": 2})
    for _ in range(101):
        both.after(1)
        assert both.driver.read()["grid_kw"] == 2
    both.emulator.fault = "garbage"
    both.after(stale_s - 1)
    both.driver.read()
    both.after(1)
    with pytest.raises(NothingYet, match="no valid frame"):
        both.driver.read()
