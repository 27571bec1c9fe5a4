"""Register values that owners and makers have published, which share no belief with a profile or its emulator."""

import socket
import threading

import pytest

from drivers.modbus.link import open_link
from drivers.ports import Host
from drivers.profiles import shipped
from tests.drivers.devices.conftest import MODBUS, SHOWN

# By profile and kind of check: registers in hexadecimal, and the readings that go with them.
PUBLISHED = {
    # A GW10K-ET, among the samples of marcelblijleven/goodwe.
    ("goodwe-et", "capture"): (
        {"holding": {35001: "2710", 35011: b"GW10K-ET \0".hex(), 35105: "0000069f", 35109: "000006e1", 35180: "09ee"}
        | {35182: "fffff630", 36025: "ffffff92", 37004: "0019 0019 0000 0044"}},
        {"pv_kw": 3.456, "battery_kw": 2.512, "grid_kw": 0.11, "soc": 0.68, "charge_limit_kw": 6.355},
    ),
    # A Tripower Smart Energy, in evcc's issue 15442.
    ("sma-hybrid", "capture"): (
        {"holding": {30773: "0000000d", 30961: "00000043"}, "input": {31393: "00000000 00000149"}},
        {"pv_kw": 0.08, "battery_kw": -0.329},
    ),
    # A SUN2000-3KTL-L1 at night, as the tests of wlcrs/huawei-solar-lib have it.
    ("huawei-sun2000", "example"): (
        {"holding": {30000: "5355 4e32 3030 302d 334b 544c 2d4c 3100 0000", 32064: "00000000"}},
        {"pv_kw": 0},
    ),
    # As the tests of darkrain-nl/sofar-modbus have it. They do not say which way the grid's power flows.
    ("sofar-hyd", "example"): (
        {"holding": {0x0404: "0002", 0x0586: "0135", 0x0589: "0113", 0x0606: "f830 0018 0057"}},
        {"pv_kw": 5.84, "battery_kw": -20, "soc": 0.87},
    ),
    # Charging, in evcc's pull request 18473. That trace has no register 5213.
    ("sungrow-sh", "capture"): (
        {"input": {5213: "00000000", 13000: "002b", 13021: "1f29 002c"}},
        {"battery_kw": 7.977, "soc": 0.044},
    ),
    # In issue 471 of davidrapan/ha-solarman. Register 653 has a load of 1.09 kW, so these add up with a loss of 4%.
    ("deye-3p", "capture"): (
        {"holding": {587: "1536 001d 0000 eb15", 595: "0000", 625: "0001", 667: "0000", 672: "16fc 031d 0000 0000"}},
        {"pv_kw": 6.681, "battery_kw": 5.355, "grid_kw": 0.001, "soc": 0.29},
    ),
    # An X3 at night, in evcc's issue 11714.
    ("solax-hybrid", "capture"): (
        {"input": {10: "0000 0000", 22: "0000", 28: "000a", 70: "fd2dffff"}},
        {"pv_kw": 0, "battery_kw": 0, "soc": 0.1, "grid_kw": 0.723},
    ),
    # In evcc's issue 22934, with the state of issue 4575.
    ("alfen-eve", "capture"): (
        {"holding": {320: "410d26ea 410ab43a 41086a7f", 344: "455af4cd", 1201: "4331 0000 0000 0000 0000"}},
        {"ev_kw": 3.503, "ev_l1_a": 8.822, "ev_l2_a": 8.669, "ev_l3_a": 8.526, "plugged": True, "charging": False},
    ),
    # In evcc's issue 9582.
    ("heidelberg", "capture"): (
        {"input": {5: "0002 0000 0000 0000", 14: "0000", 17: "0000c94a"}},
        {"ev_kw": 0, "ev_kwh": 51.53, "plugged": False},
    ),
    # An Amtron 4You 510, in evcc's issue 29359.
    ("bender", "capture"): (
        {"holding": {212: "00000000" * 3, 218: "0021e5ab 00000000"}},
        {"ev_kw": 0, "ev_l1_a": 0, "ev_kwh": 2221.483},
    ),
    # In evcc's issue 12264. Register 1014 has 227 V, which with this current makes the power to within 1%.
    ("vestel", "capture"): (
        {"input": {1008: "3973", 1010: "0012", 1012: "0012", 1020: "00000cf0"}},
        {"ev_kw": 3.312, "ev_l1_a": 14.707, "ev_l2_a": 0.018},
    ),
    # The examples in KEBA's programmer's guide to the P40, version 1.02, on firmware that counts as the guide says.
    ("keba", "example"): (
        {"holding": {1008: f"{645:08x}{1011:08x}", 1016: f"{4212311:08x}{10201:08x}{98661:08x}", 1036: f"{38101:08x}"}},
        {"ev_l1_a": 0.645, "ev_l2_a": 1.011, "ev_kw": 0.0987, "ev_kwh": 3.8101},
    ),
}  # fmt: skip
WHOLE_DUMPS = {("solaredge", "capture"), ("sdm630", "capture")}  # in test_sunspec.py


@pytest.mark.parametrize("profile, kind", PUBLISHED)
def test_published_values(pair, profile, kind):
    both, (tables, expected) = pair(profile), PUBLISHED[profile, kind]
    both.emulator.show(SHOWN)
    for table, runs in tables.items():
        for address, text in runs.items():
            run = bytes.fromhex(text)
            words = [int.from_bytes(run[start : start + 2]) for start in range(0, len(run), 2)]
            both.emulator.tables[table].update(enumerate(words, address))
    values = both.driver.read()
    assert both.driver.recognised() and {key: values[key] for key in expected} == pytest.approx(expected, abs=5e-4)


def test_a_profile_claims_the_checks_that_it_has_had():
    assert {(name, kind) for name in MODBUS for kind in shipped(name).checked} == PUBLISHED.keys() | WHOLE_DUMPS


@pytest.fixture
def answering():
    """A link to a server that turns each request into an answer."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        links = []

        def serve(answer):
            with server.accept()[0] as stream:
                while request := stream.recv(1024):
                    stream.sendall(answer(request))

        def link(answer, **keys):
            threading.Thread(target=serve, args=(answer,), daemon=True).start()
            links.append(open_link(Host(*server.getsockname(), **keys), 30, 0))
            return links[-1]

        yield link
        for each in links:
            each.close()


def test_a_real_solarman_sticks_answer_is_understood(answering):
    """From issue 608 of StephanJoubert/home_assistant_solarman."""
    frame = bytes.fromhex("a5 1f00 1015 6948 bf8298ae 0201 ee0f0000 530a0000 d6b97a66 01030c" + "00" * 12 + "9370 5b15")
    link = answering(lambda _: frame, wrapping="solarman")
    link._sequence = 0x68
    assert link.read(1, "holding", 586, 6) == [0] * 6 and link._heard_serial == 0xAE9882BF


def test_a_request_to_a_solarman_stick_is_that_of_another_client(answering):
    """From issue 31 of kbialek/deye-inverter-mqtt, whose sequence number is always 0."""
    answer = bytes.fromhex("a51f001015002565d7588e02010e5132000901000035d7e76301030c048014040015000002d105816f8d9515")
    requests = []
    link = answering(lambda request: requests.append(request) or answer, wrapping="solarman", logger_serial=0x8E58D765)
    link._sequence = -1
    assert link.read(1, "holding", 586, 6)[2] == 21
    assert requests[0].hex() == "a517001045000065d7588e0200000000000000000000000000000103024a0006e5a67115"


def test_a_sofar_lan_stick_may_pad_its_answer_to_a_write(answering):
    """As in evcc's issue 11454."""
    answers = {16: "0013 0110104d0001 951e" + "00" * 11, 3: "0005 0103020035"}
    link = answering(lambda request: request[:4] + bytes.fromhex(answers[request[7]]))
    link.write(1, "holding", 0x104D, [0x125C], single=False)
    assert link.read(1, "holding", 0x0608, 1) == [53]
