"""Running controllers under two tiers, over the shipped bridges and ACLs, with TLS and passwords."""

import json
import re
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from edge.core.peers.messages import topic
from edge.runtime.broker import open_link
from edge.site.broker import Broker
from sim.fleet.broker import LocalBroker, find_mosquitto
from tests.conftest import ROOT
from tests.drivers.feeds.waiting import until

HOMES = {"a": "elm", "b": "elm", "c": "oak"}
SITE = """
site.name = "{name}"
control = {{ horizon_hours = 2, tick_seconds = 0.2 }}
device = [{{ name = "meter", profile = "mqtt", readings.grid_kw = "meter" }}]
mqtt = {{ port = {port}, tls = true, ca_file = "broker.crt", username = "{name}", password = "secret" }}

[community]
name = "{street}"
import_limit_kw = 20
homes = {homes}
patience_seconds = 0.6
above = [
  {{ name = "transformer", members = 2, import_limit_kw = 12 }},
  {{ name = "substation", members = 1, import_limit_kw = 9 }},
]
"""


def shipped(name):
    return (ROOT / "deploy/mosquitto" / name).read_text()


@pytest.fixture
def ports(tmp_path):
    """Each broker is set up as the manual says."""
    if not (find_mosquitto() and shutil.which("mosquitto_passwd") and shutil.which("openssl")):
        pytest.skip("this needs Mosquitto and openssl")
    users = [*HOMES, "elm", "oak", "transformer", "stranger"]
    (tmp_path / "passwords").write_text("".join(f"{user}:secret\n" for user in users))
    names = "-subj /CN=127.0.0.1 -addext subjectAltName=IP:127.0.0.1 -keyout broker.key -out broker.crt"
    for command in (f"openssl req -x509 -newkey rsa:2048 -nodes {names}", "mosquitto_passwd -U passwords"):
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    ports = {}

    def broker(name, acl, above=None):
        with socket.create_server(("127.0.0.1", 0)) as holder:
            ports[name] = holder.getsockname()[1]
        config = shipped("gridling.conf").replace("listener 8883", f"listener {ports[name]} 127.0.0.1")
        if above:
            bridge = shipped("bridge.conf").replace("transformer.example.org:8883", f"127.0.0.1:{ports[above]}")
            bridge = re.sub(r"topic gridling/community/transformer.*", "", bridge) if above == "substation" else bridge
            config += (
                bridge.replace("street", name).replace("replace-this", "secret").replace("above.crt", "broker.crt")
            )
        (tmp_path / f"{name}.acl").write_text(acl.replace("street", name))
        return LocalBroker(
            config.replace("/etc/mosquitto/gridling", str(tmp_path)).replace("gridling.acl", f"{name}.acl")
        )

    top_rules = [line for line in shipped("tier.acl").splitlines() if line.startswith("pattern")][:4]
    with ExitStack() as running:
        running.enter_context(broker("substation", "\n".join(top_rules).replace("transformer", "substation")))
        running.enter_context(broker("transformer", shipped("tier.acl"), "substation"))
        for street in ("elm", "oak"):
            running.enter_context(broker(street, shipped("gridling.acl") + shipped("street-tiers.acl"), "transformer"))
        yield ports


def test_running_homes_share_a_substation_and_only_sums_cross_a_bridge(ports, tmp_path):
    def safe_share_w(name):
        path = tmp_path / "state" / f"{name}.community.json"
        return path.exists() and json.loads(path.read_text())["above"]["substation"][4]

    def link(broker, user):
        table = Broker(port=ports[broker], tls=True, ca_file=tmp_path / "broker.crt", username=user, password="secret")
        return open_link(table, f"watcher-{user}")

    with ExitStack() as running:
        heard = []
        for broker, user in (("transformer", "elm"), ("transformer", "oak"), ("substation", "transformer")):
            running.enter_context(link(broker, user)).subscribe("#", lambda topic, *_: heard.append(topic))
        for name, street in HOMES.items():
            homes = list(HOMES.values()).count(street)
            (tmp_path / f"{name}.toml").write_text(
                SITE.format(name=name, street=street, homes=homes, port=ports[street])
            )
            command = [sys.executable, "-m", "edge", "run", tmp_path / f"{name}.toml"]
            process = running.enter_context(subprocess.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL))
            running.callback(process.kill)
        until(lambda: [safe_share_w(name) for name in HOMES] == [3000] * 3, 150)  # from 2,250, 2,250 and 4,500
        until(lambda: topic("substation", "transformer", None) in heard)
    assert {level for text in heard for level in text.split("/")[2::2]} == {"substation", "transformer", "elm", "oak"}
