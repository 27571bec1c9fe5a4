"""One home in the protocol: always a member, and the collector when its turn comes."""

from edge.core.peers import messages
from edge.core.peers.agreement import Agreement
from edge.core.peers.collector.census import Census
from edge.core.peers.member.bidder import Bidder
from edge.core.peers.member.member import Member
from edge.core.peers.seat import Seat
from edge.core.peers.shares import WIDTH, Holding

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from edge.core.bill.calendar import Calendar
    from edge.core.peers.member.standing import Standing
    from edge.core.plan.handover import Plan, Request
    from edge.core.plan.planner import Planner
    from edge.core.plan.slots import Slots
    from edge.site import Site
    from edge.site.community import Community


class Peer(Seat):
    """Give it each request through `plan` and each message through `hear`, and call `post` often.

    After that, put `member.cap` in force and adopt any `member.take_plan()`, and only then send the messages.
    `name` and `community` must each be one topic level.
    """

    member: Member

    def __init__(
        self, name: str, table: "Community", site: "Site", calendar: "Calendar", slots: "Slots", community: str = ""
    ) -> None:
        agreement, census = Agreement(table, site, calendar, slots), Census(table.homes or 0, table.forget_hours)
        super().__init__(name, community or table.name, agreement, census, Member(agreement, census))

    def plan(self, planner: "Planner", request: "Request", standing: "Standing") -> "Plan | None":
        """Takes the place of `Planner.plan`. The plan serves until the neighbours have agreed on a better one."""
        planner.learn(request)
        memory = self.member.bidder.memory if self.member.bidder else None
        return self.member.begin(Bidder(self.agreement, planner, request, standing, memory))

    def seats(self) -> "list[Seat]":
        """Its own, and one in the tier above each that it collects for."""
        seats: list[Seat] = [self]
        while seats[-1].above:
            seats.append(seats[-1].above)
        return seats

    def topics(self, tiers: "int | None" = None) -> "list[str]":
        """What to subscribe to for the lowest `tiers`; by default for those in which it has a seat."""
        names = [self.name, self.community] + [tier.name for tier in self.agreement.above]
        pairs = list(zip(names[1:], names))[: tiers or len(self.seats())]
        return [topic for community, name in pairs for topic in messages.subscriptions(community, name)]

    def hear(self, now_ms: int, topic: str, payload: bytes) -> None:
        for seat in self.seats():
            if seat.community == messages.community_of(topic):
                seat.receive(now_ms, messages.sender_of(topic), payload)

    def post(self, now_ms: int) -> "list[tuple[str, bytes]]":
        """The topics and payloads to publish. Answers go up through the seats, and then calls come down."""
        seats = self.seats()
        return [
            (messages.topic(seat.community, seat.name, recipient), payload)
            for seat in seats + seats[::-1][1:]
            for recipient, payload in seat.step(now_ms)
        ]

    def save(self) -> "dict[str, Any]":
        """What must outlive a restart: without it a home would take back what it has lent."""
        holding = self.member.holding
        return {
            "v": messages.VERSION,
            "community": self.table.name,
            "slot_s": self.slots.start_s(holding.slot),
            "held": holding.watts[:WIDTH],
            "above": {
                tier.name: holding.watts[WIDTH * (level + 1) : WIDTH * (level + 2)]
                for level, tier in enumerate(self.agreement.above)
            },
            "size": self.census.size,
            "peaks": [[number, period, peak_w] for number, (period, peak_w) in self._peaks.items()],
        }

    def restore(self, saved: "dict[str, Any]") -> None:
        """Raises ValueError, KeyError or TypeError for anything but what `save` gave."""
        if saved["v"] != messages.VERSION or len(saved["held"]) != WIDTH:
            raise ValueError("not in this version's format")
        if saved["community"] != self.table.name:
            return
        held_w, above, founders_w = list(saved["held"]), dict(saved.get("above", {})), self.agreement.founders_w()
        for tier in self.agreement.above:
            held_w += above.get(tier.name, founders_w[len(held_w) : len(held_w) + WIDTH])
        if len(held_w) != len(founders_w):
            raise ValueError("not in this version's format")
        holding = Holding(self.slots.index(int(saved["slot_s"])), [int(watts) for watts in held_w])
        peaks = {int(number): (int(period), int(peak_w)) for number, period, peak_w in saved["peaks"]}
        self.census.size, self.member.holding, self._peaks = int(saved["size"]), holding, peaks
