"""Linearised three-phase power flow: no losses, and voltages that stay 120 degrees apart."""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from sim.studies.restore.feeder import Branch, Feeder, Node, Shunt


def drop_per_kva(feeder: Feeder, branch: Branch) -> np.ndarray:
    """By phase, the squared voltage in pu falls along the branch by `real @ kw + imag @ kvar`."""
    turns = np.exp(-2j * np.pi / 3 * np.array(branch.phases))
    return 2 * branch.ohms * np.outer(turns.conj(), turns) / (1000 * feeder.phase_kv[branch.end] ** 2)


def voltages_pu(feeder: Feeder, shunts: Iterable[Shunt], source_pu: float = 1.0) -> dict[Node, float]:
    """Of the intact feeder, fed from its source, with regulators on their taps."""
    beyond_kva: dict[Node, complex] = defaultdict(complex)
    for shunt in shunts:
        for phase, kva in shunt.kva.items():
            beyond_kva[shunt.bus, phase] += kva
    for branch in reversed(feeder.branches):
        for phase in branch.phases:
            beyond_kva[branch.start, phase] += beyond_kva[branch.end, phase]
    squares = {(feeder.source, phase): source_pu**2 for phase in feeder.phases[feeder.source]}
    for branch in feeder.branches:
        flows_kva = np.array([beyond_kva[branch.end, phase] for phase in branch.phases])
        drops = (drop_per_kva(feeder, branch) @ flows_kva.conj()).real
        for phase, drop in zip(branch.phases, drops, strict=True):
            squares[branch.end, phase] = squares[branch.start, phase] * branch.tap**2 - drop
    return {node: math.sqrt(max(square, 0.0)) for node, square in squares.items()}
