"""What meters send. Most cases get a right checksum after they are spoilt, or they would never reach the parser."""

import contextlib
import json
import math

import pytest

from drivers.c37118 import frames
from drivers.device import DeviceError
from drivers.http.auth import Credentials
from drivers.http.link import Reply
from drivers.portable.crc import crc16
from drivers.portable.dsmr import DsmrParser
from drivers.portable.vedirect import VeDirectParser
from drivers.profiles import shipped, shipped_names
from drivers.streams import sml
from tests.fuzzing.mutations import in_pieces, memory_within, spoilt, twisted

SHOWN = {"grid_kw": 1.38, "battery_kw": 1.38, "soc": 0.5, "month_peak_kw": 3.0, "import_kwh": 1234.5}
P1_MARKS = (b"\r\n", b"(", b")", b"*", b"/ABC5", b"!", b"-", b".", b"1-0:", b"*W", b"(1*kW)", b"1-0:1.8.1(1*kWh)\r\n")
VE_MARKS = (b"\r\n", b"\t", b":", b"-", b"Checksum\t", b"\r\nH17\t1", b"\r\nPID\t", b"\r\nV\t---")
SML_MARKS = (sml.ESCAPE, sml.START, b"\x77", b"\x7f" * 20, b"\xff\xff\xff\x0f", b"\x52\x7f", b"\x01", b"\x42\x01")
# For each: its parser, its own words, how many bytes close a frame, and how to make those.
STREAMS = {
    "dsmr": (DsmrParser, P1_MARKS, 6, lambda body: b"%04X\r\n" % crc16(body, 0)),
    "vedirect": (VeDirectParser, VE_MARKS, 1, lambda body: bytes([-sum(body) % 256])),
    "sml": (sml.SmlParser, SML_MARKS, 2, sml.crc),
}


def finite(values):
    return all(value is None or math.isfinite(value) for value in values.values())


def sound_frame(pair, profile):
    emulator = pair(profile).emulator
    emulator.show(SHOWN)
    return emulator.talk()


@pytest.mark.parametrize("profile", STREAMS)
def test_a_stream_gives_only_numbers_and_recovers(pair, chance, cases, profile):
    (kind, marks, closing, close), sound = STREAMS[profile], sound_frame(pair, profile)
    parser, [expected], passed = kind(), kind().feed(sound), 0
    for case in cases(600):
        body = spoilt(chance, sound[:-closing], marks)
        for piece in in_pieces(chance, body + (close(body) if case % 4 else chance.randbytes(closing))):
            found = parser.feed(piece)
            assert all(map(finite, found))
            passed += len(found)
        if case % 10 == 0:
            assert expected.items() <= parser.feed(sound * 3)[-1].items()
    assert passed > 20


@pytest.mark.parametrize("profile", STREAMS)
def test_a_frame_that_never_ends_takes_no_more_memory(pair, cases, profile):
    (kind, marks, *_), sound = STREAMS[profile], sound_frame(pair, profile)
    for mark, _ in zip((b"x", sound[8:-12], *marks[:2]), cases(4), strict=False):
        parser, flood = kind(), mark * (1000 // len(mark))
        parser.feed(sound[:20])
        with memory_within(24_000 if profile == "sml" else 12_000):
            for _ in range(30 if profile == "sml" else 13):
                parser.feed(flood)
        assert parser.feed(sound * 3)


def test_a_phasor_stream_gives_only_numbers_and_recovers(pair, chance, cases):
    unit, passed = pair("c37118"), 0
    unit.emulator.show(SHOWN)
    sound_receive = unit.emulator.receive

    def respelt(sound, share):
        if chance.random() > share:
            return sound
        [frame] = frames.Cutter(int.from_bytes(sound[4:6])).feed(sound)
        checked = frames.packed(
            frame._replace(body=spoilt(chance, frame.body), second=chance.choice((0, frame.second)))
        )
        return checked if chance.random() < 0.8 else spoilt(chance, sound, (b"\xaa", b"\xaa\x01\x3f\xff\0\x01"))

    for case in cases(1500):
        unit.emulator.form, unit.driver = chance.randrange(16), unit.fresh() if case % 10 == 0 else unit.driver
        coming = in_pieces(chance, respelt(unit.emulator.configuration(), 0.5) + respelt(unit.emulator.data(), 0.8))
        unit.emulator.receive = lambda _, coming=coming: coming.pop(0) if coming else None
        with contextlib.suppress(DeviceError):
            assert finite(unit.driver._read())
            passed += 1
        unit.after(0.1)
        if case % 10 == 9:
            unit.emulator.receive, unit.emulator._replies, grid_kw = sound_receive, b"", None
            unit.emulator.form = 0b1011
            unit.emulator.reboot()
            for _ in range(4):
                unit.after(6)
                with contextlib.suppress(DeviceError):
                    grid_kw = unit.driver._read()["grid_kw"]
            assert grid_kw == pytest.approx(1.38, abs=0.001)
    assert passed > 300


@pytest.mark.parametrize("mark", [b"\xaa", b"\xaa\x01\x3f\xff\0\x01", b"\xaa\x31\x40\0\0\x01" + bytes(500)])
def test_phasor_frames_that_never_end_take_no_more_memory(cases, mark):
    cutter, flood = frames.Cutter(1), mark * (8000 // len(mark))
    for _ in cases(1):
        with memory_within(8 * frames.MAX_FRAME_BYTES):
            assert not any(cutter.feed(flood) for _ in range(4))


@pytest.mark.parametrize("profile", [name for name in shipped_names() if shipped(name).protocol == "http"])
def test_any_json_from_an_http_device(pair, chance, cases, profile):
    device = pair(profile, **{"token": "hush"} if shipped(profile).layout.auth == "bearer" else {})
    device.emulator.show(SHOWN)
    exchange, passed = device.driver._link.exchange, 0

    def exchange_twisted(*request):
        reply = exchange(*request)
        return Reply(reply.status, json.dumps(twisted(chance, json.loads(reply.body or "{}"), 0.3)).encode())

    device.driver._link.exchange = exchange_twisted
    for _ in cases(60):
        device.after(700)
        with contextlib.suppress(DeviceError):
            assert finite(device.driver.read())
            passed += 1
            device.driver.apply({"on": True, "ev_current_a": 8, "battery_kw": 1})
    assert passed


def test_any_challenge_gives_one_printable_line(chance, cases):
    sound = b'Digest realm="shelly", qop="auth", nonce="60dc59c6", opaque="x", algorithm=SHA-256'
    for _ in cases(1000):
        credentials = Credentials("digest", "admin", "hush")
        credentials.accept(spoilt(chance, sound, (b'"', b"\r\n", b"\\", b"=", b"-sess")).decode("latin-1"))
        header = credentials.header("GET", "/") or ""
        assert header.isprintable() and "hush" not in header
