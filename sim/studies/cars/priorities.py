"""What each priority costs the other cars: the backtest is run again with that priority withdrawn."""

from dataclasses import dataclass, replace

from sim.backtest.rows import Backtest
from sim.studies.cars.scoring import chargers, tally


@dataclass(frozen=True)
class Premium:
    priority: int
    chargers: int
    delivered_kwh: float  # to its own cars
    gained_kwh: float  # by them
    others_short_kwh: float  # more than without it
    others_cost: float  # their dearer hours, and their further shortfall at the highest price of each visit

    @property
    def per_kwh(self) -> float:
        """The surcharge on its own energy that would make the others whole."""
        return self.others_cost / self.delivered_kwh if self.delivered_kwh > 0 else 0.0


def premiums(test: Backtest) -> list[Premium]:
    """One for each priority above the lowest, highest first. `test` has been run."""
    levels = sorted({table.priority for table in test.site.ev})
    return [_premium(test, level, levels[0]) for level in reversed(levels[1:])]


def _premium(test: Backtest, level: int, lowest: int) -> Premium:
    holders = {table.name for table in test.site.ev if table.priority == level}
    tables = tuple(replace(table, priority=lowest) if table.name in holders else table for table in test.site.ev)
    sessions = [replace(outcome.session, ev=part.name) for part in chargers(test) for outcome in part.outcomes]
    site, from_s = replace(test.site, ev=tables), test.time_s(test.rows.start)
    levelled = type(test)(site, test.history, test.policy, from_s, sessions).run()
    own, others, own_without, others_without = (
        tally(run, [part for part in chargers(run) if (part.name in holders) == holding])
        for run in (test, levelled)
        for holding in (True, False)
    )
    usual_price = others_without.cost / max(others_without.delivered_kwh + others_without.short_kwh, 1e-9)
    return Premium(
        level,
        len(holders),
        own.delivered_kwh,
        own.delivered_kwh - own_without.delivered_kwh,
        others.short_kwh - others_without.short_kwh,
        others.cost - others_without.cost + (others.short_kwh - others_without.short_kwh) * usual_price,
    )
