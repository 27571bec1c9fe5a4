"""A home's side of a session: it answers calls, gives up what it is asked to, and takes what it is granted."""

from edge.core.peers.member.claims import Claims
from edge.core.peers.member.follower import Follower
from edge.core.peers.member.pleas import Pleas
from edge.core.peers.messages import WATTS
from edge.core.peers.shares import Holding, tightest_w
from edge.core.tick.limits import Cap
from solvers.arrays import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from edge.core.peers.agreement import Agreement
    from edge.core.peers.collector.census import Census
    from edge.core.peers.curve import Curve
    from edge.core.peers.member.bidder import Bidder
    from edge.core.peers.member.standing import Standing
    from edge.core.peers.messages import Message
    from edge.core.plan.handover import Plan

CAP_SOURCE = "community"
_CAP_S = 86400


class Member(Follower):
    """Solving is left to `step`, so that a burst of calls costs one solve."""

    def __init__(self, agreement: "Agreement", census: "Census") -> None:
        super().__init__()
        self.agreement, self.census, self.slots = agreement, census, agreement.slots
        self.holding = Holding(0, agreement.founders_w())
        self.claims = Claims(self.slots)
        self.sessions = 0  # that this member has finished
        self.rounds = 0  # of the last
        self.crowded = False  # a limit binds in the slot last agreed
        self._pleas = Pleas()
        self._agreed: tuple[int, float] = (-2, 0.0)  # its slot, and this member's aim in it
        self._plan: Plan | None = None
        self._free = False  # the plan in force was made with no regard to the community

    def join(self, slot: int) -> None:
        super().join(slot)
        self._share: Message | None = None  # until it is planned for
        self._served: Bidder | None = None  # the bidder behind `_sent`
        self._called_ms: int | None = None
        self.wants_request = False  # a session has begun, and what the bidder knows is old

    def settled(self) -> bool:
        return self._granted and self._served is self.bidder and not self._share

    def last_price(self) -> "tuple[Curve, float] | None":
        memory = self.bidder.memory if self.bidder else None
        return (memory.price, memory.rho) if memory else None

    def in_agreement(self, slot: int) -> bool:
        """False once a whole slot has passed without a session."""
        return 0 <= slot - self._agreed[0] <= 1

    def begin(self, bidder: "Bidder") -> "Plan | None":
        self.bidder, self._plan, self._free = bidder, None, False
        if not self.in_agreement(bidder.edges[0]):
            return bidder.plan_alone(*self._allowed_kw(self.holding.seen_from(self.holding.slot + 2)))
        if bidder.binds() or self.claims.turns_kw:
            return bidder.plan_together(None, {}, self.claims.room_kw) or self._plan_freely(bidder)
        return self._plan_freely(bidder)

    def _plan_freely(self, bidder: "Bidder") -> "Plan | None":
        """Where the agreement does not bind, a home plans better alone: it can weigh its forecast's errors."""
        self._free = True
        return bidder.plan_alone(INFINITY, INFINITY)

    def watch(self, time_s: int, standing: "Standing") -> bool:
        """Take in the last tick, and plead if the home is over its share. True asks for a new request."""
        if self.bidder is None:
            return False
        self.bidder.standing, cap = standing, self.cap(time_s)
        if not self.in_agreement(self.slots.index(time_s)):
            return False
        if self._pleas.over(time_s, standing, cap):
            self.plead()
        unused = not self.islanded and self._pleas.can_give_back(time_s, standing, cap, self._agreed)
        return self.claims.outdated(time_s, standing, cap.import_kw) or unused

    def _lower(self, share: "Message") -> None:
        """No share is taken that would draw on a battery's reserve, and the safe share never turns negative."""
        largest_w = round(self.agreement.table.largest_kw * WATTS)
        least_w = round(self._served.least_kw * WATTS) if self._served else 0
        floors_w = [min(least_w, 0), -largest_w, -largest_w, -largest_w, 0, 0] * len(self.agreement.tiers_w)
        held_w = self.holding.seen_from(self._slot)
        kept_w = [min(held, max(due, floor)) for held, due, floor in zip(held_w, share["held"], floors_w)]
        self.holding, self._share = Holding(self._slot, kept_w), share
        self.rounds, self._agreed = share["round"], (self._slot, share["aim"] / WATTS)
        self._send({"kind": "keep", "round": share["round"], "held": kept_w})

    def _raise(self, grant: "Message") -> None:
        self.holding = Holding(self._slot, [max(pair) for pair in zip(self.holding.watts, grant["held"])])
        self.census.size, self.sessions = grant["size"], self.sessions + 1

    def _awaits_request(self, now_ms: int, bidder: "Bidder") -> bool:
        table, self._called_ms = self.agreement.table, self._called_ms or now_ms
        old = not self._sent and now_ms // 1000 - bidder.request.time_s > table.deadline_seconds
        self.wants_request = old and now_ms - self._called_ms < table.patience_seconds * 500
        return self.wants_request

    def step(self, now_ms: int) -> "list[Message]":
        bidder, claims = self.bidder, self.claims
        if bidder and self._call and self.ready_for(self._slot) and not self._awaits_request(now_ms, bidder):
            call, self._call, self._served = self._call, None, bidder
            offer = bidder.offer(call, claims)
            offer["kind"], offer["round"], offer["held"] = "offer", call["round"], self.holding.seen_from(self._slot)
            self._send(offer)
        if bidder and self._share:
            claims.judged(now_ms // 1000, self._share.get("turns", []), self._share.get("room"))
            if bidder is self._served and (bidder.binds() or claims.turns_kw):
                self._plan, self._free = bidder.plan_together(self._agreed[1], claims.turns_kw, claims.room_kw), False
            elif bidder is self._served and not self._free:
                self._plan = self._plan_freely(bidder)
            self._share, self.crowded = None, bidder.crowded()
        return super().step(now_ms)

    def take_plan(self) -> "Plan | None":
        plan, self._plan = self._plan, None
        return plan

    def cap(self, time_s: int) -> Cap:
        """This home's share now, for the guard."""
        slot, (agreed_slot, aim_kw) = self.slots.index(time_s), self._agreed
        import_kw, export_kw = self._allowed_kw(self.holding.seen_from(slot))
        if self.agreement.table.connection:
            import_kw = export_kw = INFINITY
        elif self.islanded and slot == agreed_slot:
            import_kw, export_kw = aim_kw, -aim_kw
        return Cap(time_s + _CAP_S, import_kw, export_kw, planned=False)

    def _allowed_kw(self, held_w: "list[int]") -> "list[float]":
        return [tightest_w(held_w, self.agreement.tiers_w, column) / WATTS for column in (0, 1)]


class LiveShare(Cap):
    """A member's cap as of each moment that it is read. It falls to the safe share though all else has stopped."""

    planned = False

    def __init__(self, member: Member, now_s: "Callable[[], float]") -> None:
        self.member, self._now_s = member, now_s

    def __getattr__(self, name: str) -> "Any":
        return getattr(self.member.cap(int(self._now_s())), name)
