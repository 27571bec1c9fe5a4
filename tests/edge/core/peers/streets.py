"""Small communities, and the central linear program that they should match."""

import dataclasses

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import lil_matrix

from drivers.files import History
from edge.site import Site
from edge.site.community import Community
from edge.site.home import Control, Identity
from sim.fleet.community import Member
from sim.fleet.generated import generated_member
from sim.fleet.street import Street
from sim.fleet.transport import Memory

HOURS = 24


def home(number, days=2, horizon_hours=HOURS, **tables):
    """Its battery must end each plan half full, so that a plan's cost can be compared."""
    member = generated_member(number, days, 60, horizon_hours)
    battery = dataclasses.replace(member.site.battery[0], final_soc=0.5, capacity_kwh=4.0 + 3 * (number % 3))
    site = dataclasses.replace(member.site, **{"battery": (battery,), **tables})
    return Member(site, member.history, [])


def device(name, like, load_kw=0.0, pv_kw=0.0, sessions=(), connection=False, horizon_hours=HOURS, **tables):
    history = like.history
    zeros = np.zeros(len(history))
    control = Control(slot_minutes=60, horizon_hours=horizon_hours)
    site = Site(site=Identity(name=name, timezone=like.site.site.timezone), control=control, **tables)
    rows = History(history.start_s, history.step_s, zeros + load_kw, zeros + pv_kw, history.buy, history.sell)
    return Member(site, rows, list(sessions), connection)


def street_of(members, policy="oracle", **keys):
    return Street(Community(name="street", **keys), members, policy)


def planned_kw(street):
    """Each member's planned flow after one session from cold."""
    street.take(street.rows[0], Memory(street.names))
    return np.array([home.test.controller.plan.grid_kw for home in street.homes])


class Program:
    """A linear program written one row at a time, with nothing of the product's in it."""

    def __init__(self):
        self.costs, self.bounds, self.equal, self.under = [], [], [], []

    def add(self, cost=0.0, high=np.inf, low=0.0, count=HOURS):
        first = len(self.costs)
        self.costs += list(np.broadcast_to(cost, count))
        self.bounds += zip(np.broadcast_to(low, count), np.broadcast_to(high, count), strict=True)
        return list(range(first, first + count))

    def flow_of(self, member):
        history, flow = member.history, self.add(low=-member.site.grid.export_limit_kw, high=17.0)
        spilt = self.add(high=history.pv_kw[:HOURS] * bool(member.site.pv and member.site.pv.curtailable))
        terms = [{flow[t]: 1, spilt[t]: -1} for t in range(HOURS)]
        for battery in member.site.battery:
            into, out = self.add(high=battery.charge_kw), self.add(battery.wear_per_kwh, battery.discharge_kw)
            floors = np.r_[np.full(HOURS - 1, battery.min_soc), battery.final_soc] * battery.capacity_kwh
            stored = self.add(low=floors, high=battery.capacity_kwh)
            for t in range(HOURS):
                terms[t] |= {into[t]: -1, out[t]: 1}
                step = {stored[t]: 1, into[t]: -battery.charge_efficiency, out[t]: 1 / battery.discharge_efficiency}
                before = battery.initial_soc * battery.capacity_kwh
                self.equal.append((step | {stored[t - 1]: -1}, 0) if t else (step, before))
        for session in member.sessions:
            starts_s = history.start_s + 3600 * np.arange(HOURS)
            plugged = (session.arrival_s <= starts_s) & (starts_s < session.departure_s)
            car = self.add(high=member.site.ev[0].charge_kw * plugged)
            self.equal.append((dict.fromkeys(car, 1), session.energy_kwh))
            for t in range(HOURS):
                terms[t][car[t]] = -1
        self.equal += zip(terms, (history.load_kw - history.pv_kw)[:HOURS], strict=True)
        return flow

    def meter(self, flows, *prices):
        """Splits the sum of `flows` into a purchase and a sale at each pair of prices."""
        parts = [(self.add(buy[:HOURS]), self.add(-sell[:HOURS])) for buy, sell in prices]
        for t in range(HOURS):
            split = {side[t]: sign for part in parts for side, sign in zip(part, (-1, 1), strict=True)}
            self.equal.append(({flow[t]: 1 for flow in flows} | split, 0))
        return parts

    def limit(self, flows, import_kw, export_kw):
        for t in range(HOURS):
            self.under += [({flow[t]: sign for flow in flows}, kw) for sign, kw in ((1, import_kw), (-1, export_kw))]

    def least_cost(self):
        def system(rows):
            matrix = lil_matrix((len(rows), len(self.costs)))
            for number, (terms, _) in enumerate(rows):
                matrix[number, list(terms)] = list(terms.values())
            return (matrix, [bound for _, bound in rows]) if rows else (None, None)

        found = linprog(self.costs, *system(self.under), *system(self.equal), self.bounds)
        assert found.success, found.message
        return found.fun


def bill(flow_kw, buy, sell):
    return float(np.sum(np.where(flow_kw > 0, buy[:HOURS], sell[:HOURS]) * flow_kw))
