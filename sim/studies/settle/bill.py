"""What any group of members would pay behind one meter, with its devices run as well as hindsight allows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from drivers.errors import InputError, RunError
from edge.core.plan.horizon import Horizon
from edge.recordings.slots import row_prices, row_slots
from edge.site.community import Community
from edge.site.tariff import fixed_terms
from edge.site.zones import calendar_for
from sim.fleet.community import Member
from sim.studies.settle.member import Devices
from sim.studies.settle.meter import Meter


@dataclass(frozen=True, eq=False)
class Outcome:
    """Arrays have a value for each of the group's members."""

    cost: float
    own_costs: np.ndarray  # wear, fuel and the like, which are no part of the bill
    dual_shares: np.ndarray


class Bill:
    def __init__(self, community: Community, members: Sequence[Member], rows: range) -> None:
        site, history = members[0].site, members[0].history
        horizon = Horizon(row_slots(history), history.start_s + rows.start * history.step_s, len(rows), len(rows))
        calendar, prices = calendar_for(site.site.timezone), _common_prices(members, rows)
        self._devices = [Devices(member, rows) for member in members]
        most_kw = sum(
            max(member.site.grid.import_limit_kw, devices.at_rest_kw.max())
            for member, devices in zip(members, self._devices, strict=True)
        )
        self._meter = cache(lambda count: Meter(site.tariff, calendar, horizon, prices, count, most_kw))
        # The community's limits, and what each member brings to their right-hand side.
        self._signs, allowances_kw = [], [np.zeros((len(members), 0))]
        for sign, limit_kw in ((1, community.import_limit_kw), (-1, community.export_limit_kw)):
            if limit_kw is not None:
                self._signs.append(sign)
                needs_kw = np.maximum([sign * devices.at_rest_kw for devices in self._devices], 0.0)
                allowances_kw.append(needs_kw + np.maximum(limit_kw - needs_kw.sum(axis=0), 0.0) / len(members))
        self._allowances_kw = np.hstack(allowances_kw)

    def outcome(self, group: Sequence[int]) -> Outcome:
        devices, allowances_kw = [self._devices[n] for n in group], self._allowances_kw[list(group)]
        meter = self._meter(len(group))
        found, rows = self._solve(devices, meter, allowances_kw.sum(axis=0)), meter.flow.shape[0]
        parts = list(zip(devices, np.split(found.x, np.cumsum([len(member.cost) for member in devices])), strict=False))
        own_costs = np.array([member.cost @ x for member, x in parts])
        prices, rents = found.eqlin.marginals[:rows], found.ineqlin.marginals
        rents = rents[len(rents) - allowances_kw.shape[1] :]
        shares = own_costs + np.array([prices @ (member.flow @ x) for member, x in parts]) + allowances_kw @ rents
        # What remains is owed to no flow: allowances that all bring alike, standing charges and whole steps.
        cost = found.fun + meter.fixed_cost
        return Outcome(cost, own_costs, shares + (cost - shares.sum()) / len(group))

    def _solve(self, devices: list[Devices], meter: Meter, limits_kw: np.ndarray) -> OptimizeResult:
        parts = [*devices, meter]
        metering = sparse.hstack((*(-member.flow for member in devices), meter.flow))
        meter_under = sparse.vstack((meter.under, *(sign * meter.flow for sign in self._signs)))
        bounds = np.vstack([part.bounds for part in parts])
        integer = np.concatenate((np.zeros(len(bounds) - len(meter.cost), bool), meter.integer))
        # Choices are made first and then held, since only a linear program has prices.
        for integrality in (integer, None) if integer.any() else (None,):
            found = linprog(
                np.concatenate([part.cost for part in parts]),
                sparse.block_diag((*(member.under for member in devices), meter_under)),
                np.concatenate((*(part.under_to for part in parts), limits_kw)),
                sparse.vstack((metering, sparse.block_diag([part.equal for part in parts]))),
                np.concatenate((np.zeros(metering.shape[0]), *(part.equal_to for part in parts))),
                bounds,
                integrality=integrality,
            )
            if not found.success:
                raise RunError(f"the solver found no cost for a coalition: {found.message}")
            bounds[integer] = np.round(found.x[integer, None])
        return found


def _common_prices(members: Sequence[Member], rows: range) -> np.ndarray:
    def terms(member: Member) -> tuple[np.ndarray, object]:
        site = member.site
        prices = np.array(row_prices(site, calendar_for(site.site.timezone), member.history))
        return prices[:, rows.start : rows.stop], fixed_terms(site.tariff)

    prices, charges = terms(members[0])
    for member in members[1:]:
        own_prices, own_charges = terms(member)
        if own_charges != charges or not np.allclose(own_prices, prices):
            differing = "standing, block or demand charges" if own_charges != charges else "prices"
            raise InputError(
                f"one bill needs one tariff, but {member.name} has other {differing} than {members[0].name}"
            )
    return prices
