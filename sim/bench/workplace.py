"""A measured month of a workplace's car park behind a binding limit, beside first come, first served."""

from pathlib import Path

from sim.reports.page import progress
from sim.studies.cars.logs import workplace
from sim.studies.cars.scoring import tally

_LIMIT_KW = 90.0
_RUNS = (("first_come", "none", True), ("stated", "auto", True), ("learnt", "auto", False), ("oracle", "oracle", True))


def measure(data: Path | None) -> dict[str, float | int | str]:
    figures: dict[str, float | int | str] = {"limit_kw": _LIMIT_KW}
    for name, policy, stated in progress(_RUNS, "policies"):
        test = workplace(data, policy, _LIMIT_KW, stated=stated).run()
        total, summary = tally(test), test.summary()
        figures |= {"chargers": len(test.site.ev), "visits": total.visits}
        figures["wanted_kwh"] = round(total.delivered_kwh + total.short_kwh)
        figures[f"{name}_peak_kw"] = summary["peak_import_kw"]
        figures[f"{name}_delivered_kwh"] = round(total.delivered_kwh)
        figures[f"{name}_cost"] = summary["cost"]
        figures[f"{name}_cost_per_kwh"] = summary["cost"] / summary["ev_charged_kwh"]
        figures[f"{name}_visits_short"] = total.short
    return figures
