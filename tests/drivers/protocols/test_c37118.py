import math
import re
import shutil
import struct
import subprocess

import pytest

from drivers.c37118 import frames
from drivers.c37118.frames import Cutter, Frame
from drivers.device import NothingYet
from drivers.errors import InputError
from edge.commands.read.once import read_patiently
from edge.runtime.devices import open_driver
from edge.site.devices import Device
from sim.emulators import start_emulators

TRUTH = {"grid_kw": 2.3, "grid_kvar": 0.69, "grid_l1_a": 20.0, "grid_l2_a": -15.0, "grid_l3_a": 5.0}
# The emulator adds 1 A of reactive current to each phase.
EXPECTED = TRUTH | {key: math.copysign(math.hypot(a, 1), a) for key, a in TRUTH.items() if key.endswith("_a")}
EXPECTED |= {"frequency_hz": 49.95, "grid_available": True}
FORMS = [0b0000, 0b0001, 0b1010, 0b1011]


@pytest.fixture
def unit(pair):
    it = pair("c37118", unit=7)
    it.emulator.hertz = 49.95
    it.emulator.show(TRUTH)
    return it


@pytest.mark.parametrize("form", FORMS)
def test_every_format(unit, form):
    unit.emulator.form = form
    assert unit.driver.read() == pytest.approx(EXPECTED, abs=0.005)


@pytest.mark.parametrize("udp", [False, True])
def test_over_sockets(udp):
    device = Device(name="it", profile="c37118", host="127.0.0.1", unit=7, udp=udp)
    with start_emulators([device], anywhere=True) as rig:
        rig.emulators["it"].show(TRUTH)
        driver = open_driver(rig.devices[0], read_only=True, links=rig.links)
        assert read_patiently(driver, 60)["grid_kw"] == pytest.approx(2.3, abs=1e-4)
        driver.close()


def test_wireshark_reads_the_same_from_these_frames(unit, tmp_path):
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    sent, send = [], unit.emulator.send
    unit.emulator.send = lambda data: sent.append(data) or send(data)
    unit.driver.read()
    unit.driver.close()
    for unit.emulator.form in FORMS:
        sent += [unit.emulator.configuration(), unit.emulator.data()]
    capture = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 228)  # bare IPv4 packets
    for data in sent:
        packet = struct.pack(">BBHIBBH8s", 0x45, 0, 28 + len(data), 0, 64, 17, 0, bytes([127, 0, 0, 1] * 2))
        packet += struct.pack(">4H", 4713, 4713, 8 + len(data), 0) + data
        capture += struct.pack("<4I", 0, 0, len(packet), len(packet)) + packet
    (tmp_path / "phasors.pcap").write_bytes(capture)
    command = ["tshark", "-n", "-r", tmp_path / "phasors.pcap", "-O", "synphasor"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert text.count("Checksum Status: Good") == len(sent) and "Malformed" not in text
    assert re.findall(r"Command: (.*) \(", text) == [
        "send CFG-2 frame",
        "data transmission on",
        "data transmission off",
    ]
    found = re.findall(r'Phasor #\d: ".*?",.*? alt\s*(-?[\d.]+)\+j\s*(-?[\d.]+)', text)
    phasors = [complex(float(real), float(imaginary)) for real, imaginary in found]
    assert len(phasors) == 6 * len(FORMS)
    for first in range(0, len(phasors), 6):
        power = sum(phasors[first + n] * phasors[first + n + 3].conjugate() for n in range(3))
        assert power == pytest.approx(2300 + 690j, abs=5)


def test_the_status_word_and_loss_of_grid(unit):
    for status, known in ((0x2000, True), (0x8000, False), (0x4000, False)):
        unit.emulator.status = status
        unit.after(0.1)
        assert {value is not None for value in unit.driver.read().values()} == {known}
    unit.emulator.status = 0
    unit.emulator.show({"grid_available": False})
    unit.after(0.1)
    values = unit.driver.read()
    assert (values["grid_available"], values["grid_kw"], values["frequency_hz"]) == (False, 0, None)


def test_absent_data_is_unknown(unit):
    unit.emulator.show({"grid_kw": None})
    for unit.emulator.form in FORMS:
        values = unit.fresh().read()
        assert values["grid_kw"] is None and values["grid_available"]


def test_a_change_of_configuration_is_followed(unit):
    unit.driver.read()
    for unit.emulator.form, unit.emulator.status in ((0b1011, 0x400), (0b1010, 0), (0b0001, 0)):
        unit.after(3)
        assert unit.driver.read() == pytest.approx(EXPECTED, abs=0.005)


@pytest.mark.parametrize("fault", ["silent", "garbage"])
def test_a_stream_that_stops_is_not_repeated_and_is_started_again(unit, fault):
    unit.driver.read()
    unit.emulator.fault = fault
    unit.after(0.6)
    with pytest.raises(NothingYet):
        unit.driver.read()
    unit.emulator.fault = None
    unit.emulator.reboot()
    unit.after(2)
    assert unit.driver.read()["grid_available"]


def test_a_damaged_length_does_not_hold_up_the_next_frame(unit):
    data = unit.emulator.data()
    assert len(Cutter(7).feed(data[:2] + b"\x30" + data[3:] + data)) == 1
    assert not Cutter(8).feed(data)


def test_analog_and_digital_channels_and_a_second_unit_by_hand():
    def block(first_name):
        names = first_name.ljust(16) + b" " * 16 * (1 + 1 + 16)
        return (
            b"unit".ljust(16)
            + struct.pack(">5H", 1, 0b0100, 2, 1, 1)
            + names
            + struct.pack(">4IHH", 10**5, 1 << 24 | 10**4, 0, 0, 0, 0)
        )

    whole = frames.packed(Frame(3, 1, 0, 0, struct.pack(">IH", 1, 2) + block(b"V+") + block(b"VA") + b"\0\x1e"))
    first, second = frames.configuration(Cutter(1).feed(whole)[0].body).units
    body = struct.pack(">H4hhhfH", 0, 120, 0, 100, -50, -20, 0, 1.5, 0xFFFF) * 2
    assert frames.readings(first, body, 0, 48)["grid_kw"] == pytest.approx(3.6)
    expected = {"grid_kw": 1.2, "grid_kvar": 0.6, "grid_l1_a": 125**0.5, "frequency_hz": 59.98, "grid_available": True}
    assert frames.readings(second, body, first.shape.size, 48) == pytest.approx(expected)


def test_an_id_code_has_sixteen_bits_and_a_modbus_unit_eight(site_from, pair):
    table = '[[device]]\nname = "it"\nhost = "127.0.0.1"\nunit = 43690\nprofile = "{}"'
    assert pair("c37118", unit=site_from(table.format("c37118")).device[0].unit).driver.read()["grid_available"]
    with pytest.raises(InputError, match="unit: must be at most 255"):
        site_from(table.format("sdm630"))


def test_a_stream_that_claims_a_frame_in_nine_hours_is_not_believed_for_that_long(unit):
    unit.emulator.rate_hz = -32767
    assert unit.driver.read()["grid_kw"]
    unit.emulator.fault = "silent"
    with pytest.raises(NothingYet):
        for _ in range(12):
            unit.after(1)
            unit.driver.read()
