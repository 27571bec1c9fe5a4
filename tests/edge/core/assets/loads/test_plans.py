"""One-off plans with answers that can be worked by hand."""

import numpy as np
import pytest

from drivers.errors import InputError
from edge.commands.plan.oneshot import plan_recording
from tests.edge.core.assets.loads.rig import generator, pump, room, tank, washer, weather
from tests.edge.core.homes import AMSTERDAM, column, recording


def planned(site_from, devices, buy, name, load=0.0, outdoor_c=None):
    history = recording(np.zeros(len(buy)) + load, buy=np.array(buy))
    plan = plan_recording(site_from(AMSTERDAM + devices), weather(history, outdoor_c) if outdoor_c else history)
    return column(plan, name), column(plan, "reason")


def test_a_steady_room_takes_its_loss_over_its_cop(site_from):
    kw, _ = planned(site_from, room(initial_c=20.1), [0.3] * 8, "thermal_kw", outdoor_c=5.1)
    assert kw == pytest.approx(0.2 * 15 / 3, abs=0.02)


def test_a_cooler_mirrors_a_heater(site_from):
    kw, reasons = planned(site_from, room(kind="cooling", initial_c=23.9), [0.3] * 8, "thermal_kw", outdoor_c=32.9)
    assert kw == pytest.approx(0.2 * 9 / 3, abs=0.02)
    assert "room cooling" in reasons[0]


def test_water_is_heated_in_the_cheap_hour_before_it_is_drawn(site_from):
    devices = tank(min_kw=0, initial_c=45.1, loss_kw_per_c=1e-5, draws='[{ from = "03:00", to = "04:00", kwh = 2 }]')
    kw, reasons = planned(site_from, devices, [0.3, 0.1, 0.3, 0.5, 0.2], "thermal_kw")
    assert kw == pytest.approx([0, 2, 0, 0, 0], abs=0.01)
    assert "tank heating ahead at 0.10 (53.1 °C)" in reasons[1]


def test_a_tank_far_below_its_band_still_has_a_plan(site_from):
    kw, _ = planned(site_from, tank(initial_c=10), [0.3] * 4, "thermal_kw")
    assert kw[:2] == pytest.approx(3, abs=0.01)


def test_an_appliance_takes_the_cheapest_unbroken_stretch(site_from):
    buy = [0.05, 0.9, 0.2, 0.15, 0.9, 0.01]
    kw, _ = planned(site_from, washer(to="05:00"), buy, "deferrable_kw")
    assert kw == pytest.approx([0, 0, 1, 2, 0, 0], abs=0.01)


def test_an_appliance_avoids_hours_without_room_for_it(site_from):
    devices = washer(run_minutes=120, to="06:00") + "[grid]\nimport_limit_kw = 3\n"
    kw, _ = planned(site_from, devices, [0.1, 0.1, 0.1, 0.4, 0.5, 0.6], "deferrable_kw", load=[0, 2, 2, 0, 0, 0])
    assert kw == pytest.approx([0, 0, 0, 2, 2, 0], abs=0.01)


def test_an_appliance_that_never_fits_is_not_run_in_part(site_from):
    kw, _ = planned(site_from, washer(to="04:00") + "[grid]\nimport_limit_kw = 1\n", [0.2] * 4, "deferrable_kw")
    assert kw == pytest.approx(0, abs=0.01)


def test_an_appliance_runs_once_on_each_of_many_days(site_from):
    buy = np.tile(np.where(np.arange(24) == 13, 0.1, 0.3), 5)
    kw, _ = planned(site_from, washer(run_minutes=60), buy, "deferrable_kw")
    assert kw == pytest.approx(2 * (buy < 0.2), abs=0.01)


def test_load_is_curtailed_to_its_floor_when_power_costs_more(site_from):
    kw, reasons = planned(site_from, pump(to="03:00"), [0.3, 0.5, 0.39, 0.1], "curtailable_kw")
    assert kw == pytest.approx([2, 0.5, 2, 0], abs=0.01)
    assert reasons[1] == "pump turned down while power costs 0.50"


@pytest.mark.parametrize(
    ("keys", "output_kw"),
    [
        ({}, [0, 3, 0, 3, 0, 0]),
        ({"min_off_minutes": 120}, [0, 3, 1, 3, 0, 0]),
        ({"min_on_minutes": 240}, [0, 3, 1, 3, 1, 0]),
        ({"start_cost": 5}, [0] * 6),
        ({"backup_only": True}, [0] * 6),
        ({"ramp_kw_per_minute": 1 / 60}, [0, 2, 2, 3, 0, 0]),
    ],
)
def test_a_generator_keeps_its_limits(site_from, keys, output_kw):
    kw, _ = planned(site_from, generator(**keys), [0.1, 0.9, 0.3, 0.9, 0.2, 0.1], "generator_kw", load=3)
    assert -kw == pytest.approx(output_kw, abs=0.02)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (tank(min_c=70), r"thermal\[1\].min_c: must be below max_c"),
        (tank(comfort="[{ min_c = 80 }]"), r"comfort\[1\]: min_c \(80\) must be below"),
        (tank(kind="boiler"), r"thermal\[1\].kind"),
        (washer(to="01:00"), "does not fit the 60 minutes"),
        (pump(floor_kw=3), "floor_kw: must not be above power_kw"),
        (generator(min_kw=6), "min_kw: must not be above power_kw"),
    ],
)
def test_bad_tables_name_the_key(site_from, text, complaint):
    with pytest.raises(InputError, match=complaint):
        site_from(text)
