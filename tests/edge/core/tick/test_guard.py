"""Whatever is wished for, what leaves the guard fits the fuse and each device."""

import random
from types import SimpleNamespace

import pytest

from edge.core.assets.asset import Asset, phase_shares
from edge.core.tick.estimate import Estimate
from edge.core.tick.guard import protect
from edge.core.tick.limits import Limits
from edge.core.tick.state import Band, Order

A_PER_KW = 1000 / 230


def tick_with(rooms_a, room_kw=100.0):
    estimate, limits = Estimate(False), Limits(100, 100)
    estimate.load_kw, limits.a_per_kw = 0.0, A_PER_KW
    limits.room_kw = limits.wary_room_kw = room_kw
    limits.rooms_a = limits.wary_rooms_a = rooms_a
    return SimpleNamespace(estimate=estimate, limits=limits)


def car(kw, phase=None, priority=0, turn=0):
    order = Order(Asset("car"), kw, 0, kw)
    order.phases, order.priority, order.turn = phase_shares(phase), priority, turn
    order.min_on_kw = 1.38 if phase else 4.14
    return order


def battery(kw):
    order = Order(Asset("battery"), kw, -5, 5)
    order.band, order.priority = Band(), -1e9
    return order


@pytest.mark.parametrize(
    ("room_kw", "wishes", "passed_kw"),
    [
        (12, [car(11), battery(5)], [11, 1]),
        (9, [car(11), car(11, turn=1)], [4.14, 4.86]),
        (7, [car(11), car(11, turn=1)], [0, 7]),
        (12, [car(11, priority=1), car(11)], [11, 0]),
        (-2, [car(11), battery(5)], [0, -2]),
    ],
)
def test_who_gives_way(room_kw, wishes, passed_kw):
    assert [order.kw for order in protect(tick_with((), room_kw), wishes, False)] == pytest.approx(passed_kw)


@pytest.mark.parametrize("seed", range(10))
def test_every_phase_fits_and_no_wish_is_changed(seed):
    chance = random.Random(seed)
    for _ in range(100):
        wishes = [
            car(chance.uniform(0, 11), chance.choice([None, 1, 2, 3]), chance.randrange(2), chance.random())
            for _ in range(chance.randrange(5))
        ] + [battery(chance.uniform(-8, 8))]
        wished_kw, rooms_a = [wish.kw for wish in wishes], [chance.uniform(-7, 35) for _ in range(3)]
        orders = protect(tick_with(rooms_a), wishes, False)
        assert [wish.kw for wish in wishes] == wished_kw
        for order in orders:
            assert order.least_kw <= order.kw <= order.most_kw and not 0 < order.kw < order.min_on_kw - 1e-6
        for phase, room_a in enumerate(rooms_a):
            assert sum(order.kw * order.phases[phase] for order in orders) * A_PER_KW < room_a + 1e-6


def test_a_copy_of_an_order_is_whole():
    order = car(5)
    for name in [name for name, value in vars(Order).items() if not (name.startswith("_") or callable(value))]:
        setattr(order, name, object())
    assert vars(order.copy()) == vars(order)
