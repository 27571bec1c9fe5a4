import itertools
import re
import shutil
import socket
import subprocess

import pytest

from drivers.errors import InputError
from drivers.mqtt.link import Will, topic_level
from edge.runtime.broker import open_link
from edge.site.broker import Broker
from sim.fleet.broker import LocalBroker, find_mosquitto
from tests.drivers.feeds.waiting import until

needs_mosquitto = pytest.mark.skipif(not find_mosquitto(), reason="Mosquitto is not installed")


def listen(link, topic):
    heard = []
    link.subscribe(topic, lambda *message: heard.append(message), 1)
    return heard


def test_topic_levels_are_safe_and_distinct():
    texts = ["".join(letters) for size in range(5) for letters in itertools.product("_2f/+#é$ ", repeat=size)]
    levels = {topic_level(text) for text in texts}
    assert len(levels) == len(texts)
    assert all(re.fullmatch(r"[A-Za-z0-9_-]+", level) for level in levels)
    assert topic_level("home-1") == "home-1"


@pytest.mark.parametrize("amqtt", [False, True])
def test_a_failing_callback_does_not_stop_delivery(amqtt, monkeypatch):
    if amqtt:
        monkeypatch.setattr("sim.fleet.broker.find_mosquitto", lambda: None)
    with LocalBroker() as broker, open_link(broker.table, "a") as link:
        link.subscribe("t/+", lambda *_: 1 / 0)
        heard = listen(link, "t/+")
        until(lambda: link.publish("t/1", "x") and len(heard) > 1)
        assert heard[0] == ("t/1", b"x", False)


def test_subscriptions_outlive_the_broker_and_offline_messages_are_dropped():
    with LocalBroker() as broker, open_link(broker.table, "a") as link:
        heard = listen(link, "t")
        link.on_connect(lambda: link.publish("t", "hello", qos=1))
        until(lambda: heard)
        broker.stop()
        until(lambda: not link.connected)
        heard.clear()
        assert not link.publish("t", "stale", qos=1)
        broker.start()
        until(lambda: heard)
        assert {payload for _, payload, _ in heard} == {b"hello"}


def test_unsubscribing_one_callback_keeps_the_other():
    with LocalBroker() as broker, open_link(broker.table, "a") as link:
        gone = []
        link.subscribe("t", leaver := lambda *message: gone.append(message))
        heard = listen(link, "t")
        link.unsubscribe("t", leaver)
        until(lambda: link.publish("t", "x") and heard)
        assert not gone


@needs_mosquitto
@pytest.mark.parametrize("crash", [False, True])
def test_the_will_is_told_however_the_link_ends(crash):
    with LocalBroker() as broker, open_link(broker.table, "watcher") as watcher:
        heard = listen(watcher, "status")
        with open_link(broker.table, "a", Will("status", "offline")) as link:
            until(lambda: link.connected)
            link._client.socket().shutdown(socket.SHUT_RDWR) if crash else link.close()
            assert until(lambda: heard)[0][1] == b"offline"


@needs_mosquitto
@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_tls_and_passwords(tmp_path, caplog):
    cert, key, users, secret = (tmp_path / name for name in ("cert", "key", "users", "secret"))
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext"
    subprocess.run([*request.split(), "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key], check=True)
    subprocess.run(["mosquitto_passwd", "-c", "-b", users, "me", "sesame"], check=True)
    secret.write_text("sesame\r\n")
    with LocalBroker(f"certfile {cert}\nkeyfile {key}\nallow_anonymous false\npassword_file {users}") as broker:
        common = {"port": broker.port, "tls": True, "username": "me"}
        with (
            open_link(Broker(**common, ca_file=cert, password_file=secret), "good") as good,
            open_link(Broker(**common, ca_file=cert, password="sesame2"), "wrong") as wrong,
            open_link(Broker(**common, password="sesame"), "doubter") as doubter,
        ):
            until(lambda: good.connected and "refused" in wrong.problem and "certificate" in doubter.problem)
            assert not wrong.connected and not doubter.connected
    assert "sesame" not in caplog.text


def test_missing_files_are_named(tmp_path):
    for keys in ({"password_file": tmp_path / "gone"}, {"tls": True, "ca_file": tmp_path / "gone"}):
        with pytest.raises(InputError, match="gone"):
            open_link(Broker(**keys), "a")
