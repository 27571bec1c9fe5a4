"""Who may run when a limit has no room for every charger's least power."""

import random

import pytest

from edge.core.peers.collector.division import allotted
from edge.core.peers.collector.turns import Turns
from edge.core.peers.messages import HELD_RANK

LEAST_W = 4140


def offer(rank=None, planned_w=3000, load_w=400, least_w=LEAST_W):
    flow_w = load_w + planned_w * (rank is not None)
    claims = {} if rank is None else {"claims": [rank, least_w, planned_w, 11000], "resting": load_w}
    return {"now": [load_w, flow_w, flow_w], "flow": [flow_w] * 2, **claims}


def turns_w(offers, pool_w):
    return [sum(powers_w) for powers_w in Turns(offers, pool_w).powers_w]


def test_the_highest_ranks_run_and_share_what_is_left():
    assert turns_w([offer(rank) for rank in (700, 900, 100, 800)], 14000) == [0, 6200, 0, 6200]


def test_a_turn_that_has_begun_keeps_its_least_beside_a_car_in_a_hurry():
    offers = [offer(HELD_RANK), offer(11000, planned_w=11000), offer(900)]
    assert turns_w(offers, 12000) == [4390, 6410, 0]


def test_nobody_runs_where_nobody_fits():
    assert turns_w([offer(900), offer(800), offer()], 5000) == [0, 0, 0]


@pytest.mark.parametrize("seed", range(30))
def test_each_turn_is_usable_and_inside_its_share_and_none_waits_needlessly(seed):
    chance = random.Random(seed)
    offers = [
        offer(rank, chance.choice([0, 500, 3000, 9000]), chance.randint(0, 1500), chance.choice([1380, LEAST_W]))
        for rank in chance.choices([None, 300, 900, 2000, HELD_RANK + 500], k=chance.randint(2, 8))
    ]
    resting_w = sum(each["now"][0] for each in offers)
    pool_w = resting_w + chance.randint(0, 20000)
    due = allotted(offers, [pool_w, 0] * 3, (-1e9, pool_w), (pool_w, pool_w))
    assert [sum(share["held"][column] for share in due) for column in (0, 2, 4)] == [pool_w] * 3
    powers_w = [share["turns"][0] if "turns" in share else None for share in due]
    for each, share, power_w in zip(offers, due, powers_w, strict=True):
        if "claims" in each and power_w != 0:
            assert share["held"][0] >= each["resting"] + max(each["claims"][1], power_w or 0)
    waiting_w = [each["claims"][1] for each, power_w in zip(offers, powers_w, strict=True) if power_w == 0]
    if waiting_w and not any(powers_w):
        assert pool_w - resting_w < min(waiting_w)
