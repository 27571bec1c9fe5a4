"""A fleet in which each member's whole controller runs, at its own tick and against imperfect equipment."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

from drivers.errors import InputError
from edge.core.plan.planner import PLANNED_POLICIES
from edge.site.community import Community
from sim.backtest.live import LiveBacktest
from sim.fleet.community import Member
from sim.fleet.street import Street
from sim.fleet.transport import Memory
from sim.live.broker import MemoryBroker
from sim.live.simulation import quietly
from sim.live.street import step_together

_SLACK_KW = 0.1  # for each member's meter and devices


class LiveStreet(Street):
    """Its messages pass through a broker in memory, and are counted in the transport that it is given."""

    backtest = LiveBacktest

    def __init__(self, table: Community, members: Sequence[Member], policy: str, from_s: int | None = None) -> None:
        for member in members:
            if member.site.control.tick_seconds != members[0].site.control.tick_seconds:
                raise InputError(f"--live needs one tick_seconds, but {member.name}'s differs from {members[0].name}'s")
        super().__init__(table, members, policy, from_s)
        self._tests = [home.test for home in self.homes if isinstance(home.test, LiveBacktest)]
        self._over_s = self._longest_over_s = 0.0

    def run(self, transport: Memory | None, after_row: Callable[[int], object] = lambda row: None) -> "LiveStreet":
        self.together = transport is not None
        self.transport, broker = transport if self.policy in PLANNED_POLICIES else None, MemoryBroker()
        with quietly(), contextlib.ExitStack() as running:
            for home, test in zip(self.homes, self._tests, strict=True):
                simulation = running.enter_context(test.simulation)
                if self.transport:
                    simulation.join(home.peer.table, broker)
                    assert simulation.neighbours
                    home.peer = simulation.neighbours.peer
            for row in self.rows:
                self._run_row(row)
                after_row(row)
        if self.transport:
            self.transport.messages, self.transport.bytes = broker.messages, broker.bytes
        return self

    def _run_row(self, row: int) -> None:
        tests, simulations = self._tests, [test.simulation for test in self._tests]
        for test in tests:
            test.begin_row(row)
        for _ in range(tests[0].ticks_a_row):
            for test in tests:
                test.before_tick()
            step_together(simulations)
            for test in tests:
                test.after_tick()
            self._watch_feeder(sum(test.house.grid_kw for test in tests), simulations[0].tick_s)
        for test in tests:
            test.end_row()

    def _watch_feeder(self, kw: float, tick_s: float) -> None:
        limit_kw = self.table.import_limit_kw if kw > 0 else self.table.export_limit_kw
        over = limit_kw is not None and abs(kw) > limit_kw + _SLACK_KW * len(self.homes)
        self._over_s = self._over_s + tick_s if over else 0.0
        self._longest_over_s = max(self._longest_over_s, self._over_s)

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"longest_over_limit_s": self._longest_over_s}
