"""Backtests of streets under stacked collectors, row by row, in simulated time."""

from collections import Counter
from collections.abc import Mapping, Sequence

from edge.core.peers import messages
from edge.site.community import Community, Tier
from sim.fleet.bridges import Bridges, Delivery
from sim.fleet.community import Member
from sim.fleet.street import Home


class Stack:
    """Each street is its [community] table, with the tiers `above` it, and its members."""

    def __init__(self, streets: Sequence[tuple[Community, Sequence[Member]]], policy: str = "oracle") -> None:
        self.table = streets[0][0]
        self.paths = [(table.name, *(tier.name for tier in table.above)) for table, _ in streets]
        self.streets: Mapping[str, dict[str, Home]] = {
            table.name: {home.name: home for home in (Home(table, member, policy, None) for member in members)}
            for table, members in streets
        }
        self.heard_bytes = 0  # by all homes together
        self.now_ms = 0

    def homes(self) -> list[Home]:
        return [home for street in self.streets.values() for home in street.values()]

    def take(self, row: int, bridges: Bridges) -> None:
        self.plan(row)
        self.bargain(bridges)
        self.act(row)

    def plan(self, row: int) -> int:
        """Returns the time."""
        for home in self.homes():
            home.plan(home.test.observe(row))
            self.now_ms = max(self.now_ms, home.test.time_s(row) * 1000)
        return self.now_ms

    def act(self, row: int) -> None:
        for home in self.homes():
            home.act(row)

    def bargain(self, bridges: Bridges) -> None:
        """Until all have agreed or their time is up. The clock moves only while nothing is said."""
        table = self.table
        until_ms = self.now_ms + round(
            1000 * (table.deadline_seconds + 20 * table.patience_seconds * len(self.paths[0]))
        )
        deliveries: list[Delivery] | None = None
        while self.now_ms < until_ms:
            for letter in self.exchange(self.now_ms, deliveries):
                bridges.publish(*letter)
            deliveries = bridges.deliver() or None
            if not deliveries:
                if self.settled():
                    return
                self.now_ms += round(table.patience_seconds * 1000 / 16)

    def exchange(self, now_ms: int, deliveries: Sequence[Delivery] | None) -> list[Delivery]:
        """What the homes say on hearing these. Without any, all have their say."""
        self.now_ms = now_ms
        hearers = self.homes() if deliveries is None else (h for each in deliveries for h in self._hand_out(each))
        return [(home.peer.community, *letter) for home in dict.fromkeys(hearers) for letter in home.peer.post(now_ms)]

    def settled(self) -> bool:
        return all(seat.member.settled() for home in self.homes() for seat in home.peer.seats())

    def totals(self) -> Counter[str]:
        """The bytes heard so far, and the flow under each community in the last row."""
        totals: Counter[str] = Counter({"heard bytes": self.heard_bytes})
        for home in self.homes():
            tiers: list[Community | Tier] = [home.peer.table, *home.peer.table.above]
            totals.update({tier.name: home.test.plant.grid_kw for tier in tiers})
        return totals

    def rounds(self) -> int:
        return max(home.peer.member.rounds for home in self.homes())

    def _hand_out(self, delivery: Delivery) -> list[Home]:
        name, topic, payload = delivery
        street, recipient = self.streets[name], messages.recipient_of(topic)
        if messages.community_of(topic) != name:
            hearers = [home for home in street.values() if home.peer.above]
        elif recipient is None:
            hearers = list(street.values())
        else:
            hearers = [street[recipient]] if recipient in street else []
        for home in hearers:
            home.peer.hear(self.now_ms, topic, payload)
        self.heard_bytes += len(payload) * len(hearers)
        return hearers
