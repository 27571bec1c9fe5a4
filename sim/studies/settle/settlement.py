"""Settles from a table of costs, or from a community's data."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import InputError
from edge.site.community import Community
from sim.fleet.community import Member
from sim.reports.page import progress
from sim.studies.settle.bill import Bill
from sim.studies.settle.costs_file import read_game
from sim.studies.settle.game import Game, split


def settle_costs(path: str | Path) -> dict[str, Any]:
    game = read_game(path)
    try:
        method, shares = split(game)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return _described(method, game.members, game.costs[-1], shares=shares, alone=game.alone)


def settle_data(community: Community, members: Sequence[Member], rows: range, enumerate_up_to: int) -> dict[str, Any]:
    bill, names, everyone = Bill(community, members, rows), [member.name for member in members], range(len(members))
    together = bill.outcome(everyone)
    if len(members) <= enumerate_up_to:
        groups = [[n for n in everyone if coalition >> n & 1] for coalition in range(1, 2 ** len(members) - 1)]
        costs = [bill.outcome(group).cost for group in progress(groups, "coalitions")]
        game = Game(names, np.array([0.0, *costs, together.cost]))
        (method, shares), alone = split(game), game.alone
    else:
        method, shares = "dual", together.dual_shares
        alone = np.array([bill.outcome([n]).cost for n in progress(everyone, "members")])
    return _described(method, names, together.cost, shares=shares, alone=alone, payments=shares - together.own_costs)


def _described(method: str, names: list[str], cost: float, **columns: np.ndarray) -> dict[str, Any]:
    by_member = {key: dict(zip(names, (values + 0.0).tolist(), strict=True)) for key, values in columns.items()}
    return {"method": method, "cost": float(cost), **by_member}
