"""The learners against plants whose true values are not those of the site file."""

import json
from dataclasses import replace

import numpy as np
import pytest

from edge.core.assembly import build_controller
from edge.core.assets.battery.care import curve_kw
from edge.core.tick.readings import Readings
from edge.site.zones import calendar_for
from sim.backtest.live import LiveBacktest
from sim.backtest.rows import Backtest
from sim.generated.sites import site_of
from sim.generated.synthetic import JUNE_2026_S
from tests.edge.core.homes import AMSTERDAM, battery, recording, table

CHEAP_TWICE = """[tariff]
buy = [{ from = "00:00", to = "01:00", price = 0.05 }, { from = "08:00", to = "09:00", price = 0.05 },
       { from = "16:00", to = "17:00", price = 0.05 }, { price = 0.4 }]
"""
TAPER = "[{ soc = 0.4, kw = 5 }, { soc = 1, kw = 1 }]"


def room(capacity=4.0, loss=0.15, **keys):
    keys = {
        "name": '"room"',
        "kind": '"heating"',
        "power_kw": 2,
        "min_kw": 0,
        "cop": 3,
        "min_c": 19,
        "max_c": 22,
    } | keys
    return table("[[thermal]]", capacity_kwh_per_c=capacity, loss_kw_per_c=loss, **keys)


def tank(capacity=0.2, loss=0.004, **keys):
    return room(capacity, loss, name='"tank"', kind='"hot_water"', cop=1, min_c=45, max_c=65, **keys)


def home(off=0.0, cells=None, **control):
    """Each value is `off` by that share, upwards or downwards."""
    cells = battery(capacity_kwh=10 * (1 - off), min_soc=0.1, max_soc=0.95, **cells or {})
    loads = room(4 * (1 - off), 0.15 * (1 + off)) + tank(0.2 * (1 + off), 0.004 * (1 - off))
    return site_of(AMSTERDAM + CHEAP_TWICE + cells + loads, control={"horizon_hours": 12, "slot_minutes": 60} | control)


def winter(hours):
    return replace(recording(np.full(hours, 1.5)), outdoor_c=5 + 4 * np.sin(np.arange(hours) / 4))


def learnt(controller, field="used"):
    statuses = {asset.name: controller.learning.status(asset.name, controller.tick) for asset in controller.assets}
    return {f"{name} {key}": value[field] for name, status in statuses.items() for key, value in status.items()}


def true_values(site):
    cells = site.battery[0]
    values = {
        f"{it.name} {key}": getattr(it, key) for it in site.thermal for key in ("capacity_kwh_per_c", "loss_kw_per_c")
    }
    round_trip = cells.charge_efficiency * cells.discharge_efficiency
    return values | {"battery capacity_kwh": cells.capacity_kwh, "battery round_trip": round_trip}


@pytest.mark.parametrize("off", [-0.3, 0.3])
def test_wrong_values_are_put_right_and_plans_use_them(off):
    truth = home(off, {"charge_efficiency": 0.8, "discharge_efficiency": 0.8})
    run = Backtest(home(), winter(40), "mpc", truth=truth).run()
    found = learnt(run.controller)
    del found["battery charge_curve"]
    assert found == pytest.approx(true_values(truth), rel=0.03)
    # The last plan foresaw where its hour would end.
    schedules, parts = run.controller.plan.schedules, {part.name: part for part in run.plant.parts}
    assert schedules["battery"].stored_kwh[0] == pytest.approx(parts["battery"].stored_kwh, abs=0.15)
    assert schedules["room"].temperatures_c[0] == pytest.approx(parts["room"].temperature_c, abs=0.03)


@pytest.mark.parametrize("off", [0.0, 0.3])
def test_under_live_wrong_values_are_put_right_and_right_ones_stay(off):
    control = {"tick_seconds": 30, "stale_seconds": 90}
    cells = {"charge_efficiency": 0.85, "discharge_efficiency": 0.85} if off else {}
    truth = home(off, cells | {"charge_curve": TAPER}, **control)
    site = home(0.0, {} if off else {"charge_curve": TAPER}, **control)
    controller = LiveBacktest(site, winter(28), "mpc", truth=truth).run().controller
    found = learnt(controller)
    curve = [(point["soc"], point["kw"]) for point in found.pop("battery charge_curve")]
    assert found == pytest.approx(true_values(truth), rel=0.1 if off else 1e-9)
    assert [curve_kw(curve, soc) for soc in (0.3, 0.55, 0.61)] == pytest.approx([5, 4, 3.6], abs=0.3 if off else 1e-9)
    assert None not in learnt(controller, "measured").values()


class Cycling:
    """A battery of 7 kWh that swings between two levels, read each minute in whole percents."""

    def __init__(self, site=None, capacity_kwh=7.0, efficiency=0.9):
        site = site_of(site or battery())
        self.controller = build_controller(site, calendar_for("UTC"), 60)
        self.time_s, self.soc, self.kw, self.capacity_kwh, self.efficiency = (
            JUNE_2026_S,
            0.5,
            3.0,
            capacity_kwh,
            efficiency,
        )

    def run(self, hours, seen=lambda values: values, doubt=""):
        for _ in range(round(60 * hours)):
            self.kw = -3.0 if self.soc > 0.9 else 3.0 if self.soc < 0.2 else self.kw
            self.soc += min(self.kw * self.efficiency, self.kw / self.efficiency) / 60 / self.capacity_kwh
            self.time_s += 60
            values = seen({"battery_kw": self.kw, "soc": round(self.soc, 2)})
            self.controller.observe(Readings(self.time_s, {"grid_kw": self.kw + 0.4}, {"battery": values}))
            self.controller.tick.estimate.doubt, self.controller.read_only = doubt, True
            self.controller.decide()
        return learnt(self.controller)


def test_gaps_noise_and_jumps_of_the_charge_do_not_mislead():
    rig, random = Cycling(), np.random.default_rng(1)

    def seen(values):
        if rig.time_s // 60 % 170 < 25:
            return {"lost": True}
        if random.random() < 0.004:  # the battery corrects its count
            rig.soc += random.choice([-0.04, 0.06])
        return values | {"battery_kw": values["battery_kw"] + random.normal(0, 0.1)}

    found = rig.run(48, seen)
    assert found["battery capacity_kwh"] == pytest.approx(7, rel=0.03)
    assert found["battery round_trip"] == pytest.approx(0.81, abs=0.025)


@pytest.mark.parametrize(
    "hindrance", [{"doubt": "a sign is wrong"}, {"seen": lambda values: values | {"soc_counted": True}}]
)
def test_nothing_is_learnt_in_doubt_or_from_a_counted_charge(hindrance):
    rig = Cycling()
    assert rig.run(8, **hindrance)["battery capacity_kwh"] == 10
    assert set(learnt(rig.controller, "measured").values()) == {None}
    assert rig.run(8)["battery capacity_kwh"] == pytest.approx(7, rel=0.03)


def test_power_read_at_the_cells_does_not_make_a_battery_lossless():
    rig = Cycling(efficiency=0.995)
    assert rig.run(12)["battery round_trip"] == pytest.approx(0.95**2)
    assert learnt(rig.controller, "measured")["battery round_trip"] > 0.97


def test_what_was_learnt_is_kept_until_the_site_file_changes():
    rig = Cycling()
    found = rig.run(8)
    saved = json.loads(json.dumps(rig.controller.save()))

    def restarted(site, saved):
        controller = Cycling(site).controller
        controller.restore(saved)
        return learnt(controller)

    assert restarted(battery(wear_per_kwh=0.02), saved) == found
    assert restarted(battery(capacity_kwh=14), saved)["battery capacity_kwh"] == 14
    assert restarted(battery(learn=False), saved) == {}
    saved["learnt"]["storage:battery"]["evidence"] = [["x"], [1, 1]]
    assert restarted(battery(), saved)["battery capacity_kwh"] == 10


def test_a_cold_battery_is_believed_until_it_takes_more():
    controller, time_s = build_controller(site_of(battery()), calendar_for("UTC"), 60), JUNE_2026_S

    def charge(takes_kw):
        nonlocal time_s
        for soc in np.arange(0.1, 0.9, takes_kw / 600):
            time_s += 60
            values = {"battery_kw": takes_kw, "soc": float(soc)}
            controller.observe(Readings(time_s, {"grid_kw": takes_kw - 6}, {"battery": values}))
            controller.decide()
        return min(controller.assets[0].taper_kw(0.5), 5)

    assert [charge(kw) for kw in (2, 2, 5)] == pytest.approx([5, 2, 5])


def warmed(site, hours, truth, seed, heard=lambda values: values):
    """A thermostat runs a plain model, with `truth(hour, random)` as its further heat and its sun."""
    controller, random = build_controller(site_of(site), calendar_for("UTC"), 600), np.random.default_rng(seed)
    load = controller.assets[0]
    capacity, loss = 0.7 * load.table.capacity_kwh_per_c, 1.3 * load.table.loss_kw_per_c
    temperature_c, kw = load.table.min_c, 0.0
    for step in range(6 * hours):
        outdoor_c, (heat_kw, sun_kw) = 4 + 5 * np.sin(step / 23) + 3 * np.sin(step / 200), truth(step / 6, random)
        kw = 2.0 if temperature_c < load.table.min_c else 0.0 if temperature_c > load.table.max_c else kw
        temperature_c += (
            (kw * load.table.cop + heat_kw - loss * (temperature_c - (load.ambient_c or outdoor_c))) / capacity / 6
        )
        values = heard({"power_kw": kw, "temperature_c": round(temperature_c + random.normal(0, 0.05), 1)})
        site_values = {"grid_kw": kw - sun_kw, "pv_kw": sun_kw, "outdoor_c": outdoor_c}
        controller.observe(Readings(JUNE_2026_S + 600 * step, site_values, {load.name: values}))
        controller.decide()
    return load.capacity_kwh_per_c / capacity, load.loss_kw_per_c / loss, controller


def test_sun_through_the_windows_is_not_taken_for_insulation():
    def sunny(hour, random):
        sun_kw = max(np.sin(hour * np.pi / 12), 0) * (2 + hour // 24 % 3)
        return 0.6 * sun_kw + random.normal(0, 0.5), sun_kw

    assert warmed("[pv]\npeak_kw = 5\n" + room(), 240, sunny, 2)[:2] == pytest.approx((1, 1), abs=0.07)


def test_showers_at_odd_times_are_not_taken_for_loss():
    found = warmed(tank(), 240, lambda hour, random: (-9.0 * (random.random() < 0.025), 0.0), 3)
    assert found[:2] == pytest.approx((1, 1), abs=0.12)


def test_a_relay_without_a_meter_teaches_nothing_and_says_so():
    def unmetered(values):
        return {"on": values["power_kw"] > 0, "temperature_c": values["temperature_c"]}

    capacity, _, controller = warmed(tank(), 24, lambda hour, random: (0.0, 0.0), 0, unmetered)
    assert capacity == pytest.approx(1 / 0.7)
    assert set(learnt(controller, "lacks").values()) == {"the power"}
