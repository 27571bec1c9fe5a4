"""The mixed-integer program that energises a feeder step by step.

Switches divide the feeder into sections. A live section is either the root of an island, held by a black-start
generator, or fed through exactly one switch from a section that was live a step before. So islands never meet.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sim.studies.restore.feeder import Branch, Feeder, Node, Shunt
from sim.studies.restore.flow import drop_per_kva
from sim.studies.restore.study import Generator, StudyFile
from solvers.qp import Block, Problem

Terms = list[tuple[Block, float | np.ndarray, int]]

_INSCRIBED = math.cos(math.pi / 8)  # an octagon inside the circle of a line's rating
# So that no bus is controlled, and no margin given up, for nothing.
_CONTROL_COST_KWH = 0.01
_MARGIN_WORTH = 1e-3


@dataclass(frozen=True, eq=False)
class Demand:
    """The envelope of all the homes behind one load, for each step."""

    load: Shunt
    least_kw: np.ndarray
    expected_kw: np.ndarray
    most_kw: np.ndarray


class Program:
    def __init__(self, file: StudyFile, feeder: Feeder, demands: Sequence[Demand]) -> None:
        self.file, self.feeder, network = file, feeder, file.feeder
        problem = self.problem = Problem(np.full(file.outage.steps, file.outage.step_minutes / 60))
        self.binaries: list[Block] = []
        switches = {branch.name for branch in feeder.branches if branch.switch or branch.name in network.switches}
        self.section_of = feeder.sections(switches | set(file.outage.faults))
        self.live = {head: problem.variables("live", high=1.0) for head in dict.fromkeys(self.section_of.values())}
        self.squares = {node: problem.variables("pu²", network.min_pu**2, network.max_pu**2) for node in feeder.nodes()}
        self._span = network.max_pu**2 - network.min_pu**2
        self._supplies: dict[str, Terms] = defaultdict(list)
        self._net_kw: dict[Node, Terms] = defaultdict(list)
        self._net_kvar: dict[Node, Terms] = defaultdict(list)

        self.closed: dict[str, Terms] = {}
        self.roots: dict[str, Block] = {}
        self.controlled: dict[str, Block] = {}
        for branch in feeder.branches:
            if branch.name not in file.outage.faults:
                self._add_branch(branch)
        self.generated = {generator.name: self._add_generator(generator) for generator in file.generator}
        self.shed = [self._add_demand(demand) for demand in demands]
        self.capacitors = {capacitor.name: self._add_capacitor(capacitor) for capacitor in feeder.capacitors}
        for head, live in self.live.items():
            problem.equate("section", [(live, -1.0, 0), *self._supplies[head]])
        for terms in (*self._net_kw.values(), *self._net_kvar.values()):
            problem.equate("balance", terms)
        self.control_count = problem.constrain("count", [(b, 1.0, 0) for b in self.controlled.values()], single=True)

    def _binary(self, name: str, single: bool = False) -> Block:
        self.binaries.append(self.problem.variables(name, high=1.0, single=single))
        return self.binaries[-1]

    def _supply(self, head: str, phases: set[int]) -> Block:
        """One way to make a section live, which must bring all of its phases. Once taken, it stays."""
        taken = self._binary("supply")
        taken.high = float(phases >= self.feeder.phases[head])
        self.problem.constrain("stays", [(taken, 1.0, 0), (taken, -1.0, 1)], low=0.0)
        self._supplies[head].append((taken, 1.0, 0))
        return taken

    def _within(self, terms: Terms, gate: Terms, low: float | np.ndarray, high: float | np.ndarray) -> None:
        """`low * gate <= terms <= high * gate`."""
        for edge, bounds in ((low, (0.0, math.inf)), (high, (-math.inf, 0.0))):
            self.problem.constrain("gated", terms + [(b, -edge * c, lag) for b, c, lag in gate], *bounds)

    def _hold(self, terms: Terms, value: float, gate: Terms) -> None:
        """Squared voltages in `terms` come to `value` while `gate` is 1, and are free while it is 0."""
        for sign in (1.0, -1.0):
            signed: Terms = [(block, sign * coefficient, lag) for block, coefficient, lag in terms]
            gated: Terms = [(block, self._span, lag) for block, _, lag in gate]
            self.problem.constrain("held", signed + gated, high=sign * value + self._span)

    def _add_branch(self, branch: Branch) -> None:
        problem = self.problem
        side_kva = _INSCRIBED * (branch.limit_a or self.file.feeder.limit_a) * self.feeder.phase_kv[branch.end]
        kw, kvar = ([problem.variables(name, -side_kva, side_kva) for _ in branch.phases] for name in ("kw", "kvar"))
        closed = self._add_switch(branch)
        drops = drop_per_kva(self.feeder, branch)
        for row, phase in enumerate(branch.phases):
            for net, flow in ((self._net_kw, kw[row]), (self._net_kvar, kvar[row])):
                net[branch.start, phase].append((flow, -1.0, 0))
                net[branch.end, phase].append((flow, 1.0, 0))
                if closed:
                    self._within([(flow, 1.0, 0)], closed, -side_kva, side_kva)
            for sign in (1.0, -1.0):
                terms: Terms = [(kw[row], math.sqrt(0.5), 0), (kvar[row], sign * math.sqrt(0.5), 0)]
                problem.constrain("rating", terms, -side_kva, side_kva)
            # Power may now flow backwards, so regulators are bypassed.
            terms = [(self.squares[branch.end, phase], 1.0, 0), (self.squares[branch.start, phase], -1.0, 0)]
            terms += [(flow, drop.real, 0) for flow, drop in zip(kw, drops[row], strict=True)]
            terms += [(flow, drop.imag, 0) for flow, drop in zip(kvar, drops[row], strict=True)]
            if closed:
                self._hold(terms, 0.0, closed)
            else:
                problem.equate("drop", terms)

    def _add_switch(self, branch: Branch) -> Terms:
        """Whether it is closed, in either direction. Nothing for a branch inside a section."""
        near, far = self.section_of[branch.start], self.section_of[branch.end]
        if near == far:
            return []
        self.closed[branch.name] = []
        for feeding, fed in ((near, far), (far, near)):
            closed = self._supply(fed, set(branch.phases))
            self.closed[branch.name].append((closed, 1.0, 0))
            self.problem.constrain("sequence", [(closed, 1.0, 0), (self.live[feeding], -1.0, 1)], high=0.0)
        self.problem.constrain("one way", self.closed[branch.name], high=1.0)
        return self.closed[branch.name]

    def _add_generator(self, generator: Generator) -> Terms:
        """Unless it starts an island, it runs from the step after its bus comes alive. Each phase has its share."""
        problem, head, phases = self.problem, self.section_of[generator.bus], self.feeder.phases[generator.bus]
        running = problem.variables("running", high=1.0)
        ready: Terms = [(running, 1.0, 0), (self.live[head], -1.0, 1)]
        if generator.black_start:
            root = self.roots[generator.name] = self._supply(head, phases)
            ready.append((root, -1.0, 0))
            for phase in phases:
                self._hold([(self.squares[generator.bus, phase], 1.0, 0)], generator.voltage_pu**2, [(root, 1.0, 0)])
        problem.constrain("cranking", ready, high=0.0)
        ranges = ((self._net_kw, 0.0, generator.max_kw), (self._net_kvar, generator.min_kvar, generator.max_kvar))
        for phase in sorted(phases):
            for net, low, high in ranges:
                output: Terms = [(problem.variables("output", low / len(phases), high / len(phases)), 1.0, 0)]
                self._within(output, [(running, 1.0, 0)], low / len(phases), high / len(phases))
                net[generator.bus, phase] += output
        return [self._net_kw[generator.bus, phase][-1] for phase in sorted(phases)]

    def _add_demand(self, demand: Demand) -> Block:
        """A live load is allowed its most, plus cold-load pickup, less what its homes shed if the bus is controlled."""
        problem, load, outage = self.problem, demand.load, self.file.outage
        live, flexible_kw = self.live[self.section_of[load.bus]], demand.most_kw - demand.least_kw
        worth = problem.hours * (outage.priority or {}).get(load.bus, 1.0)
        live.cost = live.cost - worth * demand.expected_kw
        if load.bus not in self.controlled:
            self.controlled[load.bus] = self._binary("controlled", single=True)
            self.controlled[load.bus].cost = _CONTROL_COST_KWH
        shed = problem.variables("shed", high=flexible_kw, cost=worth * _MARGIN_WORTH)
        # The margin for forecast error takes up capacity, but is no energy restored: it is shed first.
        lost = problem.variables("lost", cost=worth)
        margin_kw = demand.most_kw - demand.expected_kw
        problem.constrain("lost", [(shed, 1.0, 0), (live, -margin_kw, 0), (lost, -1.0, 0)], high=0.0)
        for gate in (live, self.controlled[load.bus]):
            problem.constrain("flexible", [(shed, 1.0, 0), (gate, -flexible_kw, 0)], high=0.0)
        drawn: Terms = [(live, demand.most_kw, 0), (shed, -1.0, 0)]
        # The pickup after a load comes alive is a sum of steps in `live`, each a lag later.
        rises = np.diff([0.0, *outage.cold_load_pickup, 0.0])
        drawn += [(live, demand.expected_kw * rise, lag) for lag, rise in enumerate(rises)]
        for phase, kva in load.kva.items():
            for net, share in ((self._net_kw, kva.real / load.kw), (self._net_kvar, kva.imag / load.kw)):
                net[load.bus, phase] += [(block, -share * coefficient, lag) for block, coefficient, lag in drawn]
        return shed

    def _add_capacitor(self, capacitor: Shunt) -> Block:
        on = self._binary("capacitor")
        live = self.live[self.section_of[capacitor.bus]]
        self.problem.constrain("capacitor", [(on, 1.0, 0), (live, -1.0, 0)], high=0.0)
        for phase, kva in capacitor.kva.items():
            self._net_kw[capacitor.bus, phase].append((on, -kva.real, 0))
            self._net_kvar[capacitor.bus, phase].append((on, -kva.imag, 0))
        return on
