"""One session of a collector: rounds of calls and offers, then shares, lowered before any is raised."""

from edge.core.peers import shares
from edge.core.peers.collector.division import allotted, total
from edge.core.peers.collector.turns import best_room_w, claims_in
from edge.core.peers.curve import edges_from
from edge.core.peers.messages import MAX_MEMBERS, MAX_ROUNDS, MILLIONTHS, WATTS, Dropped, real, whole
from solvers.arrays import INFINITY, np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from edge.core.peers.agreement import Agreement
    from edge.core.peers.collector.census import Census
    from edge.core.peers.messages import Letter, Message
    from solvers.admm import Coordinator
    from solvers.arrays import Array

_REMINDERS = 8  # within the patience


def call_numbers(coordinator: "Coordinator") -> "Message":
    return {
        "kind": "call",
        "round": coordinator.round,
        "rho": max(round(coordinator.rho * MILLIONTHS), 1),
        "price": whole(coordinator.price, MILLIONTHS),
        "shift": whole(coordinator.shift, MILLIONTHS),
    }


class Session:
    """`news` has the fields that every call repeats. Messages leave `step` without their envelope."""

    relayed = False  # its rounds are those of the tier above

    def __init__(
        self, agreement: "Agreement", census: "Census", coordinator: "Coordinator", news: "Message", now_ms: int
    ) -> None:
        self.agreement, self.census, self.coordinator, self._news = agreement, census, coordinator, news
        table = agreement.table
        self._patience_ms = round(table.patience_seconds * 1000) * (1 + 2 * agreement.level)  # it outwaits those below
        self._deadline_ms = now_ms + round(min(table.deadline_seconds, agreement.slots.length_s / 2) * 1000)
        self.opened_ms = self._heard_ms = self._reminded_ms = now_ms
        self._slot = agreement.slots.index(now_ms // 1000)
        self.stage = "offer"  # what it waits for: "offer", "keep", or nothing
        self.round, self.heard, self.converged, self.flow_kw = 1, 0, False, 0.0
        self.hasty = bool(news.get("hasty"))  # it ends before the rounds agree
        self.cramped = False  # the members cannot keep within what they hold of the tiers above
        self._everyone = self._alone = self._hurried = False
        self._summed: Message = {}
        self._asked: dict[str, Message] = {}  # what each awaited member was sent
        self._answers: dict[str, Message] = {}
        self._offers: dict[str, Message] = {}
        self._grants: dict[str, Message] = {}
        self._pools_w: list[int] = []
        self._outbox: list[Letter] = []
        self._call(census.names)

    def receive(self, now_ms: int, sender: str, message: "Message") -> None:
        kind = message["kind"]
        if kind == "keep" and message.get("by") != self._offers.get(sender, message).get("by"):
            raise Dropped("late")
        if len(message["held"]) != shares.WIDTH * len(self.agreement.tiers_w):
            raise Dropped("malformed")
        if kind == "keep" and sender in self._grants:
            self._outbox.append((sender, self._grants[sender]))
            raise Dropped("repeated")
        if kind != self.stage or message["round"] != self.round or (kind == "keep" and sender not in self._asked):
            raise Dropped("late")
        if sender in self._answers:
            raise Dropped("repeated")
        if kind == "offer":
            self._check(message)
        self._answers[sender], self._heard_ms = message, now_ms

    def _check(self, offer: "Message") -> None:
        if len(self._answers) >= MAX_MEMBERS:
            raise Dropped("crowded")
        if len(offer["flow"]) != len(self._news["steps"]) or offer["now"] != sorted(offer["now"]):
            raise Dropped("malformed")
        if self.agreement.level == 0 and offer.get("homes", 1) != 1:
            raise Dropped("absurd")
        largest_kw = self.agreement.table.largest_kw * offer.get("homes", 1)
        flows_w = offer["flow"] + offer["now"] + [offer.get("resting", 0)]
        flows_w += [w for claim in claims_in(offer) for w in claim[1:]]
        if max(max(flows_w), -min(flows_w), (offer["weight"] - 1) * WATTS) > largest_kw * WATTS + 1:
            raise Dropped("absurd")

    def hurry(self, now_ms: int) -> None:
        """A member needs room, so the rounds must end soon."""
        self._hurried, self._deadline_ms = True, min(self._deadline_ms, now_ms + self._patience_ms // 2)

    def step(self, now_ms: int) -> "list[Letter]":
        if self.stage in ("offer", "keep"):
            # Answers that trickle in must not hold a stage open for ever.
            overdue = now_ms >= self._deadline_ms + self._patience_ms * (1 if self.stage == "offer" else 2)
            if self._complete() or overdue or now_ms - self._heard_ms >= self._patience_ms:
                self._heard_ms = now_ms
                self._end_round(now_ms) if self.stage == "offer" else self._after_keeps()
            elif now_ms - max(self._heard_ms, self._reminded_ms) >= self._patience_ms // _REMINDERS:
                self._remind(now_ms)
        outbox, self._outbox = self._outbox, []
        return outbox

    def _complete(self) -> bool:
        if len(self._answers) < len(self._asked) or any(name not in self._answers for name in self._asked):
            return False
        return not self._seeking()

    def _seeking(self) -> bool:
        """A first round also waits for members whose names this collector has yet to learn."""
        if self.stage != "offer" or self.round > 1 or (self.hasty and self._asked):
            return False
        return not 0 < self.census.size <= len(self._answers)

    def _remind(self, now_ms: int) -> None:
        self._reminded_ms = now_ms
        if self._seeking() and not self._asked:
            self._outbox.append((None, self._last_call))
        self._outbox += [letter for letter in self._asked.items() if letter[0] not in self._answers]

    def _call(self, names: "Sequence[str]") -> None:
        call = call_numbers(self.coordinator)
        call.update(self._news)
        self._last_call, self._asked, self._answers = call, dict.fromkeys(names, call), {}
        self._outbox.append((None, call))

    def _end_round(self, now_ms: int) -> None:
        self._offers, cost = self._answers, self.coordinator.cost
        self.heard = len(self._offers)
        if not self.heard:
            self.stage = ""
            return
        offers = list(self._offers.values())
        self._summed = total(offers)
        self._everyone = self.census.everyone_in(self._offers) and all(offer.get("whole", 1) for offer in offers)
        held_w = self._summed["held"]
        own_w = shares.pools_w(held_w, self.agreement.limits_w, self._everyone)
        self._pools_w = own_w + held_w[shares.WIDTH :]
        cost.highest_kw, cost.lowest_kw = self._bound_kw(0), -self._bound_kw(1)
        self._after_round(now_ms)

    def _after_round(self, now_ms: int) -> None:
        summed = self._summed
        self.converged = self.coordinator.update(
            real(summed["flow"], WATTS), summed["weight"], summed["strain"] / MILLIONTHS, summed["gap"] / 1000
        )
        if self.converged or self.hasty or now_ms >= self._deadline_ms or self.round >= MAX_ROUNDS:
            self.hasty = self.hasty or self._hurried
            self._share()
        else:
            self._next_round(now_ms)

    def _next_round(self, now_ms: int) -> None:
        self.stage, self.round, self._heard_ms = "offer", self.round + 1, now_ms
        self._call(list(self._offers))

    def _bound_kw(self, way: int) -> "Array":
        """The most that those present may import (`way` 0) or export (1) in each step."""
        count = len(self._news["steps"])
        if self._news["islanded"] or self.agreement.limits_w[way] < 0:
            return np.full(count, 0.0 if self._news["islanded"] else INFINITY)
        edges, last_slot = edges_from(0, self._news["steps"]), self.agreement.last_slot - self._slot
        margin_w = self._pools_w[way + 4] * self.agreement.table.margin
        pools_kw = [(self._pools_w[way + 2 * min(edge, 2)] - margin_w * (edge > 0)) / WATTS for edge in edges[:-1]]
        return np.array([kw if edge <= last_slot else INFINITY for edge, kw in zip(edges, pools_kw)])

    def _share(self, room_above_w: "int | None" = None) -> None:
        names, tiers_w, islanded = sorted(self._offers), self.agreement.tiers_w, self._news["islanded"]
        offers = [self._offers[name] for name in names]
        high_w, out_w, next_w = (shares.tightest_w(self._pools_w, tiers_w, column) for column in range(3))
        low_w, high_w = (0.0, 0.0) if islanded else (-out_w, high_w)
        turn_pools_w = None if islanded or high_w == INFINITY else (high_w, next_w)
        if self.agreement.pooled:
            low_w = high_w = min(max(float(self.coordinator.agreed_kw[0]) * WATTS, low_w), high_w)
        due = allotted(offers, self._pools_w, (low_w, high_w), turn_pools_w)
        room_w = INFINITY if room_above_w is None else room_above_w
        if any("turns" in share for share in due):
            room_w = min(room_w, best_room_w(offers, shares.tightest_w(self._pools_w, tiers_w[:1], 0)))
        for offer, share in zip(offers, due):
            share["kind"], share["round"] = "share", self.round
            if "turns" in share and room_w < INFINITY:
                share["room"] = round(max(room_w, 0))
            if "by" in offer:
                share["for"] = offer["by"]
        in_w, out_w = (shares.tightest_w(self._pools_w[shares.WIDTH :], tiers_w[1:], way) for way in (0, 1))
        self.cramped = self._summed["now"][0] > in_w or -self._summed["now"][2] > out_w
        self.stage, self.flow_kw, self._answers = "keep", sum(share["aim"] for share in due) / WATTS, {}
        self._asked = dict(zip(names, due))
        self._outbox += self._asked.items()

    def _kept_w(self) -> "list[list[int]]":
        """A member that did not confirm its share is taken to hold all that it brought."""
        return [self._answers.get(name, self._offers[name])["held"] for name in sorted(self._offers)]

    def _after_keeps(self) -> None:
        self._grant()

    def _grant(self) -> None:
        names, kept_w = sorted(self._offers), self._kept_w()
        due_w = [self._asked[name]["held"] if name in self._answers else kept for name, kept in zip(names, kept_w)]
        columns = [shares.granted_w(*column) for column in zip(self._pools_w, zip(*kept_w), zip(*due_w))]
        for name, held_w in zip(names, zip(*columns)):
            if name in self._answers:
                self._grants[name] = {"kind": "grant", "round": self.round, "held": list(held_w)}
                if "by" in self._offers[name]:
                    self._grants[name]["for"] = self._offers[name]["by"]
        self.census.record(self._offers, self._grants, self._heard_ms)
        self.stage = ""
        self._outbox += self._grants.items()
