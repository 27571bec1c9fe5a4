"""Streets under transformers under a substation, in simulated time."""

import contextlib
import json
import random

import numpy as np
import pytest

from edge.core.peers import messages
from edge.core.peers.shares import WIDTH
from sim.bench.stack import above_central, generated_stack, limits_of
from sim.fleet.bridges import Bridges, Mosquittos, bridged_topics
from sim.fleet.broker import find_mosquitto
from tests.conftest import ROOT

AFTERNOON = 15


def small_stack(homes=2):
    return generated_stack(homes, 2, 2, slot_minutes=60, hours=10)


class Watch:
    """Checks every tier's holdings, dead homes' too, each time that messages move."""

    def __init__(self, stack, bridges):
        self.stack, self.bridges, self.limits, self.log = stack, bridges, limits_of(stack), []
        self.levels = {name: level for path in stack.paths for level, name in enumerate(path)}

    def publish(self, street, topic, payload):
        self.log.append((street, topic, json.loads(payload)))
        self.bridges.publish(street, topic, payload)

    def deliver(self):
        for name, (limit_kw, _) in self.limits.items():
            assert self.held_kw(name).max() <= limit_kw + 1e-9
        return self.bridges.deliver()

    def held_kw(self, name):
        start, slot = WIDTH * self.levels[name], self.stack.now_ms // 3_600_000
        held_w = [home.peer.member.holding.seen_from(slot)[start : start + WIDTH] for home in self.limits[name][1]]
        return np.sum(held_w, axis=0) / 1000

    def take(self, row):
        """The part of each limit that is then in use."""
        self.stack.take(row, self)
        alive = self.stack.homes()
        flows_kw = {
            home: home.test.plant.grid_kw * (home in alive) for _, homes in self.limits.values() for home in homes
        }
        return {name: sum(flows_kw[home] for home in homes) / kw for name, (kw, homes) in self.limits.items()}


def agreed(stack):
    return all(seat.member.settled() for home in stack.homes() for seat in home.peer.seats())


def collectors(stack, level):
    return [home for home in stack.homes() if sum(seat.leading for seat in home.peer.seats()) > level]


def test_every_level_binds_and_the_cost_is_near_the_central_one():
    stack = small_stack(3)
    stack.plan(AFTERNOON)
    stack.bargain(Bridges(stack.paths))
    assert agreed(stack) and abs(above_central(stack)) < 0.005
    for name in ("street-1", "transformer-2", "substation"):
        limit_kw, homes = limits_of(stack)[name]
        planned_kw = sum(home.peer.member.bidder.memory.flow_kw.values for home in homes)
        assert planned_kw.max() == pytest.approx(limit_kw, rel=0.02)
    assert [len(collectors(stack, level)) for level in range(3)] == [4, 2, 1]


@pytest.mark.parametrize("seed", range(2))
def test_holdings_never_pass_any_limit_whatever_the_network_does(seed):
    stack, chance = small_stack(), random.Random(seed)

    def passes(street, topic):
        if chance.random() < 0.002:
            bridges.failed = {
                name for name in ("transformer-1", "transformer-2", "substation") if chance.random() < 0.2
            }
        return chance.choice([0, 1, 1, 1, 1, 1, 1, 2])

    bridges = Bridges(stack.paths, passes)
    watch = Watch(stack, bridges)
    for row in range(AFTERNOON, AFTERNOON + 2):
        watch.take(row)
    bridges.passes, bridges.failed = lambda *_: 1, set()
    assert max(watch.take(AFTERNOON + 2).values()) < 1.005 and agreed(stack)
    assert watch.held_kw("substation")[0] == pytest.approx(watch.limits["substation"][0], abs=0.02)


@pytest.fixture
def watched():
    if not find_mosquitto():
        pytest.skip("this needs Mosquitto")
    stack = small_stack(3)
    with contextlib.closing(Mosquittos(stack.paths)) as bridges:
        yield Watch(stack, bridges)


def test_collectors_and_brokers_fail_at_each_level_and_no_schedule_leaves_its_street(watched):
    stack, bridges, rows = watched.stack, watched.bridges, iter(range(10, 24))

    def take(tops):
        assert max(watched.take(next(rows)).values()) < 1.005 and agreed(stack)
        assert len(collectors(stack, 2)) == tops

    take(tops=1)
    for tier, tops in (("transformer-1", 3), ("substation", 2)):
        bridges.fail(tier)
        take(tops)
        bridges.mend(tier)
        take(tops=1)
    for level in (2, 1, 0):
        victim = next(home for home in collectors(stack, level) if len(stack.streets[home.peer.community]) == 3)
        del stack.streets[victim.peer.community][victim.name]
        take(tops=1)
    above = [(topic, message) for street, topic, message in watched.log if messages.community_of(topic) != street]
    assert not any("home-" in topic + json.dumps(message) for topic, message in above)
    assert min(message["homes"] for _, message in above if message["kind"] == "offer") > 1


def test_the_last_home_of_a_street_keeps_its_schedule_to_itself():
    stack = small_stack()
    watch = Watch(stack, Bridges(stack.paths))
    watch.take(AFTERNOON)
    stack.streets["street-2"].popitem()
    watch.log.clear()
    assert max(watch.take(AFTERNOON + 1).values()) < 1.005 and agreed(stack)
    offers = [message for street, topic, message in watch.log if "transformer" in topic and street == "street-2"]
    assert not any(message["kind"] == "offer" and message["homes"] == 1 for message in offers)


def test_the_shipped_bridge_carries_what_the_simulated_ones_do():
    lines = (ROOT / "deploy/mosquitto/bridge.conf").read_text().splitlines()
    assert [line for line in lines if line.startswith("topic")] == bridged_topics(
        ("street", "transformer", "substation")
    )
