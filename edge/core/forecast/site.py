"""Everything that a plan needs to know about the future of one site."""

import math

from edge.core.forecast.baseline import Habit, Load, Sunshine
from edge.core.forecast.predictor import Predictor
from edge.core.forecast.track import Track
from solvers.arrays import np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from typing import Any, TypeAlias

    from edge.core.bill.calendar import Calendar
    from edge.core.forecast.predictor import Forecast
    from edge.core.plan.horizon import Horizon
    from edge.core.plan.slots import Slots
    from edge.core.tick.averager import SlotMeans
    from edge.site import Site
    from edge.site.values import Rate
    from solvers.arrays import Array

    Intervals: TypeAlias = "Sequence[tuple[int, int, float]]"

HISTORY_DAYS = 43
SERIES = ("buy", "sell", "pv_kw", "outdoor_c")
_PUBLISHED_DAYS = 21
_AHEAD_DAYS = 6
_SCENARIO_HALF_LIFE_DAYS = 20.0
_FIRST_LOAD_KW = 0.4
_FIRST_OUTDOOR_C = 10.0
_PRICE_SAMPLE_S = 900
_MARKET_CHANGES = 4  # prices that move more often than this are a market's


class Scenarios:
    """Possible futures: a row for each, a column for each slot of the horizon."""

    def __init__(self, load_kw: "Array", pv_kw: "Array", weights: "Array") -> None:
        self.load_kw, self.pv_kw, self.weights = load_kw, pv_kw, weights


class Future:
    """Expected values over a horizon. `scenarios()` gives None where the future is known."""

    def __init__(self, load_kw: "Array", pv_kw: "Array", buy: "Array", sell: "Array") -> None:
        self.load_kw, self.pv_kw, self.buy, self.sell = load_kw, pv_kw, buy, sell
        self.scenarios: Callable[[], Scenarios | None] = lambda: None
        self.outdoor_c: Callable[[], Array] = lambda: np.full(len(buy), _FIRST_OUTDOOR_C)
        self.prices_known_until_s: int | None = None  # None for a fixed tariff


class Forecaster:
    """What the planner asks of a source of forecasts. This one learns nothing."""

    def learn(self, means: "SlotMeans") -> None:
        """Take a finished slot."""

    def publish(self, series: str, intervals: "Intervals") -> None:
        """Take (start_s, end_s, value) rows of one of `SERIES` from outside."""

    def future(self, horizon: "Horizon") -> Future:
        raise NotImplementedError

    def past_net_kw(self, horizon: "Horizon") -> "Array | None":
        """Load less PV on past days that were seen: a row for each, starting at the horizon's time of day."""
        return None

    def save(self) -> "dict[str, Any]":
        return {}

    def restore(self, saved: "dict[str, Any]") -> None:
        pass


class Rates:
    """A tariff's price in each slot, worked out once."""

    def __init__(self, rates: "Sequence[Rate]", calendar: "Calendar", slots: "Slots") -> None:
        self.rates, self.calendar, self.slots = rates, calendar, slots
        self._first = 0
        self._prices: list[float] = []

    def window(self, first: int, count: int) -> "Array":
        self._prices = self._prices[first - self._first :] if first >= self._first else []
        self._first = first
        for index in range(first + len(self._prices), first + count):
            times_s = range(self.slots.start_s(index), self.slots.start_s(index + 1), _PRICE_SAMPLE_S)
            self._prices.append(sum(self.calendar.price(self.rates, time_s) for time_s in times_s) / len(times_s))
        return np.array(self._prices[:count])


class Learner(Forecaster):
    def __init__(self, site: "Site", calendar: "Calendar", slots: "Slots") -> None:
        self.calendar, self.slots, per_day = calendar, slots, slots.per_day
        self.peak_kw = site.pv.peak_kw if site.pv else 0.0
        self.most_load_kw = 2 * site.grid.import_limit_kw + self.peak_kw + 20.0
        self.rates = {"buy": Rates(site.tariff.buy, calendar, slots), "sell": Rates(site.tariff.sell, calendar, slots)}
        self.tracks = {name: Track(per_day, HISTORY_DAYS) for name in ("load", "pv")}
        self.tracks["pv_kw"] = Track(per_day, _PUBLISHED_DAYS)
        self.load = Predictor(Load(self.tracks["load"], np.full(per_day, _FIRST_LOAD_KW), per_day // 48))
        self.pv = Predictor(Sunshine(self.tracks["pv"], self._first_sunshine_kw(), self.tracks["pv_kw"]))
        self.published: dict[str, Predictor] = {}
        self._fed: set[str] = set()  # the series that have come in since the start
        self._running: set[str] = set()  # the prices that go on from day to day, unlike those of a dated offer
        self._recency = 0.5 ** (np.linspace(HISTORY_DAYS - 2, 0, HISTORY_DAYS - 1) / _SCENARIO_HALF_LIFE_DAYS)

    def _first_sunshine_kw(self) -> "Array":
        """A middling day around local noon, for a roof that has not been seen yet."""
        offset_h = self.calendar.offset_s(0) / 3600
        hours = [((slot + 0.5) * 24 / self.slots.per_day + offset_h) % 24 for slot in range(self.slots.per_day)]
        return np.array([max(math.cos((hour - 12.5) * math.pi / 12), 0.0) ** 2 for hour in hours]) * 0.4 * self.peak_kw

    def _wall_index(self, index: int) -> int:
        """People keep to the clock on the wall when it changes; the sun does not."""
        start_s = self.slots.start_s(index)
        return (start_s + self.calendar.offset_s(start_s)) // self.slots.length_s

    def _predictor(self, series: str) -> Predictor:
        if series not in self.published:
            self.tracks[series] = Track(self.slots.per_day, _PUBLISHED_DAYS)
            self.published[series] = Predictor(Habit(self.tracks[series], np.zeros(self.slots.per_day)))
        return self.published[series]

    def learn(self, means: "SlotMeans") -> None:
        index, load_kw, pv_kw, outdoor_c = means.index, means.load_kw, means.pv_kw, means.outdoor_c
        if means.held_back and pv_kw is not None:
            pv_kw = self._available_kw(index, pv_kw)
        plausible = load_kw is not None and abs(load_kw) <= self.most_load_kw
        self.tracks["load"].record(self._wall_index(index), load_kw if plausible else None)
        plausible = pv_kw is not None and pv_kw <= (2 * self.peak_kw or self.most_load_kw)
        self.tracks["pv"].record(index, max(pv_kw or 0.0, 0.0) if plausible else None)
        if outdoor_c is not None:
            self._predictor("outdoor_c").track.record(index, outdoor_c)

    def _available_kw(self, index: int, measured_kw: float) -> float:
        """What curtailed PV might have given: between what was measured and a clear day."""
        per_day = self.slots.per_day
        earlier_kw = self.tracks["pv"].window(index - 14 * per_day, 14 * per_day)[0][::per_day]
        clear_kw = max(
            float(np.max(earlier_kw)), 1.5 * self.pv.habit.prior[index % per_day] * (measured_kw > 0), measured_kw
        )
        return measured_kw + 0.7 * (clear_kw - measured_kw)

    def publish(self, series: str, intervals: "Intervals") -> None:
        track = self.tracks[series] if series == "pv_kw" else self._predictor(series).track
        self._fed.add(series)
        sums: dict[int, tuple[float, int]] = {}
        for start_s, end_s, value in intervals:
            for index in range(self.slots.index(start_s), self.slots.index(end_s - 1) + 1):
                seconds = min(end_s, self.slots.start_s(index + 1)) - max(start_s, self.slots.start_s(index))
                total, covered_s = sums.get(index, (0.0, 0))
                sums[index] = (total + value * seconds, covered_s + seconds)
        # A track takes a step back of a week for a wrong clock, so it must never run that far ahead.
        now = self.tracks["pv"].last
        for index in sorted(sums):
            too_old = track.last is not None and index < track.last - _AHEAD_DAYS * self.slots.per_day
            if not too_old and (now is None or index < now + _AHEAD_DAYS * self.slots.per_day):
                track.record(index, sums[index][0] / sums[index][1])
        self._judge_prices(series, len(intervals))

    def _judge_prices(self, series: str, rows: int) -> None:
        """Prices run on if they keep changing, or fill the day in several rows, or have held for days."""
        if series in self.rates and series not in self._running:
            values, known, per_day = self.tracks[series].values, self.tracks[series].known, self.slots.per_day
            changes = np.sum(known[1:] * known[:-1] * (abs(values[1:] - values[:-1]) > 1e-6))
            all_day = np.mean(np.max(known.reshape((_PUBLISHED_DAYS, per_day)), axis=0)) > 0.9
            if changes > _MARKET_CHANGES or (all_day and (rows > 2 or np.sum(known) > 4 * per_day)):
                self._running.add(series)

    def future(self, horizon: "Horizon") -> Future:
        first, count = horizon.first, horizon.base_count
        load, pv = self.load.forecast(self._wall_index(first), count), self.pv.forecast(first, count)
        prices = [self._prices(name, first, count) for name in ("buy", "sell")]
        scenarios, buy_and_sell = self._scenarios(horizon, load, pv), horizon.average(np.array(prices))
        load_kw, pv_kw = np.dot(scenarios.weights, scenarios.load_kw), np.dot(scenarios.weights, scenarios.pv_kw)
        future = Future(load_kw, pv_kw, buy_and_sell[0], buy_and_sell[1])
        future.scenarios = lambda: scenarios
        if "outdoor_c" in self.published:
            future.outdoor_c = lambda: horizon.average(self.published["outdoor_c"].forecast(first, count).typical())
        if self._is_live("buy", first):
            known = self.tracks["buy"].window(first, count)[1]
            future.prices_known_until_s = self.slots.start_s(first + int(np.sum(known)))
        return future

    def _prices(self, series: str, first: int, count: int) -> "Array":
        """Running prices are forecast from their own past. A dated one stands in the tariff for its span alone."""
        if self._is_live(series, first):
            return self.published[series].forecast(first, count).typical()
        tariff = self.rates[series].window(first, count)
        if series not in self.published:
            return tariff
        values, known = self.tracks[series].window(first, count)
        return values + (1.0 - known) * tariff

    def _is_live(self, series: str, index: int) -> bool:
        """The tariff takes over from a feed that has left the site file, or has been dead for as long as is kept."""
        if series not in self._running:
            return False
        track = self.tracks[series]
        track.advance(index - 1)
        return bool(np.max(track.known) if series in self._fed else track.window(index, 1)[1][0])

    def _scenarios(self, horizon: "Horizon", load: "Forecast", pv: "Forecast") -> Scenarios:
        seen = np.mean(load.baseline.known[1:], axis=1)
        weights = self._recency * (seen + 0.15 / (1.0 + np.sum(seen)) ** 2)
        weights = weights / np.sum(weights)
        weights = weights * load.likeness(weights) * pv.likeness(weights)
        weights = weights / np.sum(weights)
        return Scenarios(horizon.average(load.scenarios(weights)), horizon.average(pv.scenarios(weights)), weights)

    def past_net_kw(self, horizon: "Horizon") -> "Array | None":
        size, shape = HISTORY_DAYS * self.slots.per_day, (HISTORY_DAYS, self.slots.per_day)
        load_kw, known = self.tracks["load"].window(self._wall_index(horizon.first) - size, size)
        net_kw = (load_kw - self.tracks["pv"].window(horizon.first - size, size)[0]).reshape(shape)
        seen = np.mean(known.reshape(shape), axis=1)
        days = [net_kw[day] for day in range(HISTORY_DAYS) if seen[day] > 0.7]
        return np.array(days) if days else None

    def save(self) -> "dict[str, Any]":
        return {name: track.save() for name, track in self.tracks.items()}

    def restore(self, saved: "dict[str, Any]") -> None:
        for name in saved:
            (self.tracks[name] if name in self.tracks else self._predictor(name).track).restore(saved[name])
            self._judge_prices(name, 0)
