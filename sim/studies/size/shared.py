"""Storage for a community behind one meter, against each home on its own."""

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from edge.site.community import Community
from sim.reports.page import progress
from sim.studies.size.days import representative_days
from sim.studies.size.home import Home
from sim.studies.size.money import Appraisal, Size, Terms
from sim.studies.size.program import Program
from sim.studies.size.study import Study, study
from sim.studies.size.trials import SCREENING, THOROUGH, Trial


class Share(NamedTuple):
    name: str
    alone: Appraisal
    share: float
    battery_kwh: float
    battery_kw: float
    investment: float
    npv: float


@dataclass(frozen=True)
class SharedStudy:
    together: Study
    pooling_saving: float  # a year, from sharing one meter, before any battery
    npv: float  # of the meter and the battery
    shares: list[Share]

    def alone(self) -> dict[str, float]:
        options = [share.alone.as_json() for share in self.shares]
        names = ("battery_kwh", "battery_kw", "investment", "yearly_saving", "npv")
        return {name: sum(option[name] or 0.0 for option in options) for name in names}

    def as_json(self) -> dict[str, Any]:
        members = [share._asdict() | {"alone": share.alone.as_json()} for share in self.shares]
        totals = {"pooling_yearly_saving": self.pooling_saving, "npv": self.npv, "alone": self.alone()}
        return {"together": self.together.as_json(), **totals, "members": members}


def pooled(community: Community, homes: Sequence[Home]) -> Home:
    """All the homes as one, with the first one's tariff and kind of battery."""
    first, peak_kw = homes[0], sum(home.kept_pv_kw for home in homes)
    import_kw, export_kw = community.import_limit_kw, community.export_limit_kw
    grid = replace(
        first.site.grid,
        import_limit_kw=sum(home.site.grid.import_limit_kw for home in homes) if import_kw is None else import_kw,
        export_limit_kw=sum(home.site.grid.export_limit_kw for home in homes) if export_kw is None else export_kw,
        fuse_a=None,
    )
    history = replace(
        first.history,
        load_kw=np.sum([home.history.load_kw for home in homes], axis=0),
        pv_kw=np.sum([home.history.pv_kw * home.kept_pv_kw for home in homes], axis=0) / (peak_kw or 1.0),
    )
    site = replace(first.site, site=replace(first.site.site, name=community.name), grid=grid)
    return Home(site, replace(first.battery, phase=None), history, peak_kw)


def shared_study(
    whole: Home, homes: Sequence[Home], terms: Terms, most: Size, pool: ProcessPoolExecutor | None, thorough: bool
) -> SharedStudy:
    """`most` is for each home."""
    alone, bills = [], 0.0
    for home in progress(homes, "each home alone"):
        size = Program(home, representative_days(home.coarsened(3600)), terms).options(most)[0].size
        saving = Trial(home, THOROUGH if thorough else SCREENING, pool).yearly_savings([size], home.site.site.name)[0]
        alone.append(max(terms.appraise(Size(), 0.0), terms.appraise(size, saving), key=lambda option: option.npv))
        bills += Trial(home, THOROUGH, None).plain_bill()
    together = study(whole, terms, Size(*(limit * len(homes) for limit in most)), pool, thorough)
    best, pooling_saving = together.best, bills - together.bill_before
    npv = best.npv + pooling_saving * terms.present_value(terms.saving_flows())
    # Storage is shared by what each would buy alone. Each keeps what that would earn, and the rest goes by energy used.
    used = _fractions([float(np.abs(home.history.load_kw).sum()) for home in homes])
    owned = (
        _fractions([option.size.battery_kwh for option in alone])
        if any(option.investment for option in alone)
        else used
    )
    surplus = npv - sum(option.npv for option in alone)
    shares = [
        Share(
            home.site.site.name,
            option,
            own,
            own * best.size.battery_kwh,
            own * best.size.battery_kw,
            own * best.investment,
            option.npv + use * surplus,
        )
        for home, option, own, use in zip(homes, alone, owned, used, strict=True)
    ]
    return SharedStudy(together, pooling_saving, npv, shares)


def _fractions(amounts: list[float]) -> list[float]:
    return [amount / sum(amounts) if sum(amounts) else 1 / len(amounts) for amount in amounts]
