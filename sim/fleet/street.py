"""Backtests of several homes, row by row, with a peer in each."""

import dataclasses
import statistics
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.mqtt.link import topic_level
from edge.core.peers.member.member import CAP_SOURCE
from edge.core.peers.member.pleas import SLACK_KW
from edge.core.peers.member.standing import Standing
from edge.core.peers.peer import Peer
from edge.core.plan.handover import Request
from edge.core.plan.planner import PLANNED_POLICIES
from edge.site.community import Community
from sim.backtest.rows import Backtest
from sim.fleet.bills import bills, require_one_tariff
from sim.fleet.community import Member
from sim.fleet.transport import Memory

_ORACLE_MARGIN = 0.005  # its forecasts cannot be wrong, but the rounds stop short of exactness
_ROUNDING_KW = 0.002  # shares are in whole watts


class Home:
    """One member's backtest and its peer."""

    def __init__(
        self, table: Community, member: Member, policy: str, from_s: int | None, backtest: type[Backtest] = Backtest
    ) -> None:
        self.name = topic_level(member.name)
        self.test = test = backtest(member.site, member.history, policy, from_s, member.sessions)
        table = dataclasses.replace(table, connection=member.connection)
        if policy == "oracle":
            table = dataclasses.replace(table, margin=_ORACLE_MARGIN)
        self.peer = Peer(self.name, table, member.site, test.calendar, test.controller.slots)
        if policy == "oracle":  # past the data lies an invented day, for whose limits it should not save up
            self.peer.agreement.last_slot = test.controller.slots.index(test.time_s(test.rows[-1]))
        self.skew_ms = 0  # of its clock, as the peer sees it

    def plan(self, request: Request | None) -> None:
        """Without a request of its own, it plans because a neighbour does."""
        controller = self.test.controller
        if request is None:
            controller.replan()
            request = controller.request()
        if request:
            self.test.adopt(self.peer.plan(self.test.planner, request, Standing(controller)))

    def act(self, row: int) -> None:
        controller, time_s = self.test.controller, self.test.time_s(row)
        controller.adopt(self.peer.member.take_plan())
        cap = controller.caps[CAP_SOURCE] = self.peer.member.cap(time_s)
        self.test.act(row)
        if Standing(controller).excess_kw(cap.import_kw, cap.export_kw) > SLACK_KW:
            controller.replan()


def fitted(table: Community, members: Sequence[Member]) -> Community:
    """The community's table with what its file need not say: all members found it, and all fit in it."""
    grids = [member.site.grid for member in members]
    largest_kw = max(table.largest_kw, *(max(grid.import_limit_kw, grid.export_limit_kw) for grid in grids))
    return dataclasses.replace(table, homes=table.homes or len(members), largest_kw=largest_kw)


class Street:
    """Without a transport, or under a policy that makes no plans, each home runs on its own."""

    backtest = Backtest

    def __init__(self, table: Community, members: Sequence[Member], policy: str, from_s: int | None = None) -> None:
        self.table, self.policy = fitted(table, members), policy
        self.homes = [Home(self.table, member, policy, from_s, self.backtest) for member in members]
        self.names = [home.name for home in self.homes]
        self.rows = self.homes[0].test.rows
        self.transport: Memory | None = None
        self.together = False  # billed under the agreement
        slots = [(home.peer.slots.length_s, home.peer.slots.phase_s) for home in self.homes]
        for member, own in zip(members, slots, strict=True):
            if own != slots[0]:
                raise InputError(f"members need the same slots, but {member.name}'s differ from {members[0].name}'s")
        if table.shared_bill or table.market:
            require_one_tariff([home.test for home in self.homes])

    def run(self, transport: Memory | None, after_row: Callable[[int], object] = lambda row: None) -> "Street":
        self.together = transport is not None
        self.transport = transport if self.policy in PLANNED_POLICIES else None
        for row in self.rows:
            if self.transport:
                self.take(row, self.transport)
            else:
                for test in (home.test for home in self.homes):
                    if request := test.observe(row):
                        test.adopt(test.planner.plan(request))
                    test.act(row)
            after_row(row)
        return self

    def take(self, row: int, transport: Memory) -> None:
        requests = [home.test.observe(row) for home in self.homes]
        if any(requests):
            for home, request in zip(self.homes, requests, strict=True):
                home.plan(request)
            self.bargain(self.homes[0].test.time_s(row) * 1000, transport)
        for home in self.homes:
            home.act(row)

    def bargain(self, now_ms: int, transport: Memory) -> int:
        """Until all have agreed or their time is up; returns that time. The clock moves only while nothing is said."""
        homes, table = {home.name: home for home in self.homes}, self.table
        allowed_s = min(table.deadline_seconds + 8 * table.patience_seconds, self.homes[0].peer.slots.length_s - 1)
        until_ms = now_ms + round(allowed_s * 1000)
        while now_ms < until_ms and not all(home.peer.member.settled() for home in self.homes):
            for home in self.homes:
                for recipient, payload in home.peer.step(now_ms + home.skew_ms):
                    transport.send(home.name, recipient, payload)
            deliveries = transport.deliver()
            for recipient, sender, payload in deliveries:
                homes[recipient].peer.receive(now_ms + homes[recipient].skew_ms, sender, payload)
            now_ms += 1 if deliveries else round(table.patience_seconds * 1000 / 16)
        return now_ms

    @property
    def rounds(self) -> list[int]:
        """Of each session."""
        return [rounds for home in self.homes for rounds in Counter(home.peer.led).elements()]

    def feeder_kw(self) -> np.ndarray:
        return np.sum([home.test.trace()["grid_kw"] for home in self.homes], axis=0)

    def summary(self) -> dict[str, Any]:
        tests, table, feeder_kw = [home.test for home in self.homes], self.table, self.feeder_kw()
        hours = tests[0].history.step_s / 3600
        over_kw = np.zeros(len(feeder_kw))
        for sign, limit_kw in ((1, table.import_limit_kw), (-1, table.export_limit_kw)):
            if limit_kw is not None:
                over_kw = np.maximum(over_kw, sign * feeder_kw - limit_kw)
        dropped: Counter[str] = Counter()
        for home in self.homes:
            dropped.update(home.peer.dropped)
        return {
            **bills(table, tests, pooled=self.together),
            "days": len(feeder_kw) * hours / 24,
            "stored_kwh": sum(test.plant.stored_kwh() for test in tests),
            "peak_import_kw": float(max(feeder_kw.max(), 0)),
            "peak_export_kw": float(max(-feeder_kw.min(), 0)),
            "hours_over_limit": float(np.sum(over_kw > _ROUNDING_KW * len(tests)) * hours),
            "kwh_over_limit": float(over_kw.sum() * hours),
            "rounds_median": statistics.median(self.rounds or [0]),
            "rounds_most": max(self.rounds, default=0),
            "sessions": len(self.rounds),
            "sessions_unconverged": sum(home.peer.unconverged for home in self.homes),
            "messages": self.transport.messages if self.transport else 0,
            "message_bytes": self.transport.bytes if self.transport else 0,
            "messages_dropped": dropped.total(),
        }
