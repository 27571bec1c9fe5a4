"""A member's side of a session: it answers calls, gives up what it is asked to, and takes what it is granted."""

from edge.core.peers.messages import WATTS, Dropped
from edge.core.peers.shares import Holding
from edge.core.plan.handover import Cap
from solvers.arrays import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from edge.core.peers.agreement import Agreement
    from edge.core.peers.bidder import Bidder
    from edge.core.peers.census import Census
    from edge.core.peers.messages import Message
    from edge.core.plan.handover import Plan

_CAP_S = 86400  # a cap is replaced each slot; should that stall, the last one is better than none


class Member:
    """Solving is left to `step`, so that a burst of calls costs one solve."""

    def __init__(self, agreement: "Agreement", census: "Census") -> None:
        self.agreement, self.census, self.slots = agreement, census, agreement.slots
        homes = agreement.table.homes
        self.holding = Holding(0, [max(limit_w, 0) // homes if homes else 0 for limit_w in agreement.limits_w] * 3)
        self.bidder: Bidder | None = None
        self.islanded = False
        self.sessions = 0  # that this member has finished
        self.rounds = 0  # of the last
        self._agreed: tuple[int, float] = (-2, 0.0)  # its slot, and this member's aim in it
        self._plan: Plan | None = None
        self._free = False  # the plan in force was made with no regard to the community
        self._outbox: list[Message] = []
        self.join(0)

    def join(self, slot: int) -> None:
        self._slot = slot
        self._call: Message | None = None  # the latest, until it is answered
        self._share: Message | None = None  # until it is planned for
        self._sent: Message | None = None
        self._served: Bidder | None = None  # the bidder behind `_sent`
        self._granted = False
        self._outbox = []
        self._called_ms: int | None = None
        self.wants_request = False  # a session has begun, and what the bidder knows is old

    def ready_for(self, slot: int) -> bool:
        return self.bidder is not None and self.bidder.edges[0] == slot

    def settled(self) -> bool:
        """Whether the latest request has been through a whole session."""
        return self._granted and self._served is self.bidder and not self._share

    def in_agreement(self, slot: int) -> bool:
        """False once a whole slot has passed without a session."""
        return 0 <= slot - self._agreed[0] <= 1

    def begin(self, bidder: "Bidder") -> "Plan | None":
        self.bidder, self._plan, self._free = bidder, None, False
        if self.in_agreement(bidder.edges[0]):
            return bidder.plan_together() if bidder.binds() else self._plan_freely(bidder)
        import_kw, export_kw = self._allowed_kw(self.holding.watts[4:])
        return bidder.plan_alone(import_kw, export_kw)

    def _plan_freely(self, bidder: "Bidder") -> "Plan | None":
        """Where the agreement does not bind, a home plans better alone: it can weigh its forecast's errors."""
        self._free = True
        return bidder.plan_alone(INFINITY, INFINITY)

    def receive(self, slot: int, message: "Message") -> None:
        """A message of the session last joined."""
        kind, sent = message["kind"], self._sent
        if kind == "beat":
            self._hear_beat(message)
        elif self._slot < slot:
            raise Dropped("late")
        elif (
            sent
            and message["round"] == sent["round"]
            and (kind, sent["kind"]) in (("call", "offer"), ("share", "keep"))
        ):
            self._outbox = [sent]  # the answer was lost
            raise Dropped("repeated")
        elif kind == "call":
            latest = self._call or sent
            if latest and (latest["kind"] == "keep" or message["round"] <= latest["round"]):
                raise Dropped("repeated" if message["round"] == latest["round"] else "late")
            self._call, self.islanded = message, bool(message["islanded"])
        elif not sent or message["round"] != sent["round"] or (kind == "grant" and sent["kind"] != "keep"):
            raise Dropped("late")
        elif kind == "share":
            self._lower(message)
        else:
            self._raise(message)

    def _hear_beat(self, beat: "Message") -> None:
        if beat["busy"] or self.settled() or not self.bidder:
            return
        self._outbox = [{"kind": "ask"}]
        if self._sent and self._sent["kind"] == "keep" and not self._granted:
            self._outbox.insert(0, self._sent)  # perhaps only the grant was lost

    def _lower(self, share: "Message") -> None:
        """No share is taken that would draw on a battery's reserve, and the safe share never turns negative."""
        largest_w = round(self.agreement.table.largest_kw * WATTS)
        least_w = round(self._served.least_kw * WATTS) if self._served else 0
        floors_w = [min(least_w, 0), -largest_w, -largest_w, -largest_w, 0, 0]
        held_w = self.holding.seen_from(self._slot)
        kept_w = [min(held, max(due, floor)) for held, due, floor in zip(held_w, share["held"], floors_w)]
        self.holding, self._share, self._call = Holding(self._slot, kept_w), share, None
        self.rounds, self._agreed = share["round"], (self._slot, share["aim"] / WATTS)
        self._send({"kind": "keep", "round": share["round"], "held": kept_w})

    def _raise(self, grant: "Message") -> None:
        if self._granted:
            raise Dropped("repeated")
        self.holding = Holding(self._slot, [max(pair) for pair in zip(self.holding.watts, grant["held"])])
        self._granted, self.census.size, self.sessions = True, grant["size"], self.sessions + 1

    def _send(self, message: "Message") -> None:
        self._sent, self._outbox = message, [message]

    def _awaits_request(self, now_ms: int, bidder: "Bidder") -> bool:
        table, self._called_ms = self.agreement.table, self._called_ms or now_ms
        old = not self._sent and now_ms // 1000 - bidder.request.time_s > table.deadline_seconds
        self.wants_request = old and now_ms - self._called_ms < table.patience_seconds * 500
        return self.wants_request

    def step(self, now_ms: int) -> "list[Message]":
        """Messages for the collector."""
        bidder = self.bidder
        if bidder and self._call and self.ready_for(self._slot) and not self._awaits_request(now_ms, bidder):
            call, self._call, self._served = self._call, None, bidder
            offer = bidder.offer(call)
            offer["kind"], offer["round"], offer["held"] = "offer", call["round"], self.holding.seen_from(self._slot)
            self._send(offer)
        if bidder and self._share:
            if bidder is self._served and bidder.binds():
                self._plan, self._free = bidder.plan_together(self._agreed[1]), False
            elif bidder is self._served and not self._free:
                self._plan = self._plan_freely(bidder)
            self._share = None
        outbox, self._outbox = self._outbox, []
        return outbox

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
        return [INFINITY if limit_w < 0 else w / WATTS for limit_w, w in zip(self.agreement.limits_w, held_w)]
