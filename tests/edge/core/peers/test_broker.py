"""The shipped Mosquitto configuration, with TLS and passwords."""

import json
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest

from edge.core.peers.messages import topic
from edge.runtime.broker import open_link
from edge.site.broker import Broker
from sim.fleet.broker import LocalBroker, find_mosquitto
from tests.conftest import ROOT
from tests.drivers.feeds.waiting import until

OPERATOR = "feeder_operator"
SITE = """
site.name = "{name}"
control = {{ horizon_hours = 2, tick_seconds = 0.1 }}
device = [{{ name = "meter", profile = "mqtt", readings.grid_kw = "meter" }}]
community = {{ name = "street", import_limit_kw = 8, patience_seconds = 0.5 }}
mqtt = {{ port = {port}, tls = true, ca_file = "broker.crt", username = "{name}", password = "{password}" }}
"""


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """The folder with the certificate, and the port."""
    if not (find_mosquitto() and shutil.which("mosquitto_passwd") and shutil.which("openssl")):
        pytest.skip("this needs Mosquitto and openssl")
    folder = tmp_path_factory.mktemp("mosquitto")
    shutil.copy(ROOT / "deploy/mosquitto/gridling.acl", folder)
    (folder / "passwords").write_text("".join(f"{name}:secret-of-{name}\n" for name in (*"abc", OPERATOR)))
    certificate = "-subj /CN=broker -addext subjectAltName=IP:127.0.0.1 -keyout broker.key -out broker.crt"
    for command in (f"openssl req -x509 -newkey rsa:2048 -nodes {certificate}", "mosquitto_passwd -U passwords"):
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
    config = (ROOT / "deploy/mosquitto/gridling.conf").read_text().replace("/etc/mosquitto/gridling", str(folder))
    with LocalBroker(config.replace("listener 8883", f"listener {port} 127.0.0.1")):
        yield folder, port


@contextmanager
def listening(secured, names):
    """A link for each user, and all that each hears."""
    folder, port = secured
    heard = {name: [] for name in names}
    with ExitStack() as opened:
        links = {}
        for name in heard:
            login = {"username": name, "password": f"secret-of-{name}"}
            table = Broker(port=port, tls=True, ca_file=folder / "broker.crt", **login)
            links[name] = opened.enter_context(open_link(table, name))
            links[name].subscribe("#", lambda _, payload, __, name=name: heard[name].append(payload))
        yield links, heard


def test_a_home_publishes_only_as_itself_and_reads_only_its_own(secured):
    with listening(secured, "abc") as (links, heard):
        until(lambda: links["a"].publish(topic("street", "a", None), b"ready") and all(heard.values()))
        links["a"].publish(topic("street", "b", None), b"forged")
        links["a"].publish(topic("street", "b", "c"), b"forged")
        links["a"].publish(topic("lane", "a", None), b"forged")
        links["a"].publish(topic("street", "a", "b"), b"private")
        links["a"].publish(topic("street", "a", None), b"last")
        until(lambda: all(b"last" in payloads for payloads in heard.values()))
    assert {name: set(payloads) - {b"ready", b"last"} for name, payloads in heard.items()} == {
        "a": set(),
        "b": {b"private"},
        "c": set(),
    }


def test_only_the_operator_caps_a_home_and_reads_its_envelope(secured):
    with listening(secured, ("a", "b", OPERATOR)) as (links, heard):

        def send(name, level, payload):
            return links[name].publish(f"gridling/restoration/north/{level}", payload)

        until(lambda: send(OPERATOR, "ask", b"ready") and send("a", "home/a/receipt", b"ready") and all(heard.values()))
        for level in ("ask", "home/b/cap", "home/b/envelope"):
            send("a", level, b"forged")
        send("a", "home/a/envelope", b"envelope")
        until(lambda: b"envelope" in heard[OPERATOR])
        send(OPERATOR, "home/a/cap", b"cap")
        send(OPERATOR, "ask", b"last")
        until(lambda: b"last" in heard["a"] and b"last" in heard["b"])
    assert {name: set(payloads) - {b"ready", b"last"} for name, payloads in heard.items()} == {
        "a": {b"cap"},
        "b": set(),
        OPERATOR: {b"envelope"},
    }


def test_two_controllers_found_a_community_and_no_password_is_logged(secured):
    folder, port = secured
    passwords, processes = {"a": "secret-of-a", "b": "secret-of-b", "c": "secret-but-wrong"}, []

    def safe_share_w(name):
        path = folder / "state" / f"{name}.community.json"
        return path.exists() and json.loads(path.read_text())["held"][4]

    try:
        for name, password in passwords.items():
            (folder / f"{name}.toml").write_text(SITE.format(name=name, port=port, password=password))
            with open(folder / f"{name}.log", "w") as log:
                command = [sys.executable, "-m", "edge", "run", folder / f"{name}.toml"]
                processes.append(subprocess.Popen(command, cwd=ROOT, stderr=log))
        until(lambda: safe_share_w("a") == safe_share_w("b") == 4000, 120)
        until(lambda: "refused" in (folder / "c.log").read_text())
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert not safe_share_w("c")
    assert not any("secret" in (folder / f"{name}.log").read_text() for name in passwords)
