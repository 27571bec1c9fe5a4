import itertools
import math
from pathlib import Path

import numpy as np
import pytest

from sim.studies.restore.feeder import Branch, Shunt, radial_feeder
from sim.studies.restore.flow import voltages_pu
from sim.studies.restore.program import Demand, Program
from sim.studies.restore.schedule import best_schedules
from sim.studies.restore.study import Generator, Network, Outage, StudyFile

ALL = (1, 2, 3)


def line(start, end, ohms=0.0, phases=ALL, **more):
    return Branch(start + end, "", start, end, phases, np.eye(len(phases)) * ohms, **{"switch": True} | more)


def load(bus, most_kw, least_kw=None, phases=ALL, kvar_per_kw=0.0, steps=3, margin_kw=0.0):
    shunt = Shunt(bus, "", bus, dict.fromkeys(phases, complex(1, kvar_per_kw)))
    least_kw = most_kw if least_kw is None else least_kw
    return Demand(shunt, *(np.ones(steps) * kw for kw in (least_kw, most_kw - margin_kw, most_kw)))


def generator(bus, kw, black_start=True, kvar=100.0):
    return Generator(name=bus, bus=bus, max_kw=kw, min_kvar=-kvar, max_kvar=kvar, black_start=black_start)


def solved(lines, demands, generators, counts=(0,), seconds=600, capacitors=(), **outage):
    """On a feeder of 1 kV to neutral, so that amperes are kVA."""
    feeder = radial_feeder("a", math.sqrt(3), lines, [demand.load for demand in demands], list(capacitors))
    outage = Outage(**{"start": "", "steps": 3, "cold_load_pickup": (), "controllable_buses": counts} | outage)
    network = Network(folder=Path(), source="a", kv=math.sqrt(3), homes=Path())
    file = StudyFile(feeder=network, outage=outage, generator=tuple(generators))
    return best_schedules(Program(file, feeder, demands), demands, seconds)


def restored_kw(schedule):
    return schedule.restored_kw.sum(axis=0).round(3).tolist()


def test_flexing_bridges_the_step_until_a_second_generator_has_started():
    demands, generators = [load("a", 10, 4), load("b", 10)], [generator("a", 15), generator("b", 10, False)]
    fixed, flexible = solved([line("a", "b")], demands, generators, (0, 1))
    assert restored_kw(fixed) == [10, 10, 10]
    assert restored_kw(flexible) == [10, 15, 20]
    assert (flexible.controlled_buses, flexible.closed_from, flexible.roots_from) == (["a"], {"ab": 1}, {"a": 0})
    assert flexible.generated_kw["b"][:2] == pytest.approx([0, 0], abs=1e-6)


def test_the_margin_takes_capacity_but_is_not_counted_as_restored():
    fixed, flexible = solved([line("a", "b")], [load("a", 12, 5, margin_kw=2)], [generator("a", 11)], (0, 1))
    assert (restored_kw(fixed), restored_kw(flexible)) == ([0, 0, 0], [10, 10, 10])
    assert flexible.target_kw[0] == pytest.approx([11, 11, 11])


def test_power_moves_one_switch_a_step_in_either_direction_and_stops_at_a_fault():
    lines, demands = [line(*pair) for pair in ("ab", "bc", "cd")], [load(bus, 1) for bus in "abcd"]
    assert solved(lines, demands, [generator("d", 9)])[0].live_from == {"d": 0, "c": 1, "b": 2}
    assert solved(lines, demands, [generator("d", 9)], faults=("bc",))[0].live_from == {"d": 0, "c": 1}


def test_cold_load_pickup_staggers_the_switching():
    lines, demands = [line("a", "b"), line("a", "c")], [load("b", 10), load("c", 8)]
    (schedule,) = solved(lines, demands, [generator("a", 24.5)], cold_load_pickup=(0.5, 0.2))
    assert schedule.target_kw.round(3).tolist() == [[0, 15, 12], [0, 0, 12]]
    (tighter,) = solved(lines, demands, [generator("a", 23.5)], cold_load_pickup=(0.5, 0.2))
    assert restored_kw(tighter) == [0, 10, 10]


@pytest.mark.parametrize(
    ("wire", "phases", "kvar_per_kw", "most_kw"),
    [
        ({}, (2,), 0, 100),  # a third of the generator
        ({}, ALL, 2, 50),  # its kvar
        ({"limit_a": 20}, ALL, 0, 60 * math.cos(math.pi / 8)),
        ({"ohms": 2.0}, ALL, 0, 3 * (1 - 0.95**2) * 1000 / 4),
    ],
)
def test_each_limit_binds_where_it_should(wire, phases, kvar_per_kw, most_kw):
    demands = [load("b", 400, 0, phases, kvar_per_kw)]
    (schedule,) = solved([line("a", "b", **wire)], demands, [generator("a", 300)], (1,))
    assert restored_kw(schedule) == pytest.approx([0, most_kw, most_kw], abs=0.01)


def test_a_capacitor_is_switched_in_when_kvar_runs_short():
    capacitor = Shunt("bank", "", "a", dict.fromkeys(ALL, -10j))
    demands, generators = [load("a", 40, kvar_per_kw=1)], [generator("a", 99, kvar=15)]
    assert restored_kw(solved([line("a", "b")], demands, generators)[0]) == [0, 0, 0]
    (schedule,) = solved([line("a", "b")], demands, generators, capacitors=[capacitor])
    assert restored_kw(schedule) == [40, 40, 40] and schedule.capacitors_on["bank"].all()


def test_islands_never_join():
    lines, demands = [line("a", "b"), line("b", "c")], [load("a", 5), load("b", 6), load("c", 5)]
    (schedule,) = solved(lines, demands, [generator("a", 10), generator("c", 10)])
    assert restored_kw(schedule) == [10, 10, 10]


def test_priority_picks_whom_to_serve():
    lines, demands = [line("a", "b"), line("a", "c")], [load("b", 10), load("c", 4)]
    assert "c" not in solved(lines, demands, [generator("a", 11)])[0].live_from
    assert "b" not in solved(lines, demands, [generator("a", 11)], priority={"c": 3.0})[0].live_from


def test_one_phase_cannot_feed_three():
    (schedule,) = solved(
        [line("a", "b"), line("b", "c", phases=(1,))], [load("b", 1, phases=(1,))], [generator("c", 9)]
    )
    assert "b" not in schedule.live_from


def test_scheduled_voltages_are_those_of_the_power_flow():
    ohms = np.full((3, 3), 0.1 + 0.2j) + np.eye(3) * (0.3 + 0.2j)
    lines = [Branch(name, "", *name, ALL, ohms) for name in ("ab", "bc")]
    demands = [load("b", 20, phases=(1,), kvar_per_kw=0.5), load("c", 10, phases=(3,))]
    (schedule,) = solved(lines, demands, [generator("a", 99)])
    shunts = [Shunt("", "", "b", {1: 20 + 10j}), Shunt("", "", "c", {3: 10 + 0j})]
    expected_pu = voltages_pu(radial_feeder("a", math.sqrt(3), lines, [], []), shunts)
    assert {node: pu[0] for node, pu in schedule.voltages_pu.items()} == pytest.approx(expected_pu)


def brute_force_kwh(parents, demands, rating_kw, count):
    best_kwh, steps = 0.0, np.arange(4)
    most_kw, least_kw = np.array([(demand.most_kw, demand.least_kw) for demand in demands]).transpose(1, 0, 2)
    for firsts in itertools.product(range(5), repeat=len(demands)):
        if any(first < 4 and first <= firsts[parent] for first, parent in zip(firsts[1:], parents, strict=True)):
            continue
        live, new = steps >= np.array(firsts)[:, None], steps == np.array(firsts)[:, None]
        excess_kw = np.maximum((most_kw * (live + 0.4 * new)).sum(axis=0) - rating_kw, 0)
        for chosen in itertools.combinations(range(len(demands)), count):
            if (excess_kw <= ((most_kw - least_kw) * live)[list(chosen)].sum(axis=0)).all():
                best_kwh = max(best_kwh, (most_kw * live).sum() - excess_kw.sum())
    return best_kwh


@pytest.mark.parametrize("seed", range(6))
def test_it_matches_brute_force(seed):
    random, buses = np.random.default_rng(seed), "abcd"
    parents = [int(random.integers(child)) for child in range(1, 4)]
    most_kw = random.uniform(4, 10, (4, 4))
    demands = [load(bus, kw, kw * random.uniform(0.2, 1), steps=4) for bus, kw in zip(buses, most_kw, strict=True)]
    lines = [line(buses[parent], bus) for parent, bus in zip(parents, buses[1:], strict=True)]
    for schedule in solved(lines, demands, [generator("a", 21)], (0, 1, 3), steps=4, cold_load_pickup=(0.4,)):
        expected_kwh = brute_force_kwh(parents, demands, 21, schedule.allowed_buses)
        assert schedule.restored_kw.sum() == pytest.approx(expected_kwh, rel=2e-3)
        assert len(schedule.controlled_buses) <= schedule.allowed_buses and schedule.gap <= 1e-3


def test_out_of_time_it_states_the_gap():
    lines, demands = [line(*pair, ohms=0.1) for pair in ("ab", "ac", "cd")], [load(bus, 7, 3) for bus in "abcd"]
    (schedule,) = solved(lines, demands, [generator("a", 20)], (2,), seconds=0)
    assert schedule.gap == 1 and not schedule.live_from
