"""HTTP profiles. The replies are laid out as real devices' are, with the figures of public captures and examples."""

import contextlib
import http.server
import json
import shutil
import socket
import ssl
import subprocess
import threading
import time

import pytest

from drivers.device import DeviceError, ReadOnly, Unreachable
from drivers.errors import InputError
from drivers.http.auth import Credentials
from drivers.links import Links
from drivers.profiles import load_profile, shipped, shipped_names
from edge.runtime.devices import open_driver
from edge.site.devices import Device
from edge.site.schema import export
from sim.emulators import start_emulators

PROFILES = [name for name in shipped_names() if shipped(name).protocol == "http"]
RELAYS = ["shelly-relay", "shelly-relay-gen1", "homewizard-socket"]
FLOW = "/solar_api/v1/GetPowerFlowRealtimeData.fcgi"
METER = "/solar_api/v1/GetMeterRealtimeData.cgi?Scope=Device&DeviceId=0"


def phases(pattern, *values, letters="123"):
    return {pattern.format(letter): value for letter, value in zip(letters, values, strict=False)}


def wizard(model, page, **data):
    return {"/api": {"product_type": model}, page: data}


def fronius(inverter, **site):
    return {FLOW: {"Body": {"Data": {"Site": site, "Inverters": {"1": inverter}}}}}


REPLIES = [
    (
        "homewizard-p1",
        wizard(
            *("HWE-P1", "/api/v1/data"),
            active_power_w=-543,
            total_power_import_kwh=13779.338,
            montly_power_peak_w=1111.0,
            **phases("active_power_l{}_w", -676, 133, 0) | phases("active_current_l{}_a", -4, 2, 0),
        ),
        {"grid_kw": -0.543, "import_kwh": 13779.338, "month_peak_kw": 1.111, **phases("grid_l{}_a", -4, 2, 0)},
    ),
    (
        "homewizard-p1",
        {"/api/v1/data": {"active_power_w": -690, **phases("active_power_l{}_w", -690, None, None)}},
        {"grid_kw": -0.69, "grid_l1_a": -3},
    ),
    (
        "homewizard-kwh",
        wizard("HWE-KWH1", "/api/v1/data", active_power_w=-45.252, active_reactive_power_var=-58.612),
        {"grid_kw": -0.045252, "grid_kvar": -0.058612},
    ),
    (
        "homewizard-v2",
        wizard("HWE-P1", "/api/measurement", power_w=-678, average_power_15m_w=123.0, energy_export_kwh=0),
        {"grid_kw": -0.678, "interval_demand_kw": 0.123, "export_kwh": 0},
    ),
    (
        "homewizard-battery",
        wizard("HWE-BAT", "/api/measurement", power_w=1234, state_of_charge_pct=50.123),
        {"battery_kw": 1.234, "soc": 0.50123},
    ),
    (
        "homewizard-socket",
        wizard("HWE-SKT", "/api/v1/data", active_power_w=123) | {"/api/v1/state": {"power_on": False}},
        {"on": False, "power_kw": 0.123},
    ),
    (
        "shelly-pro-3em",
        {
            "/rpc/Shelly.GetStatus": {
                "em:0": {"total_act_power": 558.965, "n_current": None}
                | phases("{}_act_power", 375.5, 170.8, 12.7, letters="abc")
                | phases("{}_current", 2.392, 1.037, 0.428, letters="abc")
            }
        },
        {"grid_kw": 0.558965, **phases("grid_l{}_a", 2.392, 1.037, 0.428)},
    ),
    (
        "shelly-relay",
        {"/rpc/Shelly.GetStatus": {"switch:0": {"output": False, "apower": 0.0, "aenergy": {"total": 110.046}}}},
        {"on": False, "power_kw": 0},
    ),
    (
        "shelly-relay-gen1",
        {"/status": {"relays": [{"ison": False}], "meters": [{"power": 4711.12, "total": 6472513}]}},
        {"on": False, "power_kw": 4.71112},
    ),
    ("shelly-relay-gen1", {"/status": {"relays": [{"ison": False}], "meters": [{"power": 81.5}]}}, {"on": False}),
    (
        "shelly-em",
        {"/status": {"emeters": [{"power": -620.34, "is_valid": True, "total_returned": 653673.7}, {"power": 0.0}]}},
        {"grid_kw": -0.62034, "export_kwh": 653.6737},
    ),
    ("shelly-em", {"/status": {"emeters": [{"power": 0.0, "is_valid": False}]}}, {"grid_kw": None}),
    (
        "fronius-solar-api",
        fronius({"P": None}, Mode="vague-meter", P_Grid=367.722145, P_Akku=None, P_PV=None)
        | {METER: {"Body": {"Data": {"Meter_Location_Current": 1, "PowerReal_P_Sum": -367.722145}}}},
        {"grid_kw": 0.367722, "pv_kw": 0},
    ),
    (
        "fronius-solar-api",
        fronius({"SOC": 55}, Mode="bidirectional", P_Grid=-20, P_Akku=-1500, P_PV=2000),
        {"grid_kw": -0.02, "pv_kw": 2, "battery_kw": 1.5, "soc": 0.55},
    ),
]


@contextlib.contextmanager
def web(respond, tls=None):
    """`respond` is given the handler, and returns a document, a status, or None if it has written by itself."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if (reply := respond(self)) is not None:
                self.send_response(reply if isinstance(reply, int) else 200)
                self.send_header("Location", "/elsewhere")
                self.end_headers()
                self.wfile.write(json.dumps(reply).encode())

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.handle_error = lambda *_: None
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server.server_port
        server.shutdown()


def read_at(port, profile, **keys):
    keys = {"tls": False, "timeout_seconds": 30} | keys
    device = Device(name="it", profile=profile, host="127.0.0.1", port=port, **keys)
    with contextlib.closing(Links()) as links:
        return open_driver(device, read_only=True, links=links).read()


@pytest.mark.parametrize("profile, pages, expected", REPLIES)
def test_replies_of_real_devices(profile, pages, expected):
    with web(lambda request: pages.get(request.path, 404)) as port:
        assert read_at(port, profile) == expected


@pytest.mark.parametrize("profile", PROFILES)
def test_each_profile_reads_its_emulator_over_a_socket_with_its_login(profile):
    key = {"bearer": "token", "basic": "password", "digest": "password"}.get(shipped(profile).layout.auth)
    device = Device(name="it", profile=profile, host="127.0.0.1", timeout_seconds=30, **{key: "hush"} if key else {})
    truth = {
        "grid_kw": -2.07,
        "pv_kw": 4.0,
        "battery_kw": 1.5,
        "soc": 0.5,
        "ev_kw": 6.9,
        "power_kw": 2.0,
        "ev_l2_a": 10,
    }
    with start_emulators([device], anywhere=True) as rig:
        rig.emulators["it"].show(truth | {"grid_l1_a": 3, "grid_l2_a": -5, "grid_l3_a": -7})
        driver = open_driver(rig.devices[0], read_only=True, links=rig.links)
        values = driver.read()
        assert driver.recognised() and (shared := values.keys() & truth.keys())
        assert {name: values[name] for name in shared} == pytest.approx({name: truth[name] for name in shared})
        assert values.get("grid_l2_a", -5) == pytest.approx(-5)
        for wrong, complaint in (({}, "needs a"), ({key: "other-hush"}, "refused the")) if key else ():
            with pytest.raises(Unreachable, match=complaint) as caught:
                read_at(rig.devices[0].port, profile, **wrong)
            assert "hush" not in str(caught.value)
    assert "hush" not in json.dumps(export(device))


@pytest.mark.parametrize(
    "algorithm, response",
    [
        ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
        ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ],
)
def test_digest_gives_the_figures_of_rfc_7616(algorithm, response):
    login, nonce = Credentials("digest", "Mufasa", "Circle of Life"), "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v"
    assert login.accept(
        f'Digest realm="http-auth@example.org", qop="auth, auth-int", algorithm={algorithm}, nonce="{nonce}"'
    )
    assert response in login.digest("GET", "/dir/index.html", "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ", 1)


def test_a_digest_password_is_never_sent_in_clear_nor_a_redirection_followed():
    assert not Credentials("digest", "admin", "hush").accept('Basic realm="x"')
    seen = []
    with web(lambda request: seen.append(request.path) or 302) as port, pytest.raises(DeviceError, match="not like"):
        read_at(port, "homewizard-v2", token="hush")
    assert "/elsewhere" not in seen


def test_replies_that_drip_swell_or_nest_are_refused():
    def drip(request):
        request.wfile.write(b"HTTP/1.1 200 OK\r\n")
        while True:
            request.wfile.write(b"x")
            time.sleep(0.02)

    def nest(request):
        request.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n" + b"[" * 100_000)

    for respond, timeout_s, cause in (
        (drip, 0.2, "in time"),
        (lambda _: "x" * 300_000, 30, "256 KiB"),
        (nest, 30, "not like"),
    ):
        with web(respond) as port, pytest.raises(DeviceError, match=cause):
            read_at(port, "homewizard-p1", timeout_seconds=timeout_s)


def test_a_connection_that_the_device_dropped_is_opened_again():
    def once(request):
        request.wfile.write(b'HTTP/1.1 200 OK\r\nContent-Length: 23\r\n\r\n{"active_power_w": 100}')
        request.connection.shutdown(socket.SHUT_RDWR)

    with web(once) as port:
        assert read_at(port, "homewizard-p1") == {"grid_kw": 0.1}


def test_tls_trusts_only_the_given_authority(tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=p1"
    subprocess.run(make.split(), cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "cert", tmp_path / "key")
    with web(
        lambda request: {"power_w": 5} if request.headers["Authorization"] == "Bearer hush" else 401, context
    ) as port:
        assert read_at(port, "homewizard-v2", tls=None, token="hush", ca_file=tmp_path / "cert") == {"grid_kw": 0.005}
        with pytest.raises(Unreachable, match="ca_file"):
            read_at(port, "homewizard-v2", tls=None, token="hush")


@pytest.mark.parametrize("profile", RELAYS)
def test_relays_switch_hold_and_release(pair, profile):
    it = pair(profile, channel=2 if "shelly" in profile else 1)
    assert all(it.hold({"on": True}, 3) == {"on": True} for _ in range(60)) and it.driver.read()["on"]
    assert it.emulator.writes <= 10
    assert it.after(62) == {"on": "shelly" not in profile}
    assert it.hold({"on": True}, 3) == {"on": True}
    it.driver.release()
    assert it.after(2) == {"on": False}
    with pytest.raises(ReadOnly):
        it.fresh(read_only=True).apply({"on": True})


def test_go_e_takes_whole_amps_seldom_and_less_at_once(pair):
    it = pair("go-e", phase_switching=True, safe_current_a=8)
    assert it.hold({"ev_current_a": 12.9, "ev_phases": 1}, 100) == {"ev_current_a": 12, "ev_phases": 1}
    assert it.emulator.writes == 3
    for second in range(50):
        it.hold({"ev_current_a": 12 + second % 2}, 1)
    assert it.emulator.writes <= 3 + 20
    assert it.hold({"ev_current_a": 0}, 5)["ev_current_a"] == 0
    assert it.hold({"ev_current_a": 63}, 15)["ev_current_a"] == 32
    it.emulator.reboot()
    assert it.hold({"ev_current_a": 63}, 15)["ev_current_a"] == 32
    it.driver.release()
    assert it.after(10) == {"ev_current_a": 8, "ev_phases": 3} and it.emulator.state["force"] == 0


def test_a_write_that_is_ignored_is_reported(pair):
    it = pair("go-e")
    it.emulator.obey = lambda request: "/set" in request.path
    with pytest.raises(DeviceError, match="does not follow"):
        it.hold({"ev_current_a": 10})


@pytest.mark.parametrize("fault", ["silent", "garbage"])
def test_nothing_is_repeated_from_a_device_in_trouble(pair, fault):
    it = pair("homewizard-p1")
    it.driver.read()
    it.emulator.fault = fault
    for _ in range(3):
        it.after(1)
        with pytest.raises(DeviceError):
            it.driver.read()


def test_mistakes_in_a_profile_are_named(tmp_path):
    text = 'title = "x"\nprotocol = "http"\nreadings.on = "it"\npages."/a".it = { path = "a", set = "DELETE /a" }'
    (tmp_path / "own.toml").write_text(text)
    with pytest.raises(InputError, match=r"own.toml: pages./a.it.set: must be a method"):
        load_profile(tmp_path / "own.toml")
