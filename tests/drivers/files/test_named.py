"""Exports that are known by name, and layouts. Every sample is written here in its source's layout."""

import json
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from drivers.files import Options, read_history, read_sessions
from tests.drivers.files.samples import table

AMOUNTS = [0.2, 0.4, 0.3] * 8


def rows(spelled, minutes=60, first=0, amounts=AMOUNTS, day="2024-06-13", comma=False):
    """A line for each amount. `spelled` takes the row's start `a`, end `b`, number `n` and amount `x`."""
    times = [datetime.fromisoformat(day) + timedelta(minutes=minutes * (first + n)) for n in range(len(amounts) + 1)]
    cells = [str(x).replace(".", ",") if comma else x for x in amounts]
    return "".join(spelled.format(a=times[n], b=times[n + 1], n=n + 1, x=x) + "\n" for n, x in enumerate(cells))


def at(text):
    return int(datetime.fromisoformat(text).timestamp())


def green_button(*flows):
    entries = ""
    for n, (direction, wh) in enumerate(flows):
        readings = "".join(
            f"<IntervalReading><timePeriod><duration>3600</duration><start>{at('2024-06-13T00:00Z') + 3600 * hour}"
            f"</start></timePeriod><value>{round(x * wh * 1000)}</value></IntervalReading>"
            for hour, x in enumerate(AMOUNTS)
        )
        entries += (
            f'<entry><link rel="self" href="U/1/MeterReading/{n}"/><link rel="related" href="T/{n}"/>'
            f'<content><MeterReading xmlns="http://naesb.org/espi"/></content></entry>'
            f'<entry><link rel="self" href="T/{n}"/><content><ReadingType><flowDirection>{direction}</flowDirection>'
            "<powerOfTenMultiplier>-3</powerOfTenMultiplier><uom>72</uom></ReadingType></content></entry>"
            f'<entry><link rel="up" href="U/1/MeterReading/{n}/IntervalBlock"/>'
            f"<content><IntervalBlock>{readings}</IntervalBlock></content></entry>"
        )
    return f'<?xml version="1.0"?><feed xmlns="http://www.w3.org/2005/Atom">{entries}</feed>'


WATTS = [round(1000 * x) for x in AMOUNTS]
SPAN = "{a:%Y-%m-%d %H:%M:%S}\xa0to {b:%Y-%m-%d %H:%M:%S}"
HOURS_UTC = ",".join(f"2024-06-13T{hour:02}:00:00.000Z" for hour in range(24))
LISTED = ",".join(map(str, AMOUNTS))
METERS = {  # each holds AMOUNTS as the energy of the hours of 13 June 2024, at this offset
    "Enedis, details above": ("+02:00", (
        "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur physique;Grandeur metier;Unite\n"
        "012345;Courbe de charge;13/06/2024;14/06/2024;Energie active;Consommation;W\nHorodate;Valeur\n"
        + rows("{b:%Y-%m-%dT%H:%M:%S}+02:00;{x}", amounts=WATTS))),
    "Enedis, details in each row": ("+02:00", (
        "Identifiant PRM;Date de début;Date de fin;Grandeur physique;Grandeur métier;Etape métier;Unité;Horodate;"
        "Valeur;Nature;Pas;Indice de vraisemblance;Etat complémentaire\n"
        + rows("01234567890123;2024-06-13 00:00:00;2024-06-14 00:00:00;PA;CONS;BRUT;W;{b};{x};B;PT60M;0;0",
               amounts=WATTS))),
    "Enedis, date and clock apart": ("+02:00", (
        "Date de la mesure;Heure de la mesure;Valeur;Statut de la mesure;PRM;Type de données;Date de début;"
        "Date de fin;Grandeur métier;Grandeur physique;Statut demandé;Unité;Pas en minutes\n"
        + rows("{b:%d-%m-%Y};{b:%H:%M};{x};R;01234567890123;CDC;13-06-2024;14-06-2024;CONS;PA;BRUT;W;60",
               amounts=WATTS))),
    "EDF": ("+02:00", (
        "Récapitulatif de mes puissances atteintes en W\n\n"
        "Date et heure de relève par le distributeur;Puissance atteinte (W);Nature de la donnée\n13/06/2024;;\n"
        + "".join(rows("{b:%H:%M:%S};{x};Réelle", amounts=WATTS).splitlines(True)[::-1]) + "\n").encode("cp1252")),
    "Datadis": ("+02:00", (
        '"cups";"fecha";"hora";"consumo_kWh";"metodoObtencion";"energiaVertida_kWh";"energiaGenerada_kWh";'
        '"energiaAutoconsumida_kWh"\n' + rows('"ES00AB";"2024/06/13";"{n:02}:00";"{x}";"Real";"0";"";""', comma=True))),
    "Datadis as JSON": ("+02:00", json.dumps([
        {"cups": "ES00AB", "date": "2024/06/13", "time": f"{n:02}:00", "consumptionKWh": x, "obtainMethod": "Real",
         "surplusEnergyKWh": 0.0} for n, x in enumerate(AMOUNTS, 1)])),
    "e-distribución": ("+02:00", "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO\n"
        + rows("ES00AB;13/06/2024;{n};{x};0,000;0,000;R", comma=True)),
    "PG&E": ("-07:00", "Name,A\nAccount Number,1\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES\n"
        + rows("Electric usage,2024-06-13,{a:%H}:00,{a:%H}:59,{x},kWh,$0.10,")),
    "SCE": ("-07:00", "Energy Usage Information\n" + "".join(
        f"\nData for period starting: 2024-06-13 00:00:00  for 24 hours\n"
        f"Energy\xa0 {way} time period,Usage\xa0{way}(Real energy in kilowatt-hours),Reading quality\n"
        + rows(f'"{SPAN}","{amount}",""') for way, amount in (("Delivered", "{x}"), ("Received", "0.000")))),
    "SDG&E": ("-07:00", "Name,A\nReading Start,6/13/2024 00:00\nTotal Usage,7.2\nUOM,kWh\n"
        "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net\n"
        + rows('"0012","6/13/2024","{a:%I:%M %p}","60","{x}","","{x}"')),
    "Green Button": ("+00:00", green_button((19, 0), (1, 1000))),
    "NEM12": ("+10:00", "100,NEM12,202406140000,A,B\n200,N1,E1Q1,E1,E1,N1,M,kWh,60,\n"
        f"300,20240613,{LISTED},A,,,20240614000000,\n200,N1,E1Q1,Q1,Q1,,M,kVArh,60,\n300,20240613,{LISTED},A,,,,\n900"),
    "Tesla": ("-07:00", "Date time,Home (kW),Powerwall (kW),Solar (kW),Grid (kW),Energy Remaining (%)\n"
        + rows("{a:%Y-%m-%dT%H:%M:%S}-07:00,{x},{x},0,0,50")),
    "SolarEdge": ("+02:00", json.dumps({"energyDetails": {"timeUnit": "HOUR", "unit": "Wh", "meters": [
        {"type": kind, "values": [{"date": f"2024-06-13 {n:02}:00:00", "value": x * on} for n, x in enumerate(WATTS)]}
        for kind, on in (("Production", 0), ("SelfConsumption", 0), ("Purchased", 1), ("FeedIn", 0))]}})),
    "Home Assistant's energy dashboard": ("+00:00", (
        f"entity_id,type,unit,{HOURS_UTC}\nsensor.t1,grid_consumption,kWh,{LISTED}\n"
        f"sensor.t2,grid_consumption,kWh{',0' * 24}\nsensor.t1_cost,grid_consumption_cost,EUR,{LISTED}\n"
        f"sensor.gas,gas_consumption,m3,{LISTED}\nsensor.oven,device_consumption,kWh,{LISTED}\n"
        f",calculated_consumed_grid,kWh,{LISTED}\n,calculated_total_consumption,kWh,{LISTED}\n")),
    "ESB Networks": ("+01:00", "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time\n"
        + rows("10001,0123,{x},Active Import Interval (kW),{b:%d-%m-%Y %H:%M}\n"
               "10001,0123,0.0,Active Export Interval (kW),{b:%d-%m-%Y %H:%M}")),
    "Fingrid": ("+00:00", "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;Alkuaika;"
        "Määrä;Laatu\n" + rows("643000000000000001;8716867000030;PT1H;kWh;BN01;{a:%FT%T}Z;{x};OK", comma=True)),
    "Elhub": ("+02:00", "Fra;Til;Målenavn;Volum;Enhet;Kvalitet\n"
        + rows("{a:%Y-%m-%dT%H:%M:%S}+02:00;{b:%Y-%m-%dT%H:%M:%S}+02:00;KWH 60 Forbruk;{x};kWh;Målt", comma=True)),
    "a column that names the zone": ("+02:00", "date,time,zone,kWh\n" + rows("2024-06-13,{a:%H:%M},CEST,{x}")),
    "numbered hours across": ("+02:00", "Date,Unit," + ",".join(f"H{n}" for n in range(1, 25))
        + f"\n2024-06-13,kWh,{LISTED}\n"),
    "year, month and day apart": ("+02:00", "Year,Month,Day,Hour,kWh\n" + rows("2024,6,13,{a:%H},{x}")),
    "a unit at the end of the row": ("+02:00", "start,Netzbezug,Anteil,Einheit\n" + rows("{a},{x},1,kWh")),
    "a dash among units": ("+02:00", "start,Usage,Unit\n" + rows("{a},{x},kWh").replace("kWh", "-", 1)),
    "an unlabelled total": ("+02:00", "start,Usage (kWh)\n" + rows("{a},{x}") + ",7.2\n"),
    "a counter beside the rows": ("+02:00", "time,Reading (kWh),Usage (kWh)\n2024-06-13 00:00:00,900,\n" + "".join(
        rows(f"{{b}},{900 + sum(AMOUNTS[: n + 1]):.1f},{{x}}", first=n, amounts=[x]) for n, x in enumerate(AMOUNTS))),
}  # fmt: skip


@pytest.mark.parametrize("name", METERS)
def test_a_meter_needs_no_flag_but_the_zone(saved, name):
    offset, content = METERS[name]
    history = read_history(saved(content), Options(timezone=offset))
    assert (history.start_s, history.step_s) == (at(f"2024-06-13T00:00{offset}"), 3600)
    assert history.load_kw == pytest.approx(AMOUNTS) and not history.pv_kw.any()


PER_MWH = [round(100 * x, 1) for x in AMOUNTS]
PRICES = {
    "AEMO": ("+10:00", None, "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n"
        + rows("VIC1,{b:%Y/%m/%d %H:%M:%S},4000.5,{x},TRADE", amounts=PER_MWH)),
    "SMARD": ("+02:00", "Belgien", "Datum;Anfang;Ende;Polen [€/MWh] Originalauflösungen;Belgien [€/MWh] "
        "Originalauflösungen\n" + rows("13.06.2024;{a:%H:%M};{b:%H:%M};-;{x}", amounts=PER_MWH, comma=True)),
    "SMARD in English": ("+02:00", None, "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions\n"
        + rows("{a:%b %d, %Y %I:%M %p};{b:%b %d, %Y %I:%M %p};{x}", amounts=PER_MWH)),
    "OMIE's list": ("+02:00", "español", "MARGINALPDBC;\n" + rows("2024;06;13;{n};{x};{x};", amounts=PER_MWH) + "*\n"),
    "OMIE's report": ("+02:00", "español", "OMIE - Mercado de electricidad;Fecha Emisión :12/06/2024 - 13:20;;"
        "13/06/2024;Precio del mercado diario (EUR/MWh);;;;\n\n;" + "".join(f"{n};" for n in range(1, 25))
        + "\nPrecio marginal en el sistema español (EUR/MWh);" + "".join(f"  {x:.0f},00;" for x in PER_MWH) + "\n"),
    "ENTSO-E's table": ("+02:00", None, '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)",'
        '"Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"\n'
        + rows('"{a:%d/%m/%Y %H:%M:%S} - {b:%d/%m/%Y %H:%M:%S}","BZN|NL","Without Sequence","{x}","",""',
               amounts=PER_MWH)),
    "Energi Data Service": ("+00:00", "EUR", "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR\n"
        + rows("{a:%Y-%m-%d %H:%M};{b:%Y-%m-%d %H:%M};DK1;1,5;{x}", amounts=PER_MWH, comma=True)),
}  # fmt: skip


@pytest.mark.parametrize("name", PRICES)
def test_a_market_needs_neither_unit_nor_zone(read, name):
    offset, column, content = PRICES[name]
    series = read(content, column=column)
    assert series.start_s[0] == at(f"2024-06-13T00:00{offset}") and set(series.minutes) == {60}
    assert series.values == pytest.approx([x / 10 for x in AMOUNTS]) and series.market


def test_numbered_hours_count_through_both_clock_changes(read):
    for days in ({"2024/03/30": 24, "2024/03/31": 23}, {"2024/10/27": 25, "2024/10/28": 24}):
        hours = [(day, n) for day, count in days.items() for n in range(1, count + 1)]
        lines = "".join(f"ES00AB;{day};{n:02}:00;0,{n:02};Real\n" for day, n in hours)
        series = read(f"CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion\n{lines}")
        assert (series.start_s - series.start_s[0]).tolist() == list(range(0, 3600 * len(hours), 3600))
        assert series.values == pytest.approx([n / 100 for _, n in hours])


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
def test_a_clock_change_shows_that_times_are_ends(read, day):
    first_s, zone = at(f"{day}T20:00Z"), ZoneInfo("Europe/Berlin")
    ends = [datetime.fromtimestamp(first_s + 900 * n, zone) + timedelta(minutes=15) for n in range(40)]
    series = read("time,kW\n" + "".join(f"{end:%F %R},{n}\n" for n, end in enumerate(ends)), timezone=zone.key)
    assert series.start_s.tolist() == [first_s + 900 * n for n in range(40)] and series.values.tolist() == [*range(40)]


def test_blocks_under_dates_from_the_newest_back(read):
    day = "".join(rows("{b:%H:%M:%S};{n}").splitlines(True)[::-1])
    series = read(f"Date et heure;Puissance (kW)\n14/06/2024;\n{day}\n13/06/2024;\n{day}", timezone="UTC")
    assert series.start_s[0] == at("2024-06-13T00:00Z") and series.values.tolist() == [*range(1, 25)] * 2


def test_one_odd_row_is_settled_by_its_neighbours(read):
    wrong_end = "von;bis;EUR/MWh\n" + rows("{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M};50")
    series = read(wrong_end.replace(";13.06.2024 05:00;", ";12.06.2024 05:00;"), timezone="UTC")
    assert len(series) == 24 and set(series.minutes) == {60} and "line 6" in series.notes[0]
    old_time = "".join(f"2024-03-10 {hour:02}:00,0.5\n" for hour in (0, 1, 2, 4, 5))
    series = read(f"start,kW\n{old_time}", timezone="America/Los_Angeles")
    assert (series.start_s - series.start_s[0]).tolist() == [0, 3600, 7200, 10800, 14400]


def test_an_empty_column_is_no_rival_and_empty_hours_are_no_table(read, refusal):
    assert read(table("start,Verbrauch (kWh),Stand (kWh)", [(1, ""), (2, "")])).values.tolist() == [1, 2]
    assert "no rows" in refusal("Date," + ",".join(f"H{n}" for n in range(1, 25)) + "\n2024-06-13,\n")


def test_a_year_past_the_limit_names_it(refusal):
    assert "limit of 1970 to 2200" in refusal(table("start,kW", [1, 2], start="2301-01-01T00:00Z"))


def test_a_charging_log_in_german_with_a_session_that_never_ended(saved):
    header = "Startzeit;Endzeit;Ladepunkt;Fahrzeug;Anfangszählerstand (kWh);Energie (kWh);Ladedauer;Preis/kWh\n"
    lines = rows("{a};{a:%Y-%m-%d} 09:00:00;Garage;Zoe;1.234,5;{x};9h0m0s;0,25", 1440, comma=True)
    notes = []
    sessions = read_sessions(saved(header + lines.replace("2024-06-15 09:00:00", "")), "UTC", notes=notes)
    assert [session.energy_kwh for session in sessions] == AMOUNTS[:2] + AMOUNTS[3:] and "line 4" in notes[0]
