"""The tick alone, on the unix port, which has no ulab."""

import json

import pytest

from drivers.files import Session
from drivers.portable.dsmr import DsmrParser
from drivers.portable.vedirect import VeDirectParser
from edge.core.assembly import build_controller
from edge.site.zones import calendar_for
from sim.bench.heap import TICK_HEAP_KIB
from sim.emulators.modbus import crc16
from sim.micropython import unix_port
from sim.micropython.ticks import fused_home, serial_ticks
from sim.plant import Plant
from tests.edge.core.homes import recording
from tests.firmware.conftest import skipping_if_missing

FEED = """
from gridling.devices.streams import Listener
parser, data = Listener(None, protocol)._parser, open(path, "rb").read()
for start in range(0, len(data), 7):
    for frame in parser.feed(data[start : start + 7]):
        print(json.dumps(frame))
"""


def test_parsers_dispatch_and_guard_run_in_128_kib_as_on_cpython(library):
    site, history = fused_home(), recording([1] * 2 + [5] * 2 + [9] * 2, step_s=10)
    plant = Plant(site, history, [Session("car", history.start_s, history.start_s + 7200, 20.0)])
    twin, car_kw = build_controller(site, calendar_for(site.site.timezone)), []
    twin.clock_trusted = False
    twin.expect_lag(5)
    with skipping_if_missing(), unix_port(library, heap_kib=TICK_HEAP_KIB) as board:
        for readings, commands in serial_ticks(board, plant, 60):
            twin.observe(readings)
            expected = twin.decide().assets
            assert commands.assets["battery"]["battery_kw"] == pytest.approx(expected["battery"]["battery_kw"], abs=0.1)
            assert commands.assets["car"] == pytest.approx(expected["car"], abs=0.11)
            assert plant.grid_kw < 3 * 16 * 0.23 + 0.01
            car_kw.append(plant.power_kw("ev"))
        modules = board.value("list(sys.modules)")
    assert max(car_kw) > 9 and car_kw[-1] < 8
    assert not [
        name for name in modules if name.endswith(("planner", "planning", "qp", "model", "forecast", "backend"))
    ]


def frames_of(unix, protocol, path):
    return [json.loads(line) for line in unix.run(FEED, protocol=protocol, path=str(path))]


def test_the_parsers_read_real_captures_as_on_cpython(unix, measured):
    compared = 0
    for protocol, parser in (("dsmr", DsmrParser), ("vedirect", VeDirectParser)):
        for path in sorted((measured / "captures" / protocol).iterdir()):
            data, frames = path.read_bytes(), frames_of(unix, protocol, path)
            expected = parser().feed(data)
            assert len(frames) == len(expected), path.name
            for frame, full in zip(frames, expected, strict=True):
                assert frame == pytest.approx(full), path.name
                compared += 1
    assert compared > 100


def test_damaged_telegrams_and_noise_give_nothing_and_the_next_is_read(unix, tmp_path):
    body = b"/ABC5meter\r\n\r\n0-0:96.13.0(" + b"30" * 900 + b")\r\n1-0:1.7.0(00.000*kW)\r\n1-0:2.7.0(01.250*kW)\r\n!"
    good = body + b"%04X\r\n" % crc16(body, 0)
    noise = bytes(range(256)) * 8
    (tmp_path / "line").write_bytes(good.replace(b"1.25", b"9.25") + noise + b"\n" + good[:40] + b"\n" + good)
    assert frames_of(unix, "dsmr", tmp_path / "line") == [{"grid_kw": -1.25}]
    assert frames_of(unix, "vedirect", tmp_path / "line") == []
