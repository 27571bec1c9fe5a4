import json

import pytest

from drivers.errors import InputError
from drivers.feeds.messages import read_message
from drivers.feeds.query import Query
from tests.drivers.feeds.market import at

NOON = at("2025-06-01T12:00")
QUERY = Query(*(kind() for kind in Query.__annotations__.values()))._replace(timezone="Europe/Berlin", gives="price")


def read(document, retained=False, **keys):
    return read_message(QUERY._replace(**keys), json.dumps(document).encode(), retained, NOON)


@pytest.mark.parametrize(
    "document",
    [
        [{"start": "2025-06-01T10:00Z", "value": 0.2}, {"start": "2025-06-01T10:15Z", "value": None}],
        [{"start": NOON, "end": NOON + 900, "price": 0.2}],
        {"unit": "per kWh", "rows": [{"start": "2025-06-01T12:00+02:00", "minutes": 15, "value": 0.2}]},
        {"raw_today": [{"start": "2025-06-01 12:00", "end": "2025-06-01 12:15", "value": 0.2}], "raw_tomorrow": None},
    ],
)
def test_ways_to_write_rows(document):
    assert read(document) == [(NOON, NOON + 900, 0.2)]


def test_a_bare_number_counts_only_when_fresh():
    assert read(1500, gives="pv_kw", unit="W") == [(NOON, NOON + 3720, 1.5)]
    assert read(0.3, retained=True) == []


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ([{"value": 1}], "no 'start'"),
        ([{"start": NOON * 1000, "value": 1}], "not a time"),
        ([1, 2], "cannot read"),
        ({"price": 1}, "neither a list"),
        (float("nan"), "not a number"),
        ({"forecasts": []}, "in kW, but the feed gives price"),
        ([0] * 200_000, "limit"),
    ],
    ids=range(7),
)
def test_what_cannot_be_read_says_why(document, cause):
    with pytest.raises(InputError, match=cause):
        read(document)
