import io
import random
import zipfile

import pytest

from drivers.errors import InputError
from drivers.files import Options, read_history, read_table, records
from drivers.text import decode, decode_settings
from tests.drivers.files.samples import JUNE_13_S, table

PLAIN = table("start,load_kw,pv_kw", [(0.5, 0), (1.25, 2.5), (0.75, 3)])
HEADER, BODY = PLAIN.split("\n", 1)
FIRST, REST = BODY.split("\n", 1)
SAVINGS = {
    "byte order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "utf-32": PLAIN.encode("utf-32"),
    "western title": ("Zähler für März\n" + PLAIN).encode("cp1252"),
    "windows lines": PLAIN.replace("\n", "\r\n"),
    "old mac lines": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "spaces": PLAIN.replace(",", " "),
    "decimal comma": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal comma": '"' + PLAIN.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1],
    "separator line": "sep=;\n" + PLAIN.replace(",", ";"),
    "title and details": "My export,,\nCustomer,12345\nFrom,2024-06-13\n2024-06-14,printed\n,,\n" + PLAIN,
    "group names": "When,Power,\n" + PLAIN,
    "recurring names": ",Load,PV\nstart,Power (kW),Power (kW)\n" + BODY,
    "details as a table": "Meter,From,To\n1234,01/06/2024,30/06/2024\n" + PLAIN,
    "units row": "start,load,pv\n,[kW],kW\n" + BODY,
    "code fence": f"```csv\n{PLAIN}```\n",
    "blank rows": f"{HEADER}\n\n{FIRST}\n , ,\n   \n{REST}\n\n",
    "comment": f"{HEADER}\n{FIRST}\n# replaced the fuse\n{REST}",
    "total": PLAIN + "Total,2.5,5.5\n",
    "header again": f"{HEADER}\n{FIRST}\n{HEADER}\n{REST}",
    "twice": PLAIN + PLAIN,
    "unordered": f"{HEADER}\n{REST}{FIRST}",
    "trailing separator": PLAIN.replace("\n", ",\n"),
    "headers as words": "Start , Load (kW) , PV (kW)\n" + BODY,
    "units in cells": table("start,load,pv", [("500 W", "0 kW"), ("1250 W", "2.5 kW"), ("750 W", "3 kW")]),
    "remark over two lines": f'{HEADER},remark\n{FIRST},"one\ntwo"\n{REST}',
}


@pytest.mark.parametrize("way", SAVINGS)
def test_every_way_of_saving_gives_the_same_history(saved, way):
    history = read_history(saved(SAVINGS[way]), Options())
    assert (history.start_s, history.step_s) == (JUNE_13_S, 3600)
    assert (history.load_kw.tolist(), history.pv_kw.tolist()) == ([0.5, 1.25, 0.75], [0, 2.5, 3])


@pytest.mark.parametrize(
    ("cells", "watts"),
    [
        (["1,234.5", "7"], [1234.5, 7]),
        (["1.234,5", "7"], [1234.5, 7]),
        (["1\xa0234,5", "1'000"], [1234.5, 1000]),
        (["987", "1.023"], [987, 1023]),
        (["987", "1,023"], [987, 1023]),
        (["0,500", "1,023"], [0.5, 1.023]),
        (["−5", "5-", "(5)", "+5"], [-5, -5, -5, 5]),
        (["1,5E+03", "１２", '="3"'], [1500, 12, 3]),
    ],
)
def test_spellings_of_numbers(read, cells, watts):
    assert read(table("time;P [W]", cells, separator=";")).values * 1000 == pytest.approx(watts)


def test_a_mark_that_could_be_either_is_settled_by_the_option_or_by_another_column(read, refusal):
    text = table("time;P [W]", ["1,234", "2,500"], separator=";")
    assert "line 2" in refusal(text) and "--decimal" in refusal(text)
    assert read(text, decimal="point").values == pytest.approx([1.234, 2.5])
    assert read(text, decimal="comma").values == pytest.approx([0.001234, 0.0025])
    beside = table("time;P [W];volts", [("1.234", "229,5"), ("2.500", "230")], separator=";")
    assert read(beside).values == pytest.approx([1.234, 2.5])


@pytest.mark.parametrize("cell", ["about 1", "inf", "1e999", "1e300", "1_0", "1.2.3", "2 kWh", '"0,5"'])
def test_a_cell_that_is_no_number_is_named(refusal, cell):
    assert "line 4: load_kw" in refusal(table("start,load_kw", [0.5, 0.5, cell, 0.5]))
    assert "line 2: load_kw" in refusal(table("start,load_kw", ["about 1", 0.5, 0.5]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("start,load_kw\n", "no rows"),
        (table("start,load_kw", ["0,5", "1,5"]), "line 2: 3 cells, but the header has 2"),
        (table("start,load_kw,remark", [(1, "ok"), (2, '"oops'), (3, "ok"), (4, "ok")]), "line 3: a quote"),
        (table("start,P (kW)", [1, 2]) + table("start,P (W)", [1], start="2025-01-01T00:00Z"), "--column NAME"),
        (table("start,load_kw", [1, 2]) + "2024-06-13T25:00Z,3\n", "line 4: start"),
        (table("start,load_kw", [1, 2]) + ",3\n", "line 4: start"),
        ("start,load_kw\n2024-13-13T00:00Z,3\n" + table("", [1, 2])[1:], "line 2: start"),
        ("a,b\n1,2\n", "no column holds dates"),
        (b"%PDF-1.4", "PDF"),
        (b"PK\x03\x04junk", "damaged"),
        ("<html><body>Please log in", "web page"),
        ('{"a": 1}', "no known"),
        ('```json\n{"unix_seconds": [1700000, 1700004], "price": [1, 2], "unit": "EUR/MWh"}\n```', "1970"),
        ('{"a": ', "not valid JSON"),
        ("x" * 300_000, "not a table"),
        ("a," * 3000, "limit of 2000"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_name_the_file_and_the_cause(refusal, content, cause):
    message = refusal(content)
    assert "file0.csv" in message and cause in message


def test_another_script_needs_its_encoding(read, refusal):
    raw = table("Время,Мощность (кВт)", [1, 2]).encode("cp1251")
    assert "--encoding" in refusal(raw)
    assert read(raw, encoding="cp1251").name == "Мощность (кВт)"
    assert "--encoding" in refusal(raw, encoding="base64")


def test_one_western_byte_does_not_spoil_the_rest():
    assert decode("Café ".encode() + b"M\xfcller") == "Café Müller"


def test_settings_as_they_are_pasted():
    assert decode_settings('```toml\r\nname\xa0= "a\xa0b"\r\n```\r\n'.encode()) == '\nname = "a\xa0b"\n'
    with pytest.raises(ValueError, match="line 2 is not in UTF-8"):
        decode_settings('[site]\nname = "Дача"'.encode("cp1251"))


def test_limits(tmp_path, monkeypatch, refusal):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(records.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 2 GiB"):
        read_table(tmp_path / "huge.csv")
    monkeypatch.setattr(records, "MAX_ROWS", 3)
    assert "more rows than the limit" in refusal(table("start,load_kw", range(5)))


def test_a_table_without_times(saved):
    found = read_table(saved("Costs for June\nVersion;2\n\nCoalition;Cost\na;1,5\n\na+b; 1.002,25\nb;x\n"))
    cost = found.column("cost")
    assert [(row.line, row.cells[found.column("coalition")]) for row in found.rows] == [(5, "a"), (7, "a+b"), (8, "b")]
    assert [found.number(row, cost) for row in found.rows[:2]] == [1.5, 1002.25]
    with pytest.raises(InputError, match="line 8: Cost: 'x' is not a number"):
        found.number(found.rows[2], cost)
    with pytest.raises(InputError, match="no column 'price'"):
        found.column("price")


def test_line_numbers_hold_across_batches(refusal):
    assert "line 9002:" in refusal(table("start,load_kw", [0.5] * 9000 + ["x"], minutes=1))


def test_a_workbook(read):
    rows = "".join(
        f'<row r="{n}"><c r="A{n}" s="1"><v>45456</v></c><c r="B{n}" s="2"><v>{(n - 2) / 96}</v></c>'
        f'<c r="D{n}"><v>{n}.125</v></c></row>'
        for n in (2, 3)
    )
    names = '<c t="s"><v>0</v></c><c t="s"><v>1</v></c><c r="D1" t="inlineStr"><is><t>Load kW</t></is></c>'
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as book:
        book.writestr("xl/sharedStrings.xml", '<sst xmlns="x"><si><t>Day</t></si><si><t>Time</t></si></sst>')
        book.writestr(
            "xl/styles.xml",
            '<s xmlns="x"><numFmt numFmtId="164" formatCode="hh:mm"/>'
            '<cellXfs><xf numFmtId="0"/><xf numFmtId="14"/><xf numFmtId="164"/></cellXfs></s>',
        )
        book.writestr("xl/worksheets/sheet1.xml", "<w/>")
        book.writestr("xl/worksheets/sheet2.xml", f'<w xmlns="x"><row r="1">{names}</row>{rows}</w>')
    series = read(archive.getvalue(), timezone="UTC")
    assert (series.start_s - JUNE_13_S).tolist() == [0, 900] and series.values.tolist() == [2.125, 3.125]


def test_damage_is_refused_or_read_but_never_crashes(saved):
    generator = random.Random(1)
    texts = [text for text in SAVINGS.values() if isinstance(text, str)] + [
        "Date;From;To;Register;Volume;Unit\n"
        + "".join(
            f"27/10/2024;0{h}:00;0{h + 1}:00;{r};0,{h};kWh\n" for h in (1, 2, 2, 3) for r in ("Import", "Export")
        ),
        table("time,Meter reading kWh", [1000, 1001, 0, 1003, 1004]),
    ]
    refused = 0
    for _ in range(600):
        text = generator.choice(texts)
        for _ in range(generator.randint(1, 4)):
            at = generator.randrange(len(text) + 1)
            text = text[:at] + generator.choice([*',;"\n-:. 09T/', ""]) + text[at + generator.choice((0, 1, 1, 9)) :]
        try:
            history = read_history(saved(text), Options(timezone="Europe/Berlin"))
            assert len(history) == len(history.pv_kw) > 0 and abs(history.load_kw - history.pv_kw).max() < 1e300
        except InputError:
            refused += 1
    assert 0 < refused < 600
