"""Shares of the limits, held in escrow: no share rises until another is known to have fallen.

A holding is six numbers in W: the import and export that a member may have in this slot, in the next, and ever after.
The last pair is its safe share. Holdings only change hands, so however the members are cut apart, and whichever
messages are lost, they sum to no more than the limits. Under stacked collectors a member has six numbers for each tier,
lowest first, and keeps to the tightest.
"""

from solvers.arrays import INFINITY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

WIDTH = 6


class Holding:
    """Never changed, so that another thread may read it."""

    def __init__(self, slot: int, watts: "Sequence[int]") -> None:
        self.slot, self.watts = slot, list(watts)

    def seen_from(self, slot: int) -> "list[int]":
        seen: list[int] = []
        passed = min(slot - self.slot, 2)
        for start in range(0, len(self.watts), WIDTH):
            watts = self.watts[start : start + WIDTH]
            if passed < 0:  # the clock was set back, so any of the three may be the one in force
                seen += [min(watts[0], watts[2], watts[4]), min(watts[1], watts[3], watts[5])] * 2 + watts[4:]
            else:
                seen += watts[2 * passed :] + watts[4:] * passed
        return seen


def tightest_w(held_w: "Sequence[int]", tiers_w: "Sequence[Sequence[int]]", column: int) -> float:
    """The least in one column, among the tiers that have a limit that way."""
    limited = [tier for tier, limits_w in enumerate(tiers_w) if limits_w[column % 2] >= 0]
    return min(held_w[WIDTH * tier + column] for tier in limited) if limited else INFINITY


def pools_w(held_w: "Sequence[int]", limits_w: "Sequence[int]", everyone: bool) -> "list[int]":
    """What a collector may hand out: what its members brought, or the whole limit if nobody is missing.

    A limit of -1 is none.
    """
    wholes_w = [max(limits_w[column % 2], 0) for column in range(WIDTH)]
    return wholes_w if everyone else [min(whole_w, w) for whole_w, w in zip(wholes_w, held_w)]


def steered_w(reaches_w: "Sequence[Sequence[int]]", low_w: float, high_w: float) -> "list[int]":
    """From each member's least, wanted and most flow: flows that sum to within low..high, as far as they reach."""
    least_w, wanted_w, most_w = (sum(reach_w[place] for reach_w in reaches_w) for place in range(3))
    if wanted_w > high_w:
        part = min((wanted_w - high_w) / max(wanted_w - least_w, 1), 1)
        return [round(wanted - (wanted - least) * part) for least, wanted, _ in reaches_w]
    part = min(max(low_w - wanted_w, 0) / max(most_w - wanted_w, 1), 1)
    return [round(wanted + (most - wanted) * part) for _, wanted, most in reaches_w]


def divided_w(pool_w: int, flows_w: "Sequence[int]", homes: "Sequence[int]") -> "list[int]":
    """Each member's flow and, for each of its homes, an equal part of what is left or missing. They sum to the pool.

    Up to half of the spare goes first to members whose flow is the other way, who would else be bound to keep it up.
    """
    spare_w, owed_w = pool_w - sum(flows_w), -sum(min(flow_w, 0) for flow_w in flows_w)
    relief_w = max(min(spare_w // 2, owed_w), 0)
    relieved_w = [flow_w + max(-flow_w, 0) * relief_w // max(owed_w, 1) for flow_w in flows_w]
    each_w, odd_w = divmod(pool_w - sum(relieved_w), sum(homes))
    parts_w = []
    for flow_w, count in zip(relieved_w, homes):
        parts_w.append(flow_w + each_w * count + min(odd_w, count))
        odd_w -= min(odd_w, count)
    return parts_w


def granted_w(pool_w: int, kept_w: "Sequence[int]", shares_w: "Sequence[int]") -> "list[int]":
    """Raises each member from what it keeps towards its share, as far as the pool has been freed."""
    rises_w = [max(share - kept, 0) for kept, share in zip(kept_w, shares_w)]
    asked_w = max(sum(rises_w), 1)
    free_w = max(min(pool_w - sum(kept_w), asked_w), 0)
    return [kept + rise * free_w // asked_w for kept, rise in zip(kept_w, rises_w)]
