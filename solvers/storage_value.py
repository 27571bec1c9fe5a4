"""The expected worth of stored energy, by a backward recursion over scenarios.

The cost-to-go is convex in stored energy, so it is carried as its slope: the worth of one more kWh in each of a few
cells of the battery. A slot's own cost is convex too, with three prices. Its best move is therefore the same for
every worth between two of those prices, and a step back in time is exact: cut the curve into layers at the prices,
shift each layer by its move, and add them up again.

What is known in a slot shapes what is expected after it. Each scenario's expectation is a regression over all
scenarios on a few features; with the nodes of a tree as features, that is the tree's exact solution.
"""

from solvers.arrays import clip, column, np, pick, places, row_ranges, taken

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from solvers.arrays import Array, Values
    from solvers.models.storage import Storage


class Market:
    """What the grid offers in each slot.

    Below `floor_kw`, surplus fetches `spill_price`; up to zero, `sell`; up to `ceiling_kw`, energy costs `buy`; and
    beyond, `excess_price`. The four prices must not fall in that order.
    """

    def __init__(
        self,
        floor_kw: "Values",
        ceiling_kw: "Values",
        spill_price: "Array",
        sell: "Array",
        buy: "Array",
        excess_price: "Array",
    ) -> None:
        self.floor_kw, self.ceiling_kw = floor_kw, ceiling_kw
        self.prices = (spill_price, sell, buy, excess_price)
        # Where importing pays, losses pay too, which is not convex. A battery then only charges (1) or gives (-1).
        self.directions: Array | None = None


class Worth:
    """The worth of one more stored kWh at a slot's end, in each equal cell between a battery's limits."""

    def __init__(self, storage: "Storage", per_kwh: "Array", following: "Worth | None" = None) -> None:
        self.storage, self.per_kwh, self.following = storage, per_kwh, following  # that is at the next slot's end
        self.cell_kwh = (storage.high_kwh - storage.low_kwh) / len(per_kwh)
        self._cells: list[float] = per_kwh.tolist()
        self._ranked = sorted(self._cells, reverse=True)

    def level_kwh(self, price: float) -> float:
        """The energy up to which a stored kWh is worth more than `price`."""
        cells, beyond = 0, len(self._ranked)
        while cells < beyond:
            middle = (cells + beyond) // 2
            cells, beyond = (middle + 1, beyond) if self._ranked[middle] > price else (cells, middle)
        if 0 < cells < len(self._ranked):
            before, after = self._ranked[cells - 1], self._ranked[cells]
            return self.storage.low_kwh + self.cell_kwh * (cells - 0.5 + (before - price) / (before - after))
        return self.storage.low_kwh + self.cell_kwh * cells

    def total(self, stored_kwh: float) -> float:
        """What all the energy above the lower limit is worth."""
        cells = (stored_kwh - self.storage.low_kwh) / self.cell_kwh
        whole = min(max(int(cells), 0), len(self._cells) - 1)
        return (sum(self._cells[:whole]) + self._cells[whole] * (cells - whole)) * self.cell_kwh


def orthonormal(features: "Sequence[Array]", weights: "Array") -> "list[Array]":
    """A constant and `features` (scenarios by slots), made orthonormal in each slot."""
    basis = [features[0] * 0.0 + 1.0]
    for feature in features:
        size = np.sqrt(np.dot(weights, feature * feature))
        for other in basis:
            feature = feature - other * np.dot(weights, feature * other)
        norm = np.sqrt(np.dot(weights, feature * feature))
        basis.append(feature * (norm > 1e-4 * size + 1e-6) / (norm + 1e-12))
    return basis


def worth_after_first_slot(
    storage: "Storage",
    market: Market,
    hours: "Array",
    net_kw: "Array",
    weights: "Array",
    basis: "Sequence[Array]",
    end_worth: "Array",
    sun_kw: "Array | None" = None,
    rewards: "dict[int, float] | None" = None,
    kept_slots: int = 1,
) -> Worth:
    """`net_kw` is load less PV, and `sun_kw` the PV on the battery's own inverter, scenarios by slots.

    `end_worth` has the worth in each cell after the last slot. `rewards` are for each kWh held at some slots' ends.
    The answer leads on to the worth after each of the first `kept_slots`.
    """
    scenarios, cells, rewards = len(weights), len(end_worth), rewards or {}
    moves_kw, prices = _ladders(storage, market, net_kw, sun_kw)
    cell_kwh = (storage.high_kwh - storage.low_kwh) / cells
    gains_kw = [storage.gain_kwh(move_kw, 1.0) for move_kw in moves_kw]
    if storage.running_kw:
        gains_kw, prices = _with_running_draw(storage.running_kw, gains_kw, prices)
    # From here on a slot's worth is a matrix of cells by scenarios, and its layers lie side by side. `padded` adds
    # cells below empty and above full, as far as any move can reach, whose worth lies beyond all prices.
    shifts = clip(_side_by_side(gains_kw) * column(hours / cell_kwh), -cells, cells)
    whole = np.floor(shifts)
    parts, numbers = shifts - whole, np.arange(scenarios) * 1.0
    numbers = np.concatenate((numbers, numbers, numbers, numbers))
    starts, steps = (
        places((whole + cells) * scenarios + numbers),
        places(column(np.arange(cells + 1) * (1.0 * scenarios))),
    )
    endless = 1.0 + 2 * (np.max(abs(prices[2])) + np.max(abs(prices[0])) + np.max(abs(end_worth)))
    endless += sum(rewards.values())
    bounds = _side_by_side([net_kw * 0.0 - endless] + prices + [net_kw * 0.0 + endless])
    lows, highs = bounds[:, : 4 * scenarios], bounds[:, scenarios:]
    counted_twice, stacked = _side_by_side([prices[0] + prices[1] + prices[2]]), _side_by_side(basis)
    padded = np.full((3 * cells + 1, scenarios), -endless)
    padded[:cells, :] = endless
    worth, kept = column(end_worth * 1.0) + np.zeros(scenarios), None
    for slot in range(len(hours) - 1, 0, -1):
        if slot in rewards:
            worth = worth + rewards[slot]
        if slot < kept_slots:
            kept = Worth(storage, np.dot(worth, weights), kept)
        features = (stacked[slot] * 1.0).reshape((len(basis), scenarios))
        expected = np.dot(np.dot(worth, (features * weights).T), features)
        padded[cells : 2 * cells, :] = clip(expected, *row_ranges(worth))  # a regression can overshoot
        low, high = lows[slot], highs[slot]
        layers = clip(taken(padded, steps + starts[slot]), low, high)
        moved = layers[:-1] + (layers[1:] - layers[:-1]) * parts[slot]
        if storage.taper:
            most, passed_on = _tapered(storage, cells, hours[slot])
            reached = (np.floor(most) + column(np.arange(cells) * 1.0) + cells) * scenarios + numbers
            before, after = (clip(taken(padded, places(reached + step)), low, high) for step in (0, scenarios))
            slowed = (before + (after - before) * (most - np.floor(most)) - low) * passed_on + low
            moved = pick(shifts[slot] > most, slowed, moved)
        halves = moved[:, : 2 * scenarios] + moved[:, 2 * scenarios :]
        worth = halves[:, :scenarios] + halves[:, scenarios:] - counted_twice[slot]
        if storage.kept_per_hour < 1:
            worth = worth * storage.kept_per_hour ** hours[slot]
    return Worth(storage, np.dot(worth, weights) + rewards.get(0, 0.0), kept)


def _side_by_side(matrices: "Sequence[Array]") -> "Array":
    """From matrices of scenarios by slots, one with a row for each slot."""
    return np.concatenate(tuple(matrices), axis=0).transpose().copy()


def _tapered(storage: "Any", cells: int, hours: float) -> "tuple[Array, Array]":
    """From each cell: how many cells the charge curve lets a slot add, and how much of a head start then remains."""
    edges_kwh = np.linspace(storage.low_kwh, storage.high_kwh, cells + 1)
    cell_kwh, reach_kwh = edges_kwh[1] - edges_kwh[0], storage.taper.reach_kwh(edges_kwh, hours)
    gains = (reach_kwh - edges_kwh) / cell_kwh
    most = np.minimum((gains[1:] + gains[:-1]) / 2, cells)
    return column(most), column((reach_kwh[1:] - reach_kwh[:-1]) / cell_kwh)


def _ladders(
    storage: "Storage", market: Market, net_kw: "Array", sun_kw: "Array | None"
) -> "tuple[list[Array], list[Array]]":
    """The four battery powers at which a slot's cost bends, and the price per stored kWh between each two."""
    to_floor_kw, to_zero_kw, to_ceiling_kw = market.floor_kw - net_kw, -net_kw, market.ceiling_kw - net_kw
    least_kw, most_kw = storage.power_range_kw(to_zero_kw, sun_kw)
    if sun_kw is not None:  # sun above the rating is spilt unless it is stored
        to_floor_kw = np.maximum(to_floor_kw, sun_kw - storage.ac_kw)
        to_zero_kw, to_ceiling_kw = np.maximum(to_zero_kw, to_floor_kw), np.maximum(to_ceiling_kw, to_floor_kw)
    bends_kw = (
        np.minimum(to_floor_kw, 0.0),
        clip(0.0, to_floor_kw, to_zero_kw),
        clip(0.0, to_zero_kw, to_ceiling_kw),
        np.maximum(to_ceiling_kw, 0.0),
    )
    directions = 0.0 if market.directions is None else market.directions
    if market.directions is not None:
        least_kw, most_kw = (directions <= 0) * least_kw, (directions >= 0) * most_kw
    prices: list[Array] = []
    for rung, edge_kw in enumerate((to_floor_kw, to_zero_kw, to_ceiling_kw)):
        charging = market.prices[rung] / storage.charge_efficiency
        discharging = (market.prices[rung + 1] - storage.wear_per_kwh) * storage.discharge_efficiency
        price = pick((edge_kw > 0) * 1.0 + directions > 0, charging, discharging)
        prices.append(np.maximum(price, prices[-1]) if prices else price)  # losses invert negative prices
    return [clip(bend_kw, least_kw, most_kw) for bend_kw in bends_kw], prices


def _with_running_draw(
    draw_kw: float, gains_kw: "list[Array]", prices: "list[Array]"
) -> "tuple[list[Array], list[Array]]":
    """The first rung on either side of rest bears the draw, so a small move has a poor price."""
    net_kw = [
        pick(gain_kw > 0, np.maximum(gain_kw - draw_kw, 0.0), gain_kw - (gain_kw < 0) * draw_kw) for gain_kw in gains_kw
    ]
    spread = [
        price * (gains_kw[rung + 1] - gains_kw[rung] + 1e-3) / (net_kw[rung + 1] - net_kw[rung] + 1e-3)
        for rung, price in enumerate(prices)
    ]
    dearest = np.maximum(spread[2], spread[0])
    return net_kw, [spread[0], clip(spread[1], spread[0], dearest), dearest]
