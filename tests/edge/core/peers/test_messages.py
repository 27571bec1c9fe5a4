"""What is dropped, and under which count."""

import json
import random

import numpy as np
import pytest

from edge.core.peers import messages
from sim.fleet.transport import Memory
from tests.edge.core.peers.streets import home, street_of


class Recorder(Memory):
    def __init__(self, names):
        super().__init__(names)
        self.sent = []

    def send(self, sender, recipient, payload):
        self.sent.append((sender, recipient, payload))
        super().send(sender, recipient, payload)


def agreed_street():
    street = street_of([home(number) for number in range(3)], import_limit_kw=1.5, export_limit_kw=9.0)
    recorder = Recorder(street.names)
    street.take(0, recorder)
    return street, recorder.sent


@pytest.fixture(scope="module")
def sent():
    return agreed_street()[1]


def first(sent, kind):
    return next(message for _, _, payload in sent if (message := json.loads(payload))["kind"] == kind)


def test_only_power_and_prices_leave_a_home_in_small_messages(sent):
    envelope = {"v", "kind", "time", "slot", "attempt", "round", "size", "terms"}
    assert first(sent, "offer").keys() - envelope == {"flow", "now", "held", "weight", "strain"}
    assert max(len(payload) for _, _, payload in sent) < 800
    assert all(recipient for _, recipient, payload in sent if b'"offer"' in payload)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"v": 2}, "version"),
        ({"v": True}, "malformed"),
        ({"kind": ["offer"]}, "malformed"),
        ({"flow": [float("nan")]}, "malformed"),
        ({"flow": [float("inf")]}, "malformed"),
        ({"flow": [[1]]}, "malformed"),
        ({"flow": []}, "malformed"),
        ({"weight": "1"}, "malformed"),
        ({"flow": [10**30]}, "absurd"),
        ({"weight": 0}, "absurd"),
        ({"note": "x" * messages.MAX_BYTES}, "oversized"),
    ],
)
def test_a_bad_field_is_refused(sent, change, reason):
    with pytest.raises(messages.Dropped, match=reason):
        messages.decode(json.dumps(first(sent, "offer") | change).encode())


@pytest.mark.parametrize("payload", [b"", b"\xff\xfe", b"[]", b"null", b"[" * 11000, b'{"v":' + b"1" * 9000 + b"}"])
def test_what_is_no_message_is_malformed(payload):
    with pytest.raises(messages.Dropped, match="malformed"):
        messages.decode(payload)


def test_a_later_versions_extra_field_is_ignored(sent):
    assert messages.decode(json.dumps(first(sent, "offer") | {"more": 1}).encode())["kind"] == "offer"


def test_a_replayed_session_changes_nothing():
    street, sent = agreed_street()
    peers = {home.name: home.peer for home in street.homes}
    before, now_ms = [peer.save() for peer in peers.values()], first(sent, "grant")["time"] * 1000
    letters = [letter for letter in sent if b'"beat"' not in letter[2]]
    random.Random(0).shuffle(letters)
    counted = sum(sum(peer.dropped.values()) for peer in peers.values())
    for sender, recipient, payload in letters:
        for name in [recipient] if recipient else peers:
            peers[name].receive(now_ms, sender, payload)
            counted += 1
    assert [peer.save() for peer in peers.values()] == before
    assert sum(peer.dropped["late"] + peer.dropped["repeated"] for peer in peers.values()) == counted


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda offer: {"time": offer["time"] + 3600}, "clock"),
        (lambda offer: {"terms": [3600, 99000, 9000, 0]}, "terms"),
        (lambda offer: {"slot": offer["slot"] - 1}, "late"),
        (lambda offer: {"slot": offer["slot"] + 9}, "absurd"),
        (lambda offer: {"flow": [500_000] * len(offer["flow"])}, "absurd"),
        (lambda offer: {"flow": offer["flow"][1:]}, "malformed"),
    ],
)
def test_a_collector_counts_what_does_not_fit_its_session(sent, change, reason):
    street = street_of([home(0)], import_limit_kw=1.5, export_limit_kw=9.0)
    [collector], offer = street.homes, first(sent, "offer")
    collector.plan(collector.test.observe(0))
    collector.peer.open_session(offer["time"] * 1000)
    collector.peer.receive(offer["time"] * 1000, "other", json.dumps(offer | change(offer)).encode())
    assert {name: count for name, count in collector.peer.dropped.items() if count} == {reason: 1}


def test_no_message_breaks_a_peer_or_moves_a_home_past_its_guard():
    street, sent = agreed_street()
    chance, victim = random.Random(1), street.homes[0]
    grid, now_ms = victim.test.site.grid, street.homes[0].test.time_s(1) * 1000
    victim.plan(victim.test.observe(1))
    wild = [0, 1, -1, 7, 10**5, -(10**5), 10**9, -(10**9), 10**12]

    def twisted(value):
        if isinstance(value, list):
            return [twisted(item) for item in value]
        return chance.choice(wild) if chance.random() < 0.5 else value

    for attempt in range(60):
        envelope = {"slot": now_ms // 3_600_000, "time": now_ms // 1000, "attempt": attempt, "round": 1}
        for kind, fields in (("call", ["price", "shift", "rho"]), ("share", ["aim", "held"]), ("grant", ["held"])):
            message = first(sent, kind) | envelope | ({"islanded": attempt % 2} if kind == "call" else {})
            message |= {name: twisted(message[name]) for name in fields}
            victim.peer.receive(now_ms, "rogue", json.dumps(message).encode())
            victim.peer.step(now_ms)
        victim.act(1)
        assert -grid.export_limit_kw - 1e-6 <= victim.test.plant.grid_kw <= grid.import_limit_kw + 1e-6
        assert victim.test.plant.stored_kwh() >= 0.1 * victim.test.site.battery[0].capacity_kwh - 1e-6
        victim.test.observe(1)
    assert victim.peer.following[2] == "rogue"


def test_numpys_whole_numbers_are_sent_as_plain_ones():
    assert messages.encode({"claims": [np.int64(1380), 2]}) == b'{"claims":[1380,2]}'
