"""What neighbours and a grid operator send."""

import contextlib
import json

import pytest

from edge.core.peers import messages
from edge.services import restoration
from edge.site.restoration import Restoration
from sim.fleet.transport import Memory
from tests.edge.core.peers.streets import home, street_of
from tests.fuzzing.mutations import memory_within, spoilt, twisted

MARKS = (b"[", b"{", b'"', b"\\u", b"-", b"e9", b".5", b"NaN", b",", b"null", b"[" * 2000)
NOW_S = 1_800_000_000


def three_homes():
    return street_of([home(number) for number in range(3)], import_limit_kw=1.5, export_limit_kw=9.0)


class Meddler(Memory):
    def __init__(self, names, change):
        super().__init__(names)
        self.change = change

    def send(self, sender, recipient, payload):
        for changed in self.change(payload):
            super().send(sender, recipient, changed)


@pytest.fixture(scope="module")
def sound():
    street, sent = three_homes(), []
    street.take(0, Meddler(street.names, lambda payload: sent.append(payload) or [payload]))
    return list({json.loads(payload)["kind"]: payload for payload in reversed(sent)}.values())


def test_any_bytes_are_dropped_or_give_whole_numbers(chance, cases, sound):
    passed = 0
    for _ in cases(3000):
        with contextlib.suppress(messages.Dropped):
            message = messages.decode(spoilt(chance, chance.choice(sound), MARKS))
            assert type(message["slot"]) is int and all(type(watts) is int for watts in message.get("flow", ()))
            passed += 1
    assert passed > 10


def test_a_street_keeps_every_home_within_its_limits_whatever_is_done_to_its_messages(chance, cases):
    def meddle(payload):
        changed = json.dumps(twisted(chance, json.loads(payload), chance.choice((0.01, 0.05)))).encode()
        return chance.choice(([payload], [payload], [changed], [changed, payload]))

    for case in cases(6):
        if case % 6 == 0:
            street = three_homes()
            meddler = Meddler(street.names, meddle)
        street.take(case % 6, meddler)
        for member in street.homes:
            grid = member.test.site.grid
            assert -grid.export_limit_kw - 1e-6 <= member.test.plant.grid_kw <= grid.import_limit_kw + 1e-6
    assert any(sum(member.peer.dropped.values()) for member in street.homes)


def test_a_flood_of_senders_takes_bounded_memory(cases, sound):
    [collector] = street_of([home(0)], import_limit_kw=1.5, export_limit_kw=9.0).homes
    offer = next(payload for payload in sound if b'"offer"' in payload)
    peer, now_ms = collector.peer, json.loads(offer)["time"] * 1000
    collector.plan(collector.test.observe(0))
    peer.open_session(now_ms)

    def flood(first, count):
        for number in range(first, first + count):
            peer.receive(now_ms, f"stranger {number}", offer)

    for _ in cases(1):
        flood(0, messages.MAX_MEMBERS + 1)
        assert peer.dropped["crowded"]
        with memory_within(50_000):
            flood(messages.MAX_MEMBERS, 300)


def test_an_operators_message_is_refused_or_gives_caps_within_bounds(chance, cases):
    table, passed = Restoration(feeder="north"), 0
    message = {"v": 1, "id": "a", "sent_s": NOW_S, "start_s": NOW_S, "step_s": 900, "kw": [2.5, 0, 4]}
    for case in cases(2000):
        payload = json.dumps(twisted(chance, message) if case % 2 else message).encode()
        with contextlib.suppress(ValueError):
            taken = restoration.decoded(payload if case % 2 else spoilt(chance, payload, MARKS))
            assert restoration.cap_schedule(taken, table, NOW_S).until_s <= NOW_S + table.longest_hours * 3600
            passed += 1
    assert passed > 100
