"""Turns at an import limit, for devices such as chargers that are off or draw at least some least power."""

from edge.core.peers.messages import HELD_RANK
from edge.core.peers.shares import steered_w
from solvers.arrays import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from edge.core.peers.messages import Message

_HEADROOM_W = 250  # or a fridge would end a turn
_OVERDUE = 1500  # the rank from which a claim goes before others' charging


def claims_in(offer: "Message") -> "list[list[int]]":
    """Rank, and the least, the planned and the most power. A claim that plans 0 is eager for all that it can get."""
    numbers = offer.get("claims", [])
    return [numbers[start : start + 4] for start in range(0, len(numbers), 4)]


def _resting_w(offer: "Message") -> int:
    return max(offer.get("resting", offer["now"][1]), offer["now"][0])


def _floor_w(offer: "Message") -> int:
    """The flow to which a member can be put off without its battery feeding a neighbour."""
    return max(offer["now"][0], min(_resting_w(offer), 0))


def best_room_w(offers: "Sequence[Message]", pool_w: float) -> float:
    """What one turn could have at the quietest time of each member's horizon."""
    return pool_w - sum(min(_floor_w(offer), min(offer["flow"])) for offer in offers)


def joint_claim(offers: "Sequence[Message]", pool_w: float) -> "Message":
    """A group's one claim in the tier above: room for what its members plan, and at least for the first in line."""
    claims = [claim for offer in offers for claim in claims_in(offer)]
    resting_w = sum(_resting_w(offer) for offer in offers)
    reach_w = pool_w - sum(_floor_w(offer) for offer in offers)
    if not claims or reach_w < max(claims)[1]:
        return {}
    rank, least_w = max(claims)[:2]
    planned_w = min(sum(offer["now"][1] for offer in offers), pool_w) - resting_w
    most_w = min(sum(claim[3] for claim in claims), pool_w - resting_w)
    return {"resting": resting_w, "claims": [rank] + [round(max(w, least_w)) for w in (1, planned_w, most_w)]}


class Turns:
    """Claims are served in order of rank, each in full or not at all. `flows_w` is what each member then needs."""

    def __init__(self, offers: "Sequence[Message]", pool_w: int) -> None:
        self._offers, self._claims = offers, [claims_in(offer) for offer in offers]
        self.powers_w = [[0] * len(claims) for claims in self._claims]
        self.contended = False
        resting_w, floors_w = [_resting_w(offer) for offer in offers], [_floor_w(offer) for offer in offers]
        free_w = self._admit(pool_w - sum(resting_w), sum(resting_w) - sum(floors_w))
        unplanned_w = 0 if self.contended else max(pool_w - sum(offer["now"][1] for offer in offers), 0)
        free_w = self._top_up(free_w - unplanned_w, eager=True)
        if self.contended:
            self._top_up(free_w, eager=False)
        left_w = pool_w - sum(sum(powers_w) for powers_w in self.powers_w)
        lows_w = floors_w if left_w >= sum(floors_w) else [offer["now"][0] for offer in offers]
        self._bases_w = steered_w([(low, rest, rest) for low, rest in zip(lows_w, resting_w)], -INFINITY, left_w)
        self.flows_w = [base_w + sum(powers_w) for base_w, powers_w in zip(self._bases_w, self.powers_w)]

    def _admit(self, free_w: int, deferrable_w: int) -> int:
        """Returns what is still free; less than nothing where others must charge less."""
        queue = sorted((-claim[0], m, c) for m, claims in enumerate(self._claims) for c, claim in enumerate(claims))
        begun = [entry for entry in queue if -entry[0] > HELD_RANK // 2]
        headroom_w = 0  # the first may do without
        for number, (_, member, place) in enumerate(begun + queue):  # a turn that has begun first keeps its least
            rank, least_w, planned_w, _ = self._claims[member][place]
            had_w, keeping = self.powers_w[member][place], number < len(begun)
            reach_w = had_w + free_w + deferrable_w * (rank >= _OVERDUE)
            wanted_w = max(0 if keeping else planned_w, least_w + _HEADROOM_W)
            self.contended = self.contended or wanted_w > had_w + free_w
            if had_w or reach_w >= least_w + (0 if keeping else headroom_w):
                self.powers_w[member][place] = min(wanted_w, reach_w)
                free_w, headroom_w = free_w + had_w - min(wanted_w, reach_w), _HEADROOM_W
        return free_w

    def _top_up(self, free_w: int, eager: bool) -> int:
        """Raises those that have a turn towards their most. Returns what is left."""
        rises = [
            (powers_w, place, max(claim[3] - powers_w[place], 0))
            for claims, powers_w in zip(self._claims, self.powers_w)
            for place, claim in enumerate(claims)
            if powers_w[place] and eager == (claim[2] == 0)
        ]
        asked_w = sum(rise_w for _, _, rise_w in rises)
        given_w = max(min(free_w, asked_w), 0)
        for powers_w, place, rise_w in rises:
            powers_w[place] += rise_w * given_w // max(asked_w, 1)
        return free_w - given_w

    def carried_over_w(self, next_w: "Sequence[int]", pool_w: float) -> "list[int]":
        """The next slot's flows, such that a turn lasts until that slot's session: a charger that stops must rest."""
        reaches_w = []
        for member, flow_w in enumerate(next_w):
            running = zip(self._claims[member], self.powers_w[member])
            kept_w = sum(min(claim[1] + _HEADROOM_W, power_w) for claim, power_w in running)
            low_w = self._bases_w[member] + kept_w if kept_w else min(_floor_w(self._offers[member]), flow_w)
            reaches_w.append((low_w, max(low_w, flow_w), max(low_w, flow_w)))
        return steered_w(reaches_w, -INFINITY, pool_w)
