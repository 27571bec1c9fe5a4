"""Shares and collectors under loss, partitions, joining and leaving, in simulated time."""

import dataclasses
import json
import random

import numpy as np
import pytest

from edge.core.peers import shares
from edge.core.peers.peer import Peer
from sim.fleet.street import Home
from sim.fleet.transport import Memory
from tests.edge.core.peers.streets import device, home, street_of

LIMIT_KW = 5.0
NOON = 12


def small_street(count=4, policy="oracle", **keys):
    """Without sun, all want to charge at noon."""
    members = [home(number, horizon_hours=8) for number in range(count)]
    members = [device(m.name, m, m.history.load_kw / 2, battery=m.site.battery, horizon_hours=10) for m in members]
    return street_of(members, policy, import_limit_kw=LIMIT_KW, export_limit_kw=LIMIT_KW, **keys)


def held_w(homes, slot):
    return np.sum([home.peer.member.holding.seen_from(slot) for home in homes], axis=0)


def slot_of(street, row):
    return street.homes[0].test.time_s(row) // 3600


def collectors(homes):
    return [home for home in homes if home.peer.session]


class Watched(Memory):
    """Checks the sum of all holdings each time that messages move, and delays and reorders some."""

    def __init__(self, street, passes=lambda sender, recipient: 1, chance=None):
        super().__init__(street.names, passes)
        self.street, self.chance, self.slot, self.everyone = street, chance, 0, list(street.homes)

    def deliver(self):
        assert held_w(self.everyone, self.slot).max() <= LIMIT_KW * 1000
        deliveries = super().deliver()
        if self.chance:
            self.chance.shuffle(deliveries)
            kept = sum(self.chance.random() < 0.2 for _ in deliveries)
            self._under_way, deliveries = deliveries[:kept], deliveries[kept:]
        return deliveries

    def take(self, *rows):
        for row in rows:
            self.slot = slot_of(self.street, row)
            self.street.take(row, self)


@pytest.mark.parametrize("seed", range(20))
def test_divided_and_granted_shares_never_exceed_the_pool(seed):
    chance = random.Random(seed)
    flows_w, pool_w = [chance.randint(-9000, 9000) for _ in range(7)], chance.randint(-2000, 30000)
    due_w = shares.divided_w(pool_w, flows_w, [chance.randint(1, 3) for _ in flows_w])
    assert sum(due_w) == pool_w
    assert sum(flows_w) > pool_w or all(due >= flow for due, flow in zip(due_w, flows_w, strict=True))
    before_w = shares.divided_w(pool_w, [0] * 7, [1] * 7)
    kept_w = [min(pair) if chance.random() < 0.7 else pair[0] for pair in zip(before_w, due_w, strict=True)]
    assert sum(shares.granted_w(pool_w, kept_w, due_w)) <= pool_w


def test_flows_are_cut_where_there_is_room_to_cut():
    assert shares.steered_w([(3000, 3000, 3000), (-4000, 2000, 5000), (0, 2000, 2000)], -9e9, 3000) == [
        3000,
        -1000,
        1000,
    ]


@pytest.mark.parametrize("seed", range(4))
def test_holdings_never_sum_past_the_limit_whatever_the_network_does(seed):
    street, chance, sides = small_street(5), random.Random(seed), {}

    def passes(sender, recipient):
        if chance.random() < 0.004:  # cut anew, in the middle of anything
            sides.update({name: chance.random() < 0.3 for name in street.names})
        return chance.choice([0, 1, 1, 1, 2]) * (sides.get(sender) == sides.get(recipient))

    Watched(street, passes, chance).take(*range(NOON, NOON + 6))
    assert len(street.rounds) >= 6 and street.summary()["messages_dropped"] > 50


@pytest.mark.parametrize("rounds_allowed", [1, 3])
def test_the_limit_holds_when_the_rounds_are_cut_short(monkeypatch, rounds_allowed):
    monkeypatch.setattr("edge.core.peers.collector.session.MAX_ROUNDS", rounds_allowed)
    street = small_street()
    Watched(street).take(*range(NOON, NOON + 6))
    assert street.summary()["sessions_unconverged"] and LIMIT_KW - 0.05 < street.feeder_kw().max() < LIMIT_KW + 0.005


def test_the_deadline_ends_the_rounds(monkeypatch):
    monkeypatch.setattr("solvers.admm._DUAL_TOLERANCE", 1e-12)
    street, chance = small_street(deadline_seconds=8.0), random.Random(0)
    Watched(street, lambda *_: chance.random() > 0.2).take(NOON)
    assert street.summary()["sessions_unconverged"] and max(street.rounds) < 30
    assert all(home.peer.member.settled() for home in street.homes)


def test_a_few_watts_of_charging_are_carried_out():
    """Four homes fit 80 W under the limit at noon, and need it when their load rises."""
    like = home(0)
    load_kw = np.where(np.arange(len(like.history)) == NOON, 1.0, 3.0)
    battery = (dataclasses.replace(like.site.battery[0], initial_soc=0.1, final_soc=None),)
    street = street_of([device(name, like, load_kw, battery=battery) for name in "abcd"], import_limit_kw=4.08)
    street.take(NOON, Memory(street.names))
    assert 4.04 < street.feeder_kw()[0] < 4.085


def test_shares_hold_under_wrong_forecasts():
    street = small_street(policy="auto")  # with no history to learn from
    Watched(street).take(*range(NOON, NOON + 8))
    assert street.feeder_kw().max() < LIMIT_KW + 0.005


def test_each_side_of_a_partition_hands_out_only_what_it_holds_and_they_merge_again():
    street, cut = small_street(), set()
    network = Watched(street, lambda sender, recipient: (sender in cut) == (recipient in cut))
    network.take(NOON)
    cut.update(street.names[:2])
    network.take(NOON + 1, NOON + 2, NOON + 3)
    assert len(collectors(street.homes)) == 2
    assert held_w(street.homes[:2], network.slot)[0] == pytest.approx(2500, abs=3)
    cut.clear()
    network.take(NOON + 4)
    assert len(collectors(street.homes)) == 1 and held_w(street.homes, network.slot)[0] > 4990
    assert street.feeder_kw().max() < LIMIT_KW + 0.005


def test_a_home_without_the_broker_keeps_to_its_safe_share_and_the_others_allow_for_it():
    street = small_street()
    lost = street.homes[0]
    lost.peer.online = False
    network = Watched(street, lambda sender, recipient: lost.name not in (sender, recipient))
    network.take(NOON, NOON + 1, NOON + 2)
    assert lost.test.trace()["grid_kw"].max() == pytest.approx(LIMIT_KW / 4, abs=0.01)
    assert held_w(street.homes[1:], network.slot)[0] == pytest.approx(3750, abs=3)


def test_another_collector_takes_over_within_the_slot():
    street, dead = small_street(), []
    network = Watched(street, lambda sender, recipient: not {sender, recipient} & set(dead))
    network.take(NOON)
    [collector] = collectors(street.homes)
    dead.append(collector.name)
    street.homes.remove(collector)
    for member in street.homes:
        member.plan(member.test.observe(NOON + 1))
    start_ms, network.slot = collector.test.time_s(NOON + 1) * 1000, network.slot + 1
    assert street.bargain(start_ms, network) - start_ms < 30_000
    assert len(collectors(street.homes)) == 1 and all(home.peer.member.settled() for home in street.homes)


@pytest.mark.parametrize("fault", ["deaf", "no plan"])
def test_a_collector_that_lives_but_cannot_collect_is_replaced(fault):
    street, deaf = small_street(), []
    network = Watched(street, lambda sender, recipient: recipient not in deaf)
    network.take(NOON)
    [collector] = collectors(street.homes)
    deaf += [collector.name] * (fault == "deaf")
    others = [home for home in street.homes if home is not collector]
    for member in street.homes if deaf else others:
        member.plan(member.test.observe(NOON + 1))
    network.slot += 1
    street.bargain(collector.test.time_s(NOON + 1) * 1000, network)
    assert all(home.peer.member.in_agreement(network.slot + 1) for home in others)


def test_a_home_with_a_wrong_clock_is_left_out_and_founds_nothing():
    street = small_street()
    street.homes[0].skew_ms = 120_000
    network = Watched(street)
    network.take(NOON, NOON + 1)
    assert street.homes[0].peer.dropped["clock"] and street.homes[0].peer.census.outsider
    assert held_w(street.homes[1:], network.slot)[0] == pytest.approx(3750, abs=3)


def test_homes_found_join_and_leave_with_no_count_configured():
    street = small_street(forget_hours=2.0)
    table = dataclasses.replace(street.table, homes=None)
    everyone = street.homes = [Home(table, home(number, horizon_hours=8), "oracle", None) for number in range(4)]
    network = Watched(street, lambda sender, recipient: recipient in [home.name for home in street.homes])

    def safe_shares_w(homes, *rows):
        street.homes = homes
        network.take(*rows)
        return [home.peer.member.holding.watts[4] for home in everyone]

    assert safe_shares_w(everyone[:1], 0) == [0, 0, 0, 0]
    assert safe_shares_w(everyone[:3], 1) == [1667, 1667, 1666, 0]
    assert safe_shares_w(everyone[1:], 2) == [1667, 1111, 1111, 1111]  # the absent keeps its own
    assert safe_shares_w(everyone, 3) == [1250] * 4
    assert safe_shares_w(everyone[1:], 4, 5) == [1250] * 4
    network.everyone = everyone[1:]
    assert safe_shares_w(everyone[1:], 6, 7, 8)[1:] == [1667, 1667, 1666]


def test_what_was_lent_is_still_lent_after_a_restart():
    street = small_street()
    Watched(street).take(NOON)
    for old in street.homes:
        test, time_s = old.test, old.test.time_s(NOON)
        new = Peer(old.name, street.table, test.site, test.calendar, test.controller.slots)
        new.restore(json.loads(json.dumps(old.peer.save())))
        assert new.member.cap(time_s).import_kw == old.peer.member.cap(time_s).import_kw != LIMIT_KW / 4
        assert new.member.cap(time_s + 7200).import_kw == LIMIT_KW / 4


def test_traffic_grows_in_step_with_the_homes():
    def per_home_and_round(count):
        members = [home(number, horizon_hours=4) for number in range(count)]
        street = street_of(members, import_limit_kw=1.0 * count)
        network = Memory(street.names)
        street.take(NOON, network)
        return network.messages / count / (2 * street.rounds[0] + 3)

    assert (per_home_and_round(4), per_home_and_round(40)) == pytest.approx((1, 1), abs=0.2)
