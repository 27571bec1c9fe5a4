"""Each agreement, from cold, against its central solution by HiGHS."""

import dataclasses

import numpy as np
import pytest

from drivers.files import Session
from edge.site.cars import Ev
from edge.site.community import Market
from edge.site.home import Battery, Control, Pv
from edge.site.tariff import Demand, Tariff
from edge.site.values import Rate
from sim.fleet.bills import local_trades_kw
from sim.fleet.transport import Memory
from tests.edge.core.peers.streets import HOURS, Program, bill, device, home, planned_kw, street_of

MARK = 0.005
MARKET = Market(buy=(Rate(price=0.17),), sell=(Rate(price=0.14),))


def mixed_homes(first, **tables):
    """Two have no battery, and one of those no PV."""
    homes = [home(number, **tables) for number in range(first, first + 3)] + [home(first + 3, battery=(), **tables)]
    dark = home(first + 4, battery=(), pv=None, **tables)
    return [*homes, dataclasses.replace(dark, history=dataclasses.replace(dark.history, pv_kw=0 * dark.history.pv_kw))]


def prices_of(member):
    return member.history.buy, member.history.sell


def assert_near(cost, program):
    best = program.least_cost()
    print(f"{cost / best - 1:.2%} from central")
    assert cost == pytest.approx(best, rel=MARK)


@pytest.mark.parametrize(("first", "limit_kw"), [(0, 5.0), (10, 3.73)])  # the second is 3% above the least possible
def test_a_feeder_limit(first, limit_kw):
    homes, program = mixed_homes(first), Program()
    flows = [program.flow_of(member) for member in homes]
    for member, flow in zip(homes, flows, strict=True):
        program.meter([flow], prices_of(member))
    program.limit(flows, limit_kw, 1.0)
    flows_kw = planned_kw(street_of(homes, import_limit_kw=limit_kw, export_limit_kw=1.0))
    assert (flows_kw.sum(0).min(), flows_kw.sum(0).max()) == pytest.approx((-1.0, limit_kw), abs=0.1)
    assert_near(bill(flows_kw, *prices_of(homes[0])), program)


@pytest.mark.parametrize(("first", "limit_kw"), [(0, None), (10, None), (0, 5.0)])
def test_a_local_market_matches_the_formulation_with_a_trade_for_each_home(first, limit_kw):
    homes, program = mixed_homes(first), Program()
    buy, sell = prices_of(homes[0])
    local = np.clip(0.17, sell, buy), np.clip(0.14, sell, buy)
    flows = [program.flow_of(member) for member in homes]
    trades = [program.meter([flow], (buy, sell), local)[1] for flow in flows]
    for t in range(HOURS):
        program.equal.append(
            ({side[t]: sign for trade in trades for side, sign in zip(trade, (1, -1), strict=True)}, 0)
        )
    program.limit(flows, limit_kw or 1e3, 1e3)
    flows_kw = planned_kw(street_of(homes, market=MARKET, import_limit_kw=limit_kw))
    trades_kw = local_trades_kw(flows_kw)
    assert trades_kw.sum(0) == pytest.approx(0, abs=1e-9) and trades_kw.max() > 0.5
    assert_near(bill(flows_kw - trades_kw, buy, sell) + bill(trades_kw, *local), program)


@pytest.mark.parametrize(("first", "price_per_kw"), [(0, 0.5), (10, 4.0)])
def test_a_shared_bill_with_a_demand_charge(first, price_per_kw):
    tariff = Tariff(demand=(Demand(price_per_kw=price_per_kw, average_minutes=60),))
    homes, program = mixed_homes(first, tariff=tariff), Program()
    [(bought, _)] = program.meter([program.flow_of(member) for member in homes], prices_of(homes[0]))
    [peak] = program.add(price_per_kw, count=1)
    program.under += [({kw: 1, peak: -1}, 0) for kw in bought]
    total_kw = planned_kw(street_of(homes, shared_bill=True)).sum(0)
    assert_near(bill(total_kw, *prices_of(homes[0])) + price_per_kw * total_kw.max(), program)


def devices(pv_scale=0.5):
    like = home(1)
    start_s, battery = like.history.start_s, Battery(capacity_kwh=20, charge_kw=5, discharge_kw=5, final_soc=0.3)
    return [
        device("meter", like, connection=True),
        device("load", like, load_kw=like.history.load_kw),
        device("pv", like, pv_kw=like.history.pv_kw * pv_scale, pv=Pv(peak_kw=15, curtailable=True)),
        device("battery", like, battery=(battery,)),
        device(
            "charger",
            like,
            sessions=[Session("car", start_s, start_s + 16 * 3600, 14.0)],
            ev=(Ev(name="car", charge_kw=7.4, min_kw=0.0),),
        ),
    ]


def test_devices_as_peers_on_the_grid():
    members, program = devices(), Program()
    flows = [program.flow_of(member) for member in members]
    program.meter(flows, prices_of(members[0]))
    program.limit(flows, 3.0, 3.0)
    street = street_of(members, shared_bill=True, import_limit_kw=3.0, export_limit_kw=3.0)
    flows_kw = planned_kw(street)
    assert {home.peer.following[2] for home in street.homes} == {"meter"}
    assert flows_kw[4].sum() == pytest.approx(14.0, abs=0.05)
    assert_near(bill(flows_kw.sum(0), *prices_of(members[0])), program)


def test_an_island_wears_its_batteries_no_more_than_it_must():
    members, program = devices(pv_scale=4.0), Program()
    worn = [Battery(capacity_kwh=16, charge_kw=5, discharge_kw=5, final_soc=0.3, wear_per_kwh=w) for w in (0.05, 0.15)]
    members[3:4] = [device(f"battery-{n}", members[0], battery=(battery,)) for n, battery in enumerate(worn)]
    program.limit([program.flow_of(member) for member in members], 0.0, 0.0)
    street = street_of(members, shared_bill=True)
    street.homes[0].test.plant.signals["grid_available"] = False
    flows_kw = planned_kw(street)
    assert abs(flows_kw.sum(0)).max() < 0.1
    assert_near(np.maximum(-flows_kw[3:5], 0).sum(1) @ [0.05, 0.15], program)


@pytest.mark.parametrize("policy", ["oracle", "auto"])
def test_an_island_stays_in_balance_whatever_the_forecasts_say(policy):
    street = street_of(devices(pv_scale=4.0), policy, shared_bill=True)
    street.homes[0].test.plant.signals["grid_available"] = False
    transport = Memory(street.names)
    for row in range(8, 14):
        street.take(row, transport)
    assert abs(street.feeder_kw()).max() < 0.02
    assert street.homes[4].test.trace()["ev_kw"].sum() > 5


def test_members_may_differ_in_horizon_and_solver():
    controls = [
        Control(slot_minutes=60, horizon_hours=hours, solver=solver)
        for hours, solver in ((30, "osqp"), (8, "lite"), (24, "osqp"), (36, "osqp"))
    ]
    street = street_of([home(n, 1, control=control) for n, control in enumerate(controls)], import_limit_kw=2.5)
    transport = Memory(street.names)
    for row in range(12, 17):
        street.take(row, transport)
    summary = street.summary()
    assert 2.45 < summary["peak_import_kw"] < 2.51
    assert summary["sessions_unconverged"] == 0


def test_no_plan_meets_an_export_limit_by_wasting_energy_in_a_battery():
    like = home(1)
    battery = Battery(capacity_kwh=4, charge_kw=5, discharge_kw=5, initial_soc=1.0)
    pv_kw = np.where(np.arange(len(like.history)) % 24 < 3, 4.0, 0.0)
    street = street_of([device(name, like, pv_kw=pv_kw, battery=(battery,)) for name in "ab"], export_limit_kw=7.5)
    assert planned_kw(street).sum(0)[:3] == pytest.approx(-8.0, abs=0.05)
