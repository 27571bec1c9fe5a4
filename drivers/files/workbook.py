"""Reads the cells of an .xlsx workbook's largest sheet as text."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice
from typing import BinaryIO
from xml.etree import ElementTree

import numpy as np

from drivers.errors import InputError
from drivers.files.batches import BATCH_ROWS, MAX_BYTES, MAX_COLUMNS, Batch

_BUILT_IN_TIME_FORMATS = {*range(14, 23), 45, 46, 47}
_DAMAGE = (zipfile.BadZipFile, zlib.error, ElementTree.ParseError, ValueError, LookupError, OverflowError, RuntimeError)


def read_workbook(file: BinaryIO, path: str) -> Iterator[Batch]:
    try:
        with zipfile.ZipFile(file) as book:
            sheets = [part for part in book.infolist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part.filename)]
            if not sheets:
                raise InputError(f"{path}: an archive, but not an .xlsx workbook; unpack it or save it as CSV")
            if sum(part.file_size for part in book.infolist()) > MAX_BYTES:
                raise InputError(f"{path}: unpacks to more than the limit of {MAX_BYTES >> 30} GiB")
            rows = _Book(book).rows(max(sheets, key=lambda part: part.file_size).filename)
            while batch := list(islice(rows, BATCH_ROWS)):
                yield np.array([line for line, _ in batch], np.int32), [cells for _, cells in batch]
    except _DAMAGE as error:
        raise InputError(f"{path}: a damaged workbook: {error}") from None


class _Book:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.strings = [_text(item) for item in self.elements("xl/sharedStrings.xml", "si")]
        from_1904 = any(e.get("date1904") in ("1", "true") for e in self.elements("xl/workbook.xml", "workbookPr"))
        self.day_zero = datetime(1904, 1, 1) if from_1904 else datetime(1899, 12, 30)
        time_formats = _BUILT_IN_TIME_FORMATS | {
            int(element.attrib["numFmtId"])
            for element in self.elements("xl/styles.xml", "numFmt")
            if re.search("[dhy]", re.sub(r'"[^"]*"|\[[^]]{2,}\]|\\.', "", element.get("formatCode", "")), re.I)
        }
        styles = (style for styles in self.elements("xl/styles.xml", "cellXfs") for style in styles)
        self.time_styles = {str(n) for n, style in enumerate(styles) if int(style.get("numFmtId", 0)) in time_formats}

    def elements(self, part: str, tag: str) -> Iterator[ElementTree.Element]:
        if part in self.archive.namelist():
            with self.archive.open(part) as xml:
                for _, element in ElementTree.iterparse(xml):
                    if element.tag.rpartition("}")[2] == tag:
                        yield element
                        element.clear()

    def rows(self, sheet: str) -> Iterator[tuple[int, list[str]]]:
        for count, row in enumerate(self.elements(sheet, "row"), 1):
            cells: list[str] = []
            for cell in row:
                column = 0
                for letter in cell.get("r", "").rstrip("0123456789"):
                    column = column * 26 + ord(letter) - ord("A") + 1
                cells += [""] * (min(column, MAX_COLUMNS + 1) - 1 - len(cells)) + [self.spelled(cell)]
            yield int(row.get("r", count)), cells

    def spelled(self, cell: ElementTree.Element) -> str:
        kind, value = cell.get("t", "n"), cell.findtext("{*}v") or ""
        if kind == "inlineStr":
            return _text(cell)
        if kind == "s":
            return self.strings[int(value)]
        if kind != "n" or not value or cell.get("s") not in self.time_styles:
            return value
        moment = self.day_zero + timedelta(seconds=round(float(value) * 86400))
        if float(value) <= 1:
            return moment.time().isoformat() if float(value) < 1 else "24:00:00"
        return moment.isoformat().removesuffix("T00:00:00")


def _text(element: ElementTree.Element) -> str:
    return "".join(run.text or "" for run in element.iterfind(".//{*}t"))
