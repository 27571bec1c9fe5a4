"""The central system on real sockets."""

import base64
import json
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import time
from pathlib import Path

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from drivers.device import NoLink, NothingYet
from drivers.errors import InputError
from drivers.links import Links
from edge.commands.read.once import read_patiently
from edge.runtime.devices import open_driver
from edge.site.schema import export
from sim.bench._process import Launched
from sim.emulators import start_emulators

SITE = """
[control]
tick_seconds = 0.2
horizon_hours = 4
[[ev]]
charge_kw = 11.04
mode = "now"
[ocpp]
port = {port}
{more}
[[device]]
name = "charger"
profile = "ocpp"
station_id = "garage"
watchdog_seconds = 3
"""


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@pytest.fixture
def listening(site_from, port):
    links = Links()

    def start(more=""):
        site = site_from(SITE.format(port=port, more=more))
        driver = open_driver(site.device[0], read_only=False, links=links, site=site)
        with pytest.raises(NothingYet, match=f"127.0.0.1:{port}/garage"):
            driver.read()
        return driver

    yield start
    links.close()


def call_in(port, name="garage", password=None, scheme="ws", subprotocols=("ocpp1.6",), **keys):
    headers = {"Authorization": "Basic " + base64.b64encode(b"garage:" + password).decode()} if password else {}
    url = f"{scheme}://127.0.0.1:{port}/ocpp/{name}"
    return connect(url, subprotocols=subprotocols, additional_headers=headers, proxy=None, open_timeout=60, **keys)


def beats(connection):
    connection.send('[2,"beat","Heartbeat",{}]')
    while (reply := json.loads(connection.recv(60)))[1] != "beat":
        pass
    return "currentTime" in reply[2]


@pytest.mark.parametrize("version, unit", [("ocpp1.6", "A"), ("ocpp2.0.1", "W")])
def test_run_controls_an_independent_charger_whose_limit_lapses_after_a_kill(tmp_path, port, version, unit):
    here = Path(__file__).parent
    if not shutil.which("node") or subprocess.run(["node", "-e", "require('ocpp-rpc')"], cwd=here).returncode:
        pytest.skip("ocpp-rpc from npm is not installed")
    site_file = tmp_path / "site.toml"
    site_file.write_text(SITE.format(port=port, more='password = "hush-hush-hush-hush"'))
    command = ["node", here / "charger.cjs", f"ws://127.0.0.1:{port}", version, unit, "hush-hush-hush-hush"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as charger:

        def comes_to(amps):
            for news in map(json.loads, charger.stdout):
                assert "breach" not in news and news["amps"] <= 16
                if news["amps"] == amps:
                    return True
            return False

        try:
            with Launched(site_file):
                assert comes_to(16)
            assert comes_to(6)
            with Launched(site_file) as controller:  # within the same transaction
                assert comes_to(16)
                controller.process.send_signal(signal.SIGTERM)
                assert controller.process.wait(120) == 0 and comes_to(6)
        finally:
            charger.kill()
    log = controller.log.read_text()
    assert "Traceback" not in log and "hush" not in log


def test_strangers_are_turned_away(listening, port, caplog):
    driver = listening('password = "00ff00ff00ff00ff"')
    for status, keys in [
        (401, {}),
        (401, {"password": b"wrong"}),
        (400, {"password": b"00ff00ff00ff00ff", "subprotocols": ["ocpp1.5"]}),
        (404, {"name": "shed", "password": b"00ff00ff00ff00ff"}),
    ]:
        with pytest.raises(InvalidStatus, match=str(status)):
            call_in(port, **keys)
    with pytest.raises(NothingYet, match="called in as 'shed'"):
        driver.read()
    for password in (b"00ff00ff00ff00ff", b"\0\xff" * 4):
        with call_in(port, password=password) as connection:
            assert beats(connection)
    assert "00ff" not in caplog.text


def test_loopback_needs_no_password_or_subprotocol_but_refuses_a_web_page(listening, port):
    listening()
    with call_in(port, subprotocols=None, origin=f"http://127.0.0.1:{port}") as connection:
        assert beats(connection)
    with pytest.raises(InvalidStatus, match="403"):
        call_in(port, origin="https://example.org")


def test_nonsense_is_survived_and_an_oversized_message_ends_only_its_connection(listening, port):
    listening()
    with call_in(port) as connection:
        for nonsense in ("", "[]", "{}", "[" * 50_000, b"\xff", '[2,"1"]', '[3,"1",5]', '[2,{},"Heartbeat",{}]'):
            connection.send(nonsense)
        assert beats(connection)
        with pytest.raises(ConnectionClosed):
            connection.send(" " * 70_000)
            beats(connection)
    with call_in(port) as first, call_in(port) as second:
        assert beats(second)
        with pytest.raises(ConnectionClosed):
            while True:
                first.recv(60)
        assert beats(second)


def test_tls(listening, port, tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem"
    names = ["-subj", "/CN=gridling", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*make.split(), *names], cwd=tmp_path, check=True, capture_output=True)
    with pytest.raises(InputError, match="key.pem: not a certificate"):
        listening('cert_file = "key.pem"')
    listening('cert_file = "cert.pem"\nkey_file = "key.pem"')
    with call_in(port, scheme="wss", ssl=ssl.create_default_context(cafile=tmp_path / "cert.pem")) as connection:
        assert beats(connection)


def test_the_emulator_calls_in_and_a_second_listener_is_told_why_it_cannot(site_from, port):
    site = site_from(SITE.format(port=port, more='password = "hush"'))
    with start_emulators(site.device) as rig:
        rig.emulators["charger"].show({"plugged": True})
        driver = open_driver(site.device[0], read_only=False, links=rig.links, site=site)
        assert read_patiently(driver, 60)["plugged"]
        with pytest.raises(NoLink, match="running gridling"):
            open_driver(site.device[0], read_only=True, links=Links(), site=site).read()
        deadline_s = time.monotonic() + 60
        while rig.emulators["charger"].demand(time.monotonic()).get("ev_current_a") != 8:
            driver.apply({"ev_current_a": 8})
            assert time.monotonic() < deadline_s
            time.sleep(0.05)


def test_the_site_file_guards_the_network_and_keeps_secrets(site_from):
    with pytest.raises(InputError, match="ocpp.password: missing"):
        site_from(SITE.format(port=1, more='host = "0.0.0.0"'))
    with pytest.raises(InputError, match="station_id"):
        site_from('[[device]]\nname = "it"\nprofile = "ocpp"')
    site = site_from(SITE.format(port=1, more='host = "0.0.0.0"\npassword = "hush"') + 'id_tags = ["hush"]')
    assert site.device[0].secret("password") == "hush" and "hush" not in json.dumps(export(site))


def test_a_missing_library_is_named(tmp_path, gridling, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("drivers.ocpp.") and "opening" not in name]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "ocpp.messages", None)
    (tmp_path / "site.toml").write_text(SITE.format(port=1, more=""))
    outcome = gridling("read", tmp_path / "site.toml")
    assert outcome.code == 2 and "gridling[ocpp]" in outcome.err
