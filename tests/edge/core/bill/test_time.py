from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge.core.plan.horizon import Horizon
from edge.core.plan.slots import Slots
from edge.site.zones import calendar_for


@pytest.mark.parametrize("zone", ["Europe/Amsterdam", "America/Los_Angeles", "Asia/Kolkata", "Australia/Lord_Howe"])
def test_the_calendar_agrees_with_datetime(zone):
    calendar = calendar_for(zone)
    for time_s in np.random.default_rng(0).integers(1e9, 4e9, 300).tolist():
        local = datetime.fromtimestamp(time_s, ZoneInfo(zone))
        assert calendar.clock(time_s) == f"{local:%H:%M}"
        assert calendar.weekday(time_s) == local.weekday()
        assert calendar.month(time_s) == (local.year - 1970) * 12 + local.month - 1
        assert calendar.clock(calendar.time_s(calendar.day(time_s), 7 * 60)) == "07:00"


def test_the_first_matching_window_sets_the_price(site_from):
    rates = site_from(
        """[tariff]
        buy = [{ from = "22:00", to = "06:00", price = 1 }, { weekdays = "weekend", price = 2 },
               { from = 16:00:00, months = [12], weekdays = ["Mon"], price = 3 }, { price = 4 }]"""
    ).tariff.buy

    def price(*when):
        return calendar_for("UTC").price(rates, int(datetime(2026, *when, tzinfo=UTC).timestamp()))

    assert [price(12, 20, 5), price(12, 20, 6), price(12, 21, 16), price(12, 22, 16), price(11, 23, 16)] == [
        1,
        2,
        3,
        4,
        4,
    ]


@pytest.mark.parametrize(("length_s", "count", "even"), [(900, 192, 24), (300, 100, 7), (1800, 5, 4), (3600, 48, 6)])
def test_a_horizon_keeps_its_size_and_merges_on_the_hour(length_s, count, even):
    sizes = set()
    for now_s in range(1_800_000_000, 1_800_007_200, 290):
        horizon = Horizon(Slots(length_s), now_s, count, even)
        sizes.add(horizon.size)
        assert horizon.hours == pytest.approx(np.diff(horizon.edges_s) / 3600)
        assert all(edge_s % 3600 == 0 for edge_s in horizon.edges_s[even + 1 :])
        assert [horizon.slot_at(edge_s) for edge_s in horizon.edges_s[:-1]] == list(range(horizon.size))
        middles = horizon.average(np.arange(horizon.base_count) + 0.5)[1:]
        edges = np.array(horizon.edges_s[1:]) / length_s - horizon.first
        assert middles == pytest.approx((edges[1:] + edges[:-1]) / 2)
    assert len(sizes) == 1
