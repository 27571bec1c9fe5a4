"""From a home to an answer: the program proposes, and backtests of the real controller decide."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

from sim.reports.page import progress
from sim.studies.size.days import representative_days, whole_days
from sim.studies.size.home import Home
from sim.studies.size.money import Appraisal, Size, Terms
from sim.studies.size.program import Program, rounded
from sim.studies.size.trials import CONFIRMING, SCREENING, THOROUGH, Trial

_STEP = 0.25  # from a size to its neighbours
_FURTHER_STEPS = 3
_WORTH_A_STEP = 0.01  # of the price; less is within the sample's noise


@dataclass(frozen=True)
class Study:
    home: Home
    terms: Terms
    most: Size
    scenario_days: int
    stochastic: Appraisal  # the program's answer, with each day known in advance
    mean_day: Appraisal  # the sizes for the mean day, judged on the same scenarios
    screened: list[Appraisal]  # the first is the centre of the others
    screened_days: float
    confirmed: list[Appraisal]  # the best first
    confirmed_days: float
    bill_before: float

    @property
    def best(self) -> Appraisal:
        return self.confirmed[0]

    def as_json(self) -> dict[str, Any]:
        return {
            "best": self.best.as_json(),
            "yearly_bill_before": self.bill_before,
            "kept_pv_kw": self.home.kept_pv_kw,
            "cash_flows": self.terms.cash_flows(self.best.size, self.best.yearly_saving).tolist(),
            "stochastic": self.stochastic.as_json(),
            "mean_day": self.mean_day.as_json(),
            "screened": [option.as_json() for option in self.screened],
            "confirmed": [option.as_json() for option in self.confirmed],
            "screened_days": self.screened_days,
            "confirmed_days": self.confirmed_days,
        }


def study(home: Home, terms: Terms, most: Size, pool: ProcessPoolExecutor | None, thorough: bool = False) -> Study:
    with progress(None, "stochastic program", 2) as bar:
        days = representative_days(home.coarsened(SCREENING.finest_step_s) if not home.site.tariff.demand else home)
        program = Program(home, days, terms)
        options = program.options(most)
        bar.update()
        mean_day = program.appraise(Program(home, whole_days(home).mean(), terms).options(most)[0].size)
    screening = Trial(home, THOROUGH if thorough else SCREENING, pool)
    screened = _screen(screening, terms, options[0].size, most)
    # Foresight flatters a battery most, so the best choice without one gets its chance too.
    finalists = {max(screened, key=lambda option: option.npv).size, Size()}
    finalists.add(next(option.size for option in options if not option.size.battery_kwh))
    confirming = Trial(home, THOROUGH if thorough else CONFIRMING, pool)
    same = (screening.samples, screening.per_day) == (confirming.samples, confirming.per_day)
    confirmed = [option for option in screened if same and option.size in finalists]
    confirmed += _appraised(confirming, terms, sorted(finalists - {option.size for option in confirmed}), "confirming")
    confirmed.sort(key=lambda option: (-option.npv, option.investment))
    return Study(
        home,
        terms,
        most,
        len(days.weights),
        options[0],
        mean_day,
        screened,
        screening.days,
        confirmed,
        confirming.days,
        confirming.plain_bill(),
    )


def _appraised(trial: Trial, terms: Terms, sizes: list[Size], label: str) -> list[Appraisal]:
    return [terms.appraise(*both) for both in zip(sizes, trial.yearly_savings(sizes, label), strict=True)]


def _screen(trial: Trial, terms: Terms, centre: Size, most: Size) -> list[Appraisal]:
    """The centre and its neighbours along each size, then the moves that paid, together, while they pay."""

    def moved(axis: int, factor: float) -> Size:
        return rounded(Size(*(value * (factor if own == axis else 1) for own, value in enumerate(centre))), most)

    lines = [[centre, moved(axis, 1 - _STEP), moved(axis, 1 + _STEP)] for axis in range(len(centre))]
    sizes = list(dict.fromkeys(size for line in lines for size in line))
    found = {option.size: option for option in _appraised(trial, terms, sizes, "neighbours")}
    together = Size(*(max(line, key=lambda size: found[size].npv)[axis] for axis, line in enumerate(lines)))
    factors = [value / own if own else 1.0 for value, own in zip(together, centre, strict=True)]
    for _ in range(_FURTHER_STEPS):
        if together not in found:
            found[together] = _appraised(trial, terms, [together], "further")[0]
        others = [option.npv for size, option in found.items() if size != together]
        if not others or found[together].npv < max(others) + _WORTH_A_STEP * found[together].investment:
            break
        together = rounded(Size(*(value * factor for value, factor in zip(together, factors, strict=True))), most)
    return list(found.values())
