"""A collector in the middle of a stack: to the tier above, its whole group is one member.

Each round above is one round below. The group answers with the flow that its own limit allows at the price above, and
then moves its own price by what the next call says. While its limit is slack, the rounds are those of one community.
"""

from edge.core.peers.collector.session import Session
from edge.core.peers.collector.turns import joint_claim
from edge.core.peers.curve import Curve, edges_from
from edge.core.peers.member.follower import Follower
from edge.core.peers.messages import MAX_ROUNDS, MILLIONTHS, WATTS, Dropped, real, whole
from edge.core.peers.shares import WIDTH, tightest_w
from solvers.admm import Coordinator, SharedCost, answer_towards
from solvers.arrays import clamp, np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.peers.member.bidder import Bidder
    from edge.core.peers.messages import Message
    from edge.core.peers.seat import Seat
    from solvers.arrays import Array

_NEWS = ("connection", "islanded", "steps", "peaks", "hasty", "takes_turns")


class Relay(Session):
    """Besides the stages of any session, it waits for the tier above: for a "call" or share, and for a "grant"."""

    relayed = True
    withheld = False  # only one home answered, whose schedule the sum would show
    answer: "Message | None" = None  # for the tier above, until it is taken
    _aim_kw: "Array" = None  # the group's, as the collector above counts it
    _pools_above_w: "list[int]"

    def _after_round(self, now_ms: int) -> None:
        coordinator, summed, offers = self.coordinator, self._summed, list(self._offers.values())
        if self.agreement.level == 0 and self.heard == 1 < self.census.size:
            self.withheld = True
            self.divide(now_ms, None)
            return
        flow_kw = real(summed["flow"], WATTS)
        allowed_kw = coordinator.allowed_kw(flow_kw, summed["weight"])
        offered_kw = allowed_kw if self._aim_kw is None else answer_towards(allowed_kw, self._aim_kw)
        own = [tightest_w(self._pools_w, self.agreement.tiers_w[:1], way) for way in (0, 1)]
        least_w, _, most_w = summed["now"]
        gap = coordinator.primal_residual(flow_kw - offered_kw, summed["weight"])
        self.answer = {
            "kind": "offer",
            "flow": whole(offered_kw, WATTS),
            "now": [round(clamp(clamp(w, -own[1], own[0]), least_w, most_w)) for w in summed["now"]],
            "held": summed["held"][WIDTH:],
            "weight": summed["weight"],
            "strain": summed["strain"],
            "gap": min(max(round(1000 * gap), summed["gap"]), 10**9),
            "homes": summed["homes"],
            "whole": int(self._everyone),
        }
        self.answer.update(joint_claim(offers, own[0]))
        self.stage, self._aim_kw = "call", allowed_kw

    def pass_on(self, now_ms: int, call: "Message") -> None:
        coordinator, summed = self.coordinator, self._summed
        coordinator.cost.buy = coordinator.cost.sell = real(call["price"], MILLIONTHS)
        coordinator.update(real(summed["flow"], WATTS), summed["weight"], 0.0)
        coordinator.set_rho(call["rho"] / MILLIONTHS)
        self._aim_kw = self._aim_kw + real(call["shift"], MILLIONTHS) * summed["weight"]
        self._next_round(now_ms)

    def divide(self, now_ms: int, share: "Message | None") -> None:
        """Without a share from above, the group divides what it brought."""
        self.converged, self._heard_ms, self._alone = share is not None, now_ms, share is None
        if share:
            self._pools_w = self._pools_w[:WIDTH] + share["held"]
        self._share(share.get("room") if share else None)

    def _after_keeps(self) -> None:
        """What only changes hands within the group is not given up."""
        kept_w = [sum(column) for column in zip(*self._kept_w())]
        bounds_w = zip(kept_w, self._pools_w, self._summed["held"])
        self._pools_above_w = [max(kept, min(due, brought)) for kept, due, brought in bounds_w][WIDTH:]
        if self._alone:
            self.finish(None)
        else:
            self.stage, self.answer = "grant", {"kind": "keep", "held": self._pools_above_w}

    def finish(self, grant: "Message | None") -> None:
        granted_w = grant["held"] if grant else self._pools_above_w
        self._pools_w = self._pools_w[:WIDTH] + [max(pair) for pair in zip(self._pools_above_w, granted_w)]
        self._grant()


class Delegate(Follower):
    """Speaks for the group whose collector's seat is `below`. A share is only for the delegate that `mark` names."""

    def __init__(self, below: "Seat", mark: int) -> None:
        self._below, self._mark = below, mark
        self._price: tuple[Curve, float] | None = None
        super().__init__()

    def join(self, slot: int) -> None:
        if getattr(self, "_relay", None) is self._below.session:
            self._below.session = None  # nothing more will come for it
        super().join(slot)
        self._relay: Relay | None = None
        self._round = self._idle_beats = 0  # the round above that the relay is serving
        self._word: Message | None = None  # a share or grant that is yet to be passed down

    def settled(self) -> bool:
        return (self._granted or bool(self._relay and self._relay.withheld)) and not self._below.asked

    def last_price(self) -> "tuple[Curve, float] | None":
        return self._price or self._below.member.last_price()

    def receive(self, slot: int, message: "Message") -> None:
        if message["kind"] in ("share", "grant") and message.get("for") != self._mark:
            raise Dropped("late")
        super().receive(slot, message)

    def _hear_idle_beat(self) -> None:
        self._idle_beats += 1
        if self._idle_beats > 1 or not (self._relay and self._relay.stage == "" and self._below.session is self._relay):
            super()._hear_idle_beat()

    def _lower(self, share: "Message") -> None:
        self._word = share

    def _raise(self, grant: "Message") -> None:
        self._word = grant

    def step(self, now_ms: int) -> "list[Message]":
        self.bidder, relay, word = self._below.member.bidder, self._relay, self._word
        self._word = None
        if relay is None:
            if self._call and self.bidder and self.ready_for(self._slot) and self._below.may_open(now_ms, self._slot):
                self._open(now_ms, self._call, self.bidder)
        elif relay is not self._below.session:
            self._call = None  # the group has moved on, and joins the next session
        elif relay.answer:
            answer, relay.answer = relay.answer, None
            answer["round"] = self._round
            if self._call and self._call["round"] == self._round:
                self._call = None
            self._send(answer)
        elif relay.stage == "call" and (word or self._idle_beats):
            relay.divide(now_ms, word)
        elif relay.stage == "call" and self._call and relay.round < MAX_ROUNDS:
            if len(self._call["price"]) == len(relay.coordinator.price):
                self._note(self._call)
                relay.pass_on(now_ms, self._call)
        elif relay.stage == "grant" and ((word and word["kind"] == "grant") or self._idle_beats > 1):
            relay.finish(word if word and word["kind"] == "grant" else None)  # the first beat may bring a lost grant
        return super().step(now_ms)

    def _note(self, call: "Message") -> None:
        curve = Curve(edges_from(self._slot, call["steps"]), real(call["price"], MILLIONTHS))
        self._round, self._price = call["round"], (curve, call["rho"] / MILLIONTHS)

    def _open(self, now_ms: int, call: "Message", bidder: "Bidder") -> None:
        below, edges = self._below, edges_from(self._slot, call["steps"])
        hours = np.array([step * below.slots.length_s / 3600 for step in call["steps"]])
        hours[0] = bidder.outlook.horizon.hours[0]
        cost = SharedCost(hours, bidder.outlook.price_scale)
        cost.buy = cost.sell = real(call["price"], MILLIONTHS)
        last = below.member.last_price()
        price = last[0].over(edges, below.slots.per_day) if last else cost.buy
        coordinator = Coordinator(cost, price, call["rho"] / MILLIONTHS)
        news = {name: call[name] for name in _NEWS if name in call}
        self._note(call)
        self._relay, self._idle_beats = Relay(below.agreement, below.census, coordinator, news, now_ms), 0
        below.take_lead(now_ms, self._relay)
