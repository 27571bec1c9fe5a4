"""From the members' last offers to what each is due."""

from edge.core.peers import shares
from edge.core.peers.collector.turns import Turns

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from edge.core.peers.messages import Message


def total(offers: "Sequence[Message]") -> "Message":
    """The offer that a group makes as one."""
    summed: Message = {
        name: [sum(column) for column in zip(*[offer[name] for offer in offers])] for name in ("flow", "now", "held")
    }
    summed["weight"] = sum(offer["weight"] for offer in offers)
    summed["homes"] = sum(offer.get("homes", 1) for offer in offers)
    for name in ("strain", "gap"):
        squares = sum(offer["weight"] * float(offer.get(name, 0)) ** 2 for offer in offers)
        summed[name] = round((squares / summed["weight"]) ** 0.5)
    return summed


def allotted(
    offers: "Sequence[Message]",
    pools_w: "Sequence[int]",
    aimed_w: "tuple[float, float]",
    turn_pools_w: "Sequence[float] | None",
) -> "list[Message]":
    """Each member's share: its aim for this slot, its part of each pool, and its turns if not all fit.

    The aims sum to within `aimed_w` if they can. `turn_pools_w` is the import of this slot and the next, if limited.
    """
    aims_w = needs_w = shares.steered_w([offer["now"] for offer in offers], *aimed_w)
    next_w = next_needs_w = [offer["flow"][:2][-1] for offer in offers]
    turns = None
    if turn_pools_w and any(offer.get("claims") for offer in offers):
        turns = Turns(offers, round(turn_pools_w[0]))
        needs_w, next_needs_w = turns.flows_w, turns.carried_over_w(next_w, turn_pools_w[1])
        aims_w = needs_w if turns.contended else aims_w
    nothing_w, parts = [0] * len(offers), [offer.get("homes", 1) for offer in offers]
    flows_w = (needs_w, [-w for w in aims_w], next_needs_w, [-w for w in next_w], nothing_w, nothing_w)
    columns = [shares.divided_w(pool_w, flows_w[column % 6], parts) for column, pool_w in enumerate(pools_w)]
    due: list[Message] = [{"aim": aim_w, "held": list(held_w)} for aim_w, held_w in zip(aims_w, zip(*columns))]
    for share, powers_w in zip(due, turns.powers_w if turns and turns.contended else ()):
        if powers_w:
            share["turns"] = powers_w
    return due
