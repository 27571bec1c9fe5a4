import numpy as np
import pytest

from edge.core.bill.statement import statement
from edge.recordings.slots import row_prices
from edge.site.community import Community
from edge.site.zones import calendar_for, iso_time
from sim.fleet.community import load_community
from sim.generated.synthetic import JUNE_2026_S, generated_home
from sim.studies.settle.bill import Bill

FLAT = "[tariff]\nbuy = 0.3\nsell = 0.1\n"
PEAK = "[[tariff.demand]]\nprice_per_kw = 2\n"
BATTERY = "[[battery]]\ncapacity_kwh = 4\ncharge_kw = 3\ndischarge_kw = 3\n"
LOSSLESS = BATTERY + "charge_efficiency = 1\ndischarge_efficiency = 1\nmin_soc = 0\n"


@pytest.fixture
def street(tmp_path):
    def write(homes, step_s=3600):
        text = '[community]\nname = "street"\n'
        for name, (site, load_kw, pv_kw) in homes.items():
            (tmp_path / f"{name}.toml").write_text(f'[site]\nname = "{name}"\n{site}')
            rows = (
                f"{iso_time(JUNE_2026_S + 7200 + row * step_s, 'UTC')},{load},{pv}\n"
                for row, (load, pv) in enumerate(zip(load_kw, pv_kw, strict=True))
            )
            (tmp_path / f"{name}.csv").write_text("start,load_kw,pv_kw\n" + "".join(rows))
            text += f'[[member]]\nsite = "{name}.toml"\ndata = "{name}.csv"\n'
        (tmp_path / "street.toml").write_text(text)
        return tmp_path / "street.toml"

    return write


def test_peaks_at_different_times_share_one_charge(street, gridling_sim):
    path = street({"a": (FLAT + PEAK, [4, 0, 0], [0, 0, 0]), "b": (FLAT + PEAK, [0, 2, 0], [0, 0, 0])})
    result = gridling_sim("settle", path, "--json").json
    assert result["alone"] == pytest.approx({"a": 1.2 + 8, "b": 0.6 + 4})
    assert (result["method"], result["shares"]) == ("shapley", pytest.approx({"a": 7.2, "b": 2.6}))
    by_prices = gridling_sim("settle", path, "--enumerate-up-to", 1, "--json").json
    assert (by_prices["method"], by_prices["shares"]) == ("dual", pytest.approx({"a": 9.2, "b": 0.6}))
    later = gridling_sim("settle", path, "--from", "2026-06-01T01:00Z", "--json").json
    assert later["shares"] == pytest.approx({"a": 0, "b": 4.6})


def test_a_neighbours_battery_is_paid_for_and_its_wear_stays_off_the_bill(street, gridling_sim):
    store = (FLAT + LOSSLESS + "wear_per_kwh = 0.05\n", [0, 0], [0, 0])
    path = street({"roof": (FLAT, [0, 2], [2, 0]), "store": store})
    result = gridling_sim("settle", path, "--json").json
    assert result["alone"] == pytest.approx({"roof": 0.4, "store": 0})
    assert result["shares"] == pytest.approx({"roof": 0.25, "store": -0.15})
    assert result["payments"] == pytest.approx({"roof": 0.25, "store": -0.25})
    assert "to the bill" in gridling_sim("settle", path).out


def generated(tariff, devices, step_s=3600):
    homes = [generated_home(2, step_s, seed, 5.0 * (seed % 2)) for seed in range(len(devices))]
    return {f"h{n}": (tariff + devices[n], home.load_kw, home.pv_kw) for n, home in enumerate(homes)}


def test_without_devices_the_cost_is_the_bill_that_a_backtest_would_write(street):
    charges = PEAK + 'average_minutes = 60\nperiod = "day"\nfree_kw = 0.5\n' + PEAK + 'from = "06:00"\nto = "09:00"\n'
    community, members = load_community(street(generated(FLAT + charges, [""] * 2, 900), 900))
    site, history, calendar = members[1].site, members[1].history, calendar_for("UTC")
    grid_kw = history.load_kw - history.pv_kw
    expected = sum(
        statement(site.tariff, calendar, history.start_s, 900, grid_kw, *row_prices(site, calendar, history)).values()
    )
    assert Bill(community, members, range(len(history))).outcome([1]).cost == pytest.approx(expected)


@pytest.mark.parametrize("limits", [{}, {"import_limit_kw": 5.0, "export_limit_kw": 2.0}])
def test_dual_shares_are_in_the_core(street, limits):
    tariff = '[tariff]\nbuy = [{ from = "02:00", to = "04:00", price = 0.1 }, { price = 0.5 }]\nsell = 0.05\n'
    tariff += '[[tariff.demand]]\nprice_per_kw = 0.2\nperiod = "day"\nfree_kw = 0.3\n'
    _, members = load_community(street(generated(tariff, [BATTERY, "", BATTERY, BATTERY])))
    bill = Bill(Community(name="street", **limits), members, range(48))
    together = bill.outcome(range(4))
    assert together.dual_shares.sum() == pytest.approx(together.cost)
    for coalition in range(1, 15):
        group = [n for n in range(4) if coalition >> n & 1]
        assert together.dual_shares[group].sum() <= bill.outcome(group).cost + 1e-6
    unlimited = Bill(Community(name="street"), members, range(48)).outcome(range(4))
    assert (together.cost > unlimited.cost + 0.01) == bool(limits)


def test_a_large_community_is_split_by_prices_and_nobody_loses(street, gridling_sim):
    result = gridling_sim("settle", street(generated(FLAT + PEAK, [BATTERY, "", ""] * 4)), "--json").json
    shares, alone = (np.array(list(result[key].values())) for key in ("shares", "alone"))
    assert result["method"] == "dual" and (shares <= alone + 1e-6).all()
    assert shares.sum() == pytest.approx(result["cost"]) and result["cost"] < 0.9 * alone.sum()


@pytest.mark.parametrize(
    ("tariff", "flags", "cause"),
    [
        ("[tariff]\nbuy = 0.4\n", [], "b has other prices than a"),
        (FLAT + PEAK, [], "b has other standing, block or demand charges than a"),
        (FLAT, ["--from", "2030-01-01 00:00"], "the period holds 0 rows"),
    ],
)
def test_refusals(street, gridling_sim, tariff, flags, cause):
    outcome = gridling_sim("settle", street({"a": (FLAT, [1, 1], [0, 0]), "b": (tariff, [1, 1], [0, 0])}), *flags)
    assert outcome.code == 2 and "street.toml" in outcome.err and cause in outcome.err


def test_a_car_charges_from_a_neighbours_roof(street, gridling_sim, tmp_path):
    path = street(
        {"roof": (FLAT, [0] * 4, [0, 3, 3, 0]), "garage": (FLAT + "[[ev]]\ncharge_kw = 7\n", [0] * 4, [0] * 4)}
    )
    (tmp_path / "log.csv").write_text("ev,arrival,departure,energy_kwh\ncar,2026-06-01T00:00Z,2026-06-01T04:00Z,6\n")
    path.write_text(path.read_text() + 'sessions = "log.csv"\n')
    result = gridling_sim("settle", path, "--json").json
    assert result["alone"] == pytest.approx({"roof": -0.6, "garage": 1.8}, abs=0.02)
    assert result["shares"] == pytest.approx({"roof": -1.2, "garage": 1.2}, abs=0.02)


def test_a_group_shares_a_step_and_a_block(street, gridling_sim):
    tariff = f"""{FLAT}demand = [{{ steps = [{{ from_kw = 0, price = 5 }}, {{ from_kw = 3, price = 8 }}] }}]
        block = [{{ period = "day", above_kwh = 3, extra_per_kwh = 0.5 }}]"""
    path = street({"a": (tariff, [4, 0, 0], [0, 0, 0]), "b": (tariff, [0, 2, 0], [0, 0, 0])})
    result = gridling_sim("settle", path, "--json").json
    assert result["alone"] == pytest.approx({"a": 1.2 + 8 + 0.5, "b": 0.6 + 5})
    assert sum(result["shares"].values()) == pytest.approx(1.8 + 8)
