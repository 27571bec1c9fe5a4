from collections import defaultdict

import numpy as np
import pytest

from sim.studies.restore.feeder_files import read_feeder, read_reference_voltages
from sim.studies.restore.flow import voltages_pu

THREE = "3,100,1 0 0 0 1 0 0 0 1,1 0 0 0 1 0 0 0 1\n"


@pytest.mark.parametrize(("name", "source", "kv"), [("ieee123", "150", 4.16), ("ieee13", "sourcebus", 115)])
def test_ieee_voltages_are_near_the_reference(measured, name, source, kv):
    folder = measured / "feeders" / name
    feeder = read_feeder(folder, source, kv)
    found_pu = voltages_pu(feeder, feeder.loads + feeder.capacitors)
    assert found_pu == pytest.approx(read_reference_voltages(folder, feeder), abs=0.02)


def swept_pu(feeder):
    """The exact power flow, by backward and forward sweeps over complex currents."""
    base_v = 1000 * feeder.phase_kv[feeder.source]
    volts = {node: base_v * np.exp(-2j * np.pi / 3 * node[1]) for node in feeder.nodes()}
    for _ in range(20):
        amps = defaultdict(complex)
        for load in feeder.loads:
            for phase, kva in load.kva.items():
                amps[load.bus, phase] += np.conj(1000 * kva / volts[load.bus, phase])
        for line in reversed(feeder.branches):
            for phase in line.phases:
                amps[line.start, phase] += amps[line.end, phase]
        for line in feeder.branches:
            for phase, drop in zip(line.phases, line.ohms @ [amps[line.end, p] for p in line.phases], strict=True):
                volts[line.end, phase] = volts[line.start, phase] - drop
    return {node: abs(value) / base_v for node, value in volts.items()}


def test_an_unbalanced_feeder_agrees_with_the_exact_flow(example):
    feeder = read_feeder(example("loads.csv", "wye,20,6", "wye,150,40").parent, "substation", 11)
    exact_pu = swept_pu(feeder)
    assert exact_pu["school", 1] < exact_pu["school", 2] - 0.01
    assert voltages_pu(feeder, feeder.loads) == pytest.approx(exact_pu, abs=1e-3)


def test_a_transformer_by_hand_written_either_way_round(tmp_path):
    (tmp_path / "lines.csv").write_text("name,bus1,bus2,phases,r_ohm_matrix,x_ohm_matrix\nl,low.1.0,end.1.0,1,0.05,0\n")
    (tmp_path / "loads.csv").write_text("name,bus,phases,kw,kvar\nh,end.1,1,10,5\n")
    for sides in ("high,11,low,0.4", "low,0.4,high,11"):
        header = "name,phases,xhl_pct,r1_pct,r2_pct,kva1,bus1,kv1,bus2,kv2\n"
        (tmp_path / "transformers.csv").write_text(f"{header}t,3,4,0.5,0.5,300,{sides}\n")
        feeder = read_feeder(tmp_path, "high", 11)
        square = 1 - 2 * (0.01 * 0.1 + 0.04 * 0.05) - 2 * 0.05 * 10_000 / (400**2 / 3)
        assert voltages_pu(feeder, feeder.loads)["end", 1] == pytest.approx(square**0.5)
        assert feeder.branches[0].limit_a == pytest.approx(433, abs=0.1)


def test_a_load_between_phases_draws_one_current(example):
    moor = next(load for load in read_feeder(example().parent, "substation", 11).loads if load.name == "moor")
    amps = [np.conj(kva / np.exp(-2j * np.pi / 3 * phase)) for phase, kva in moor.kva.items()]
    assert sum(amps) == pytest.approx(0) and sum(moor.kva.values()) == pytest.approx(40 + 12j)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("lines.csv", "", "tie,green,school," + THREE, "closes a loop through"),
        ("lines.csv", "", "twin,depot,market," + THREE, "line 13: the feeder must be radial, but twin closes a loop"),
        ("lines.csv", "", "knot,green,green," + THREE, "knot closes a loop through green"),
        ("lines.csv", "", "far,isle,reef," + THREE, "line 13: the feeder is disconnected: no path joins far"),
        ("lines.csv", "", "spur,orchard.2,hut.2,1,50,1,1\n", "phase 2 does not reach bus orchard"),
        ("lines.csv", "", "intake,green,hut," + THREE, "the name intake is used twice"),
        ("lines.csv", "", "spur,green.1,hut.2,1,50,1,1\n", "must name the same phases"),
        ("lines.csv", "", "spur,green.1.2,hut.1.2,2,50,1 0 0,1\n", "r_ohm_matrix must be 4 numbers"),
        ("loads.csv", "", "hut,grean,3,wye,5,1\n", "line 11: the feeder is disconnected: no line reaches bus grean"),
        ("loads.csv", "", "hut,green.4,1,wye,5,1\n", "bus must name 1 of the phases"),
        ("loads.csv", "", "hut,green,3,wye,0,1\n", "kw must be above 0"),
        ("study.toml", '"substation"', '"grid"', "meets the source bus grid"),
        ("study.toml", '"intake"', '"intak"', "outage.faults: the feeder has no line 'intak'; did you mean intake?"),
        ("study.toml", '"dairy"', "17", "generator[2].bus: the feeder has no bus '17'"),
        ("study.toml", "black_start = true", "", "at least one must have black_start"),
        ("study.toml", "2026-06-07", "2026-07-07", "outage.start: the homes' data must run"),
        ("study.toml", "2026-06-07 18:00", "soon", "study.toml: outage.start"),
        ("study.toml", "steps = 6", "step_minutes = 15", "steps must be whole rows"),
    ],
)
def test_refusals(example, gridling_sim, name, old, new, cause):
    outcome = gridling_sim("restore", example(name, old, new), "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert cause in outcome.err
