"""Cars left short, and the share kept of a clairvoyant's saving, on measured home charging logs."""

from pathlib import Path

from sim.reports.page import progress
from sim.studies.cars.logs import ZONES, Drivers
from sim.studies.cars.scoring import Tally, tally

_DRIVERS = 12
_DAYS = 90


def measure(data: Path | None) -> dict[str, float | int | str]:
    drivers = Drivers(data)
    regulars = drivers.regulars(_DAYS)
    users = regulars[:: max(len(regulars) // _DRIVERS, 1)][:_DRIVERS]
    figures: dict[str, float | int | str] = {"drivers": len(users)}
    for name, stated in (("learnt", False), ("stated", True)):
        total = Tally()
        for number, user in enumerate(progress(users, name)):
            total += tally(drivers.backtest(user, ZONES[number % len(ZONES)], _DAYS, stated).run())
        figures["visits"] = total.visits
        figures[f"{name}_short_percent"] = 100 * total.short / total.visits
        figures[f"{name}_saving_kept_percent"] = 100 * total.saving_kept()
    return figures
