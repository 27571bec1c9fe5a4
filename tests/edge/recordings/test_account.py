"""What a backtest makes of a home's columns, and what it says of them."""

import numpy as np
import pytest

from drivers.files.vocabulary import flow_named
from tests.drivers.files.samples import table

HOURS = np.arange(48) % 24
PV = np.round(4 * np.sin(np.pi * (HOURS + 0.5 - 6) / 14).clip(0) * (HOURS >= 6), 2)
LOAD = 0.5 + 0.5 * (HOURS >= 18)
IMPORT, EXPORT = (LOAD - PV).clip(0), (PV - LOAD).clip(0)
CHARGE, DISCHARGE = np.minimum(EXPORT, 1), np.where(HOURS >= 20, IMPORT, 0)
GRID = LOAD - PV + CHARGE - DISCHARGE


def data(columns, start="2024-06-13T00:00+02:00"):
    rows = np.round(np.column_stack(list(columns.values())), 4).tolist()
    return table(",".join(["start", *columns]), map(tuple, rows), start=start)


def warnings(outcome):
    assert outcome.code == 0, outcome.err
    return [line for line in outcome.err.splitlines() if line.startswith("warning:")]


FLOWS = {
    "Grid to consumers": IMPORT - DISCHARGE, "PV to battery": CHARGE, "PV to grid": EXPORT - CHARGE,
    "PV to consumers": PV - EXPORT, "Battery to consumers": DISCHARGE, "Grid to battery": 0 * PV,
}  # fmt: skip


@pytest.mark.parametrize(
    ("columns", "own_pv"),
    [
        ({"Consumption": IMPORT, "Generation": EXPORT}, True),
        ({"Consumption": IMPORT, "Generation": -EXPORT, "Net": LOAD - PV}, True),
        ({"Consumption": LOAD, "Generation": PV / 2}, True),
        ({"Usage": LOAD - PV}, True),
        ({"Grid": GRID, "Solar": PV, "Battery": CHARGE, "Battery discharge": DISCHARGE}, False),
        ({"Consumption": IMPORT, "Export": EXPORT, "PV": PV}, False),
        ({"Consumption": LOAD, "Export": EXPORT, "PV": PV}, False),
        ({"Consumo de red": IMPORT, "Excedentes": EXPORT, "Producción": PV}, False),
        ({"Grid": GRID, "Solar": PV, "Battery": CHARGE - DISCHARGE}, False),
        ({"Grid": GRID, "Solar": PV, "Battery": DISCHARGE - CHARGE}, False),
        ({"Grid": -GRID, "Solar": PV, "Battery": DISCHARGE - CHARGE}, False),
        ({"Grid": PV - LOAD, "Solar": PV}, False),
        ({"Casa": LOAD, "Fotovoltaico": PV, "Powerwall": DISCHARGE - CHARGE, "Rete": GRID}, False),
        (
            {"Energie vom Netz bezogen": GRID.clip(0), "Energie ins Netz eingespeist": (-GRID).clip(0)}
            | {"Energie in Batterie gespeichert": CHARGE, "Energie aus Batterie bezogen": DISCHARGE}
            | {"PV Produktion": PV, "Direkt verbraucht": PV - EXPORT},
            False,
        ),
        (FLOWS, False),
    ],
    ids=lambda value: str(list(value) if isinstance(value, dict) else value)[:40],
)
def test_every_telling_of_one_home_gives_its_load_and_pv(backtest, columns, own_pv):
    more = ("--pv", data({"Inverter (kW)": PV})) if own_pv else ()
    outcome = backtest(data({f"{name} (kW)": kw for name, kw in columns.items()}), *more)
    assert (outcome.json["imported_kwh"], outcome.json["exported_kwh"]) == pytest.approx((IMPORT.sum(), EXPORT.sum()))
    assert f"{LOAD.sum():.1f} kWh" in outcome.err.splitlines()[1] and not warnings(outcome)


def test_the_account_names_every_column_and_keeps_off_standard_output(backtest):
    outcome = backtest(data({"Haus (kW)": LOAD, "PV (kW)": PV, "Sauna (kW)": LOAD, "Spannung": 230 + PV}))
    lines = [" ".join(line.split()) for line in outcome.err.splitlines()]
    assert lines[0] == "The data runs from 2024-06-13 00:00 to 2024-06-15 00:00 (Europe/Berlin), in rows of 1 h:"
    assert lines[1].startswith("load 30.0 kWh Haus (kW) in ") and lines[2].startswith(f"pv {PV.sum():.1f} kWh PV (kW)")
    assert lines[-1].endswith("'Sauna (kW)', 'Spannung'") and len(outcome.out.splitlines()) == 1


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"load_kw": LOAD, "pv_kw": np.roll(PV, 9)}, "comes at night"),
        ({"load_kw": LOAD, "pv_kw": np.roll(PV, -2)}, "before solar noon in Europe/Berlin; if its times"),
        ({"load_kw": LOAD, "pv_kw": 1000 * PV}, "--unit pv=UNIT"),
        ({"load_kw": 1000 * LOAD}, "--unit load=UNIT"),
        ({"load_kw": LOAD - PV}, "--column grid=NAME"),
        ({"load_kw": IMPORT, "pv_kw": PV}, "--column import=NAME"),
        ({"Import kW": IMPORT, "PV kW": PV}, "no export was found"),
        ({"Import kW": IMPORT, "Export kW": EXPORT, "PV kW": PV / 2}, "the load is negative"),
        ({"Import kW": EXPORT, "Export kW": IMPORT}, "exports at night"),
        ({"Import kW": IMPORT + 0.25, "Export kW": EXPORT + 0.25, "PV kW": PV}, "12.0 kWh are both imported and"),
        ({"Home kW": LOAD, "PV kW": PV, "Grid kW": GRID}, "do not balance with grid"),
        ({"load_kw": LOAD, "buy": 30 + LOAD}, "--unit buy=ct/kWh"),
        ({"load_kw": LOAD, "buy": 0.1 * LOAD, "sell": 0.3 * LOAD}, "swapped"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_does_not_fit_is_said(backtest, columns, words):
    assert any(words in warning for warning in warnings(backtest(data(columns))))


def test_a_battery_in_kwh_is_a_flow_only_if_it_runs_both_ways(backtest):
    for battery_kwh, grid_kwh in ((CHARGE - DISCHARGE, GRID), (5 + PV, LOAD - PV)):
        outcome = backtest(data({"Grid kWh": grid_kwh, "PV kWh": PV, "Battery kWh": battery_kwh}))
        assert outcome.json["imported_kwh"] == pytest.approx(IMPORT.sum())


def test_a_report_carries_the_warnings(backtest, tmp_path):
    backtest(data({"load_kw": (LOAD - PV)[:24]}), "--report", str(tmp_path / "report.html"))
    assert "the load is negative" in (tmp_path / "report.html").read_text()


def test_rows_of_days_are_too_coarse(backtest):
    assert "rows of 24 h" in warnings(backtest(table("start,Usage (kWh)", [9, 12, 8], 1440)))[0]


def test_a_clock_that_ignores_summer_time_is_noticed(backtest):
    days = 24
    winter_time = table(
        "time,load_kw,pv_kw", [(1, kw) for kw in np.roll(PV[:24], -1)] * days, 60, "2024-10-16", "%F %R"
    )
    assert "when the clocks change" in "".join(warnings(backtest(winter_time)))
    assert not warnings(backtest(winter_time, "--timezone", "+01:00"))


def test_a_flag_turns_a_sign_and_an_offset_may_be_negative(backtest):
    text = table("time,Meter (kW)", [-1, -2], spelled="%F %R")
    outcome = backtest(text, "--column", "grid=-Meter", "--timezone", "-08:00")
    assert outcome.json["imported_kwh"] == 3 and "from 2024-06-13 10:00" in outcome.err


def test_files_of_different_spans_are_cut_to_what_they_share(backtest):
    export = data({"Export (kW)": EXPORT[:24]}, start="2024-06-20T00:00+02:00")
    outcome = backtest(data({"Import (kW)": np.tile(IMPORT, 5)}), "--export", export)
    assert outcome.json["days"] == 1 and outcome.json["exported_kwh"] == pytest.approx(EXPORT[:24].sum())


def test_with_one_car_the_name_in_the_log_does_not_matter(backtest):
    log = "vehicle,start,end,kWh\nZoe,2024-06-13 18:00,2024-06-14 06:00,7\n,2024-06-14 18:00,2024-06-14 23:00,3\n"
    outcome = backtest(data({"load_kw": LOAD}), "--sessions", log, site="[[ev]]\nname = 'car'\ncharge_kw = 11")
    assert outcome.json["imported_kwh"] == pytest.approx(LOAD.sum() + 10, abs=0.01)


WORDS = {
    "load": "Home|Hausverbrauch|Verbruik|Consommation|Consumo|Consumi|Förbrukning|Forbrug|Kulutus|Zużycie|Spotřeba"
    "|Consumo de la casa|Energy used",
    "import": "From grid|Netzbezug|Afname|Soutirage|Energía importada|Prelievi|Köpt el|Kjøpt|Osto|Energia pobrana"
    "|Odběr|Energie van het net|Grid consumption",
    "export": "To grid|Netzeinspeisung|Teruglevering|Injection|Energía vertida|Energia immessa|Injeção|Såld el|Myynti"
    "|Energia oddana|Dodávka|Feed-in|Solar export",
    "pv": "Solar|PV-Erzeugung|Opwek|Production solaire|Generación|Produzione|Produção|Solproduktion|Tuotanto"
    "|Produkcja|Výroba FVE",
    "charge": "Battery charge|Batterieladung|Batterij laden|Charge batterie|Carga de la batería|Carica batteria"
    "|Laddning|Ładowanie|To Powerwall",
    "discharge": "Battery discharge|Batterieentladung|Ontladen|Décharge|Descarga de la batería|Scarica batteria"
    "|Urladdning|Rozładowanie|From Powerwall",
    "battery": "Battery|Speicher|Thuisbatterij|Puissance de la batterie|Batería|Accumulo|Akku",
    "": "Gas|Self-consumption|Eigenverbrauch|Autoconsumo|Consumed from solar|Wärmepumpe|Electric charges",
}


@pytest.mark.parametrize("quantity", WORDS)
def test_the_words_of_europe(quantity):
    names = WORDS[quantity].split("|")
    assert {name: flow_named(f"{name} (kWh)") for name in names} == dict.fromkeys(names, quantity)
