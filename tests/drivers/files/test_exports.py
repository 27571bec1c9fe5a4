"""Real exports, against readings that were worked out apart from this code."""

import numpy as np
import pytest

from drivers.files import Options, parse_time, read_history, read_series, read_sessions

BERLIN = "Europe/Berlin"
EXPORTS = [  # file, column, zone, rows, first start in UTC, mean price per MWh or energy in kWh
    ("prices/entsoe_old_FR_2022_oct.csv", None, None, 745, "2022-09-30 22:00", 178.8814),
    ("prices/smard_2024_oct_hourly.csv", "Deutschland", BERLIN, 745, "2024-09-30 22:00", 86.0966),
    ("prices/smard_2024_quarterhour_sparse.csv", "Deutschland", BERLIN, 48, "2024-05-10 22:00", 27.716),
    ("prices/awattar_at_2024-03-31.json", None, None, 24, "2024-03-30 23:00", 23.6408),
    ("prices/awattar_at_2024-05-12.json", None, None, 24, "2024-05-11 22:00", 2.8737),
    ("prices/energy_charts.json", None, None, 48, "2024-12-09 23:00", 208.2365),
    ("prices/nordpool_SE3.json", "SE3", None, 24, "2024-11-04 23:00", 77.3821),
    ("prices/tibber_15min.json", None, None, 192, "2025-09-18 22:00", 273.0),
    ("prices/octopus_unit_rates.json", None, None, 5, "2024-05-07 19:30", 196.14),
    ("prices/agile_history_2023_oct.csv", "import", "Europe/London", 1488, "2023-09-30 23:00", 204.402),
    ("forecasts/forecast_solar.json", None, None, 32, "2024-04-26 04:20:17", 11.998),
    ("forecasts/solcast.json", None, None, 97, "2024-12-26 17:00", 1.4319),
    ("forecasts/open_meteo.json", None, None, 72, "2026-03-01 22:00", 9487.3),
    ("meters/home_assistant_history.csv", "state", None, 616, "2024-10-02 05:00:41", 0.761),
    ("meters/fluvius_en_2023.csv", "Offtake", BERLIN, 1156, "2023-10-21 22:00", 246.103),
    ("meters/fluvius_en_2023.csv", "Volume", BERLIN, 1156, "2023-10-21 22:00", 246.103 - 35.463),
    ("meters/octopus_consumption.csv", None, None, 1490, "2023-09-30 23:00", 295.125),
    ("meters/green_button_united_power.csv", None, "America/Denver", 48, "2025-10-19 06:00", 32.06),
    ("meters/green_button_united_power.csv", "block 1", "America/Denver", 48, "2025-10-19 06:00", -40.59),
    ("meters/enphase_2023.csv", "Energy Produced (Wh)", BERLIN, 8760, "2022-12-31 23:00", 5781.768),
    ("meters/shelly_em3_phaseA.csv", "Active energy Wh (A)", BERLIN, 1008, "2025-04-01 00:00", 28.7054),
    ("meters/dsmr_reader_2024_oct.csv", "import", None, 745, "2024-09-30 22:00", 378.34),
    ("meters/dsmr_reader_2024_oct.csv", "export", None, 745, "2024-09-30 22:00", 175.027),
]


@pytest.mark.parametrize(("file", "column", "zone", "rows", "first", "figure"), EXPORTS)
def test_an_export(measured, file, column, zone, rows, first, figure):
    series = read_series(measured / "exports" / file, Options(column=column, timezone=zone))
    assert (len(series), series.start_s[0]) == (rows, parse_time(first, "UTC"))
    found = 1000 * series.values.mean() if series.unit == "per kWh" else (series.values * series.minutes).sum() / 60
    assert found == pytest.approx(figure, rel=2e-4)


@pytest.mark.parametrize(
    ("file", "load_kwh", "pv_kwh"),
    [
        ("enphase_2023.csv", 5377.326, 5781.768),
        ("fluvius_en_2023.csv", 246.103, 35.463),
        ("dsmr_reader_2024_oct.csv", 378.34, 175.027),
        ("octopus_consumption.csv", 295.125, 0),
        ("shelly_em3_phaseA.csv", 28.7054, 0),
    ],
)
def test_a_meter_export_is_a_history_without_any_flag(measured, file, load_kwh, pv_kwh):
    history = read_history(measured / "exports/meters" / file, Options(timezone=BERLIN))
    assert np.sum([history.load_kw, history.pv_kw], axis=1) * history.step_s / 3600 == pytest.approx([load_kwh, pv_kwh])


def test_irregular_readings_become_even_rows(measured):
    home = read_history(measured / "series/fast/givenergy_home_10d_irregular.csv", Options())
    assert (home.step_s, round(len(home) / 288)) == (300, 10) and any("gap" in note for note in home.notes)
    meter = read_history(measured / "series/fast/meter_net_power_5s_1d.csv", Options())
    assert len(meter) * meter.step_s == pytest.approx(86400, abs=20) and meter.pv_kw.any()


@pytest.mark.parametrize(("file", "count"), [("norway_residential.csv", 35225), ("acn_jpl_2019.csv", 11830)])
def test_a_charging_log(measured, file, count):
    assert len(read_sessions(measured / "series/ev_sessions" / file, None)) == count
