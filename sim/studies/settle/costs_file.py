"""Reads a table of what every coalition would cost."""

from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.files import read_table
from sim.studies.settle.game import Game

MAX_MEMBERS = 16
MAX_COST = 1e15


def read_game(path: str | Path) -> Game:
    table = read_table(path)
    names_column, cost_column = table.column("coalition"), table.column("cost")
    if len(table) > 2 << MAX_MEMBERS:
        raise InputError(f"{path}: more rows than {MAX_MEMBERS} members, the limit, have coalitions")
    places: dict[str, int] = {}
    found: dict[int, float] = {}
    for row in table.rows:
        names = [name.strip() for name in row.cells[names_column].split("+")]
        if not all(names) or len(set(names)) < len(names):
            cause = f"a coalition is different names joined by +, not {row.cells[names_column]!r:.80}"
            raise table.error(row.position, cause)
        coalition = sum(1 << places.setdefault(name, len(places)) for name in names)
        if len(places) > MAX_MEMBERS:
            raise table.error(row.position, f"more than {MAX_MEMBERS} members; settle from a community file instead")
        cost = table.number(row, cost_column)
        if abs(cost) > MAX_COST:
            raise table.error(row.position, f"the cost is beyond the limit of {MAX_COST:g}")
        if found.setdefault(coalition, cost) != cost:
            raise table.error(row.position, f"{'+'.join(names)} has another cost on an earlier line")
    game = Game(list(places), np.array([0.0, *(found.get(n, np.nan) for n in range(1, 1 << len(places)))]))
    if missing := np.flatnonzero(np.isnan(game.costs)).tolist():
        more = f" and {len(missing) - 5} more" if len(missing) > 5 else ""
        raise InputError(
            f"{path}: no cost for {', '.join(map(game.spelled, missing[:5]))}{more}; "
            f"every coalition of {', '.join(game.members)} needs a row"
        )
    return game
