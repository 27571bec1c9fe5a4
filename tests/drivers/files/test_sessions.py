import pytest

from drivers.errors import InputError
from drivers.files import Options, Session, read_sessions
from tests.drivers.files.samples import JUNE_13_S

HEADER = "ev,arrival,departure,energy_kwh,stated_departure\n"
EVENING_S, MORNING_S = JUNE_13_S + 16 * 3600, JUNE_13_S + 29 * 3600  # 18:00 and 07:00 in Berlin


@pytest.fixture
def sessions(saved):
    return lambda text, **options: read_sessions(saved(text), "Europe/Berlin", Options(**options))


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "zoé,2024-06-13T16:00Z,2024-06-14T07:00+02:00,12.5,\n" * 2 + "Total,,,25,\n",
        "Charging log\n\nEnergy (Wh);Plug out;Plug in;Vehicle\n12.500,0;14.06.2024 07:00;13.06.2024 18:00; zoé \n",
        "Car,Date,Start,End,Duration,Energy\nzoé,6/13/2024,6:00 PM,7:00 AM,13:00,12.5 kWh\n".encode("cp1252"),
        "ev\tarrival\tdeparture\tenergy_kwh\n" + f"zoe\u0301\t{EVENING_S}\t{MORNING_S}\t12,500\n",
    ],
)
def test_ways_of_saving_a_log(sessions, text):
    assert sessions(text) == [Session("zoé", EVENING_S, MORNING_S, 12.5)]


def test_order_and_stated_departures(sessions):
    found = sessions(
        HEADER + "b,2024-06-14 18:00,2024-06-14 19:00,1,\na,2024-06-13 18:00,2024-06-14 08:00,2,2024-06-14 07:00"
    )
    assert [(session.ev, session.stated_departure_s) for session in found] == [("a", MORNING_S), ("b", None)]
    assert sessions(HEADER) == []


def test_a_stay_within_the_repeated_hour(sessions):
    (session,) = sessions(HEADER + "a,2024-10-27 02:40,2024-10-27 02:10,1,")
    assert session.departure_s - session.arrival_s == 1800


def test_dates_that_could_be_either(sessions):
    text = HEADER + "a,01/06/2024 10:00,01/06/2024 12:00,1,"
    with pytest.raises(InputError, match="--dates"):
        sessions(text)
    assert sessions(text, dates="day-first")[0].arrival_s == JUNE_13_S - 12 * 86400 + 8 * 3600


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,2024-06-14 10:00,2024-06-14 09:00,1,", "leaves before it arrives"),
        ("a,2024-06-14 10:00,,1,", "departure has no value"),
        ("a,noon,2024-06-14 11:00,1,", "'noon' is not a date"),
        ("a,2024-06-14 10:00,2024-06-14 11:00,-1,", "negative"),
        ("a,2024-06-14 10:00,2024-06-14 11:00,NaN,", "energy_kwh has no value"),
        ("a,2024-06-14 10:00,2024-06-14 11:00,1,soon", "'soon' is not a date"),
    ],
)
def test_a_bad_row_is_named(sessions, row, cause):
    with pytest.raises(InputError, match=f"line 3: .*{cause}"):
        sessions(f"{HEADER}a,2024-06-13 10:00,2024-06-13 11:00,1,\n{row}\n")
