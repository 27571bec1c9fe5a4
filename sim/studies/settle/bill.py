"""What any group of members would pay behind one meter, with its devices run as well as hindsight allows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from drivers.errors import InputError, RunError
from edge.core.bill.peaks import billing_period
from edge.recordings.slots import row_prices
from edge.site.community import Community
from edge.site.schema import export
from edge.site.tariff import Demand
from edge.site.zones import calendar_for
from sim.fleet.community import Member
from sim.studies.settle.member import Devices


@dataclass(frozen=True, eq=False)
class Outcome:
    """Arrays have a value for each of the group's members."""

    cost: float
    own_costs: np.ndarray  # wear, fuel and the like, which are no part of the bill
    dual_shares: np.ndarray


class Bill:
    def __init__(self, community: Community, members: Sequence[Member], rows: range) -> None:
        site, history = members[0].site, members[0].history
        self._calendar, self._step_s = calendar_for(site.site.timezone), history.step_s
        self._times_s = [history.start_s + row * history.step_s for row in rows]
        buy, sell = _common_prices(members, rows)
        self._devices = [Devices(member, rows) for member in members]
        averages, periods, prices, free_kw = self._charges(site.tariff.demand)
        # The meter's variables: import and export in each row, then each period's peak above what is free.
        hours, same = history.step_s / 3600, sparse.eye(len(rows))
        self._cost = np.concatenate((buy * hours, -np.minimum(sell, buy) * hours, prices))
        self._flow = sparse.hstack((same, -same, sparse.csr_matrix((len(rows), len(prices)))))
        peaks = sparse.csr_matrix((np.ones(len(periods)), (range(len(periods)), periods)), (len(periods), len(prices)))
        limits = [sparse.hstack((averages, sparse.csr_matrix((len(periods), len(rows))), -peaks))]
        # What each member brings to the right-hand side of those limits.
        allowances_kw = [np.tile(free_kw, (len(members), 1))]
        for sign, limit_kw in ((1, community.import_limit_kw), (-1, community.export_limit_kw)):
            if limit_kw is not None:
                limits.append(sign * self._flow)
                needs_kw = np.maximum([sign * devices.at_rest_kw for devices in self._devices], 0.0)
                allowances_kw.append(needs_kw + np.maximum(limit_kw - needs_kw.sum(axis=0), 0.0) / len(members))
        self._limits, self._allowances_kw = sparse.vstack(limits), np.hstack(allowances_kw)

    def _charges(self, charges: Sequence[Demand]) -> tuple[sparse.csr_matrix, list[int], list[float], list[float]]:
        """`_metering` of all charges together, the price of each period's peak, and what is free in each interval."""
        averages = [sparse.csr_matrix((0, len(self._times_s)))]
        periods: list[int] = []
        prices: list[float] = []
        free_kw: list[float] = []
        for charge in charges:
            average, own_periods = self._metering(charge)
            averages.append(average)
            periods += [len(prices) + number for number in own_periods]
            prices += [charge.price_per_kw] * len(set(own_periods))
            free_kw += [charge.free_kw] * len(own_periods)
        return sparse.vstack(averages), periods, prices, free_kw

    def _metering(self, charge: Demand) -> tuple[sparse.csr_matrix, list[int]]:
        """A row that averages import over each charged interval, and the number of its billing period."""
        calendar, interval_s = self._calendar, max(charge.average_minutes * 60, self._step_s)
        times_s = [time_s - (time_s + calendar.offset_s(time_s)) % interval_s for time_s in self._times_s]
        starts_s, intervals = np.unique(times_s, return_inverse=True)
        weights = np.full(len(times_s), self._step_s / interval_s)
        average = sparse.csr_matrix((weights, (intervals, range(len(times_s)))))
        charged = np.array([calendar.within(charge, start_s) for start_s in starts_s.tolist()])
        periods = [billing_period(charge, calendar, start_s) for start_s in starts_s[charged].tolist()]
        return average[charged], np.unique(periods, return_inverse=True)[1].tolist()

    def outcome(self, group: Sequence[int]) -> Outcome:
        devices, allowances_kw = [self._devices[n] for n in group], self._allowances_kw[list(group)]
        rows, meter_size = self._flow.shape
        metering = sparse.hstack((*(-member.flow for member in devices), self._flow))
        own = sparse.block_diag((*(member.equal for member in devices), sparse.csr_matrix((0, meter_size))))
        found = linprog(
            np.concatenate((*(member.cost for member in devices), self._cost)),
            sparse.block_diag((*(member.under for member in devices), self._limits)),
            np.concatenate((*(member.under_to for member in devices), allowances_kw.sum(axis=0))),
            sparse.vstack((metering, own)),
            np.concatenate((np.zeros(rows), *(member.equal_to for member in devices))),
            np.vstack((*(member.bounds for member in devices), np.tile([0.0, np.inf], (meter_size, 1)))),
        )
        if not found.success:
            raise RunError(f"the solver found no cost for a coalition: {found.message}")
        parts = list(zip(devices, np.split(found.x, np.cumsum([len(member.cost) for member in devices])), strict=False))
        own_costs = np.array([member.cost @ x for member, x in parts])
        prices, rents = found.eqlin.marginals[:rows], found.ineqlin.marginals
        rents = rents[len(rents) - allowances_kw.shape[1] :]
        traded = np.array([prices @ (member.flow @ x) for member, x in parts])
        return Outcome(found.fun, own_costs, own_costs + traded + allowances_kw @ rents)


def _common_prices(members: Sequence[Member], rows: range) -> np.ndarray:
    def terms(member: Member) -> tuple[np.ndarray, object]:
        site = member.site
        prices = np.array(row_prices(site, calendar_for(site.site.timezone), member.history))
        return prices[:, rows.start : rows.stop], export(site.tariff.demand)

    prices, charges = terms(members[0])
    for member in members[1:]:
        own_prices, own_charges = terms(member)
        if own_charges != charges or not np.allclose(own_prices, prices):
            differing = "demand charges" if own_charges != charges else "prices"
            raise InputError(
                f"one bill needs one tariff, but {member.name} has other {differing} than {members[0].name}"
            )
    return prices
