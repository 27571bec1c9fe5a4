"""Opens a file within the size limits and cuts it into records of text cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from drivers.errors import InputError
from drivers.files.batches import BATCH_ROWS, MAX_BYTES, MAX_ROWS, Batch
from drivers.files.header import SAMPLE_ROWS, find_separator
from drivers.text import WESTERN, encoding_of, foreign_line

_HEAD_BYTES = 1 << 18
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook; save it as CSV or .xlsx",
    b"%PDF": "a PDF; export the data as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
}


@contextmanager
def opened(path: str | Path) -> Iterator[BinaryIO]:
    """The file, seekable even if it is a pipe."""
    try:
        with open(path, "rb") as file:
            stream: BinaryIO = file if Path(path).is_file() else _spooled(file)
            if stream.seek(0, io.SEEK_END) > MAX_BYTES:
                raise InputError(f"{path}: larger than the limit of {MAX_BYTES >> 30} GiB")
            stream.seek(0)
            yield stream
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def _spooled(file: BinaryIO) -> BinaryIO:
    copy = io.BytesIO()
    while copy.tell() <= MAX_BYTES and (block := file.read(1 << 20)):
        copy.write(block)
    return copy


def peek(file: BinaryIO) -> bytes:
    head = file.read(_HEAD_BYTES)
    file.seek(0)
    return head


def is_xml(head: bytes) -> bool:
    return head[:1000].decode(encoding_of(head), "ignore").lstrip().startswith("<")


def too_many_rows(path: str) -> InputError:
    return InputError(f"{path}: more rows than the limit of {MAX_ROWS:,}")


def read_records(file: BinaryIO, path: str, encoding: str | None) -> tuple[str, Iterator[Batch]]:
    """The separator (empty for a workbook) and the records of a table."""
    head = peek(file)
    if head.startswith(b"PK\x03\x04"):
        from drivers.files.workbook import read_workbook

        return "", read_workbook(file, path)
    for magic, what in _UNREADABLE.items():
        if head.startswith(magic):
            raise InputError(f"{path}: this file is {what}")
    encoding = _encoding(head, path, encoding)
    lines = re.split(r"\r\n?|\n", head.decode(encoding, WESTERN), maxsplit=SAMPLE_ROWS)[:SAMPLE_ROWS]
    if len(lines) == 1 and len(head) == _HEAD_BYTES:
        raise InputError(f"{path}: not a table: its first line is longer than {_HEAD_BYTES >> 10} KiB")
    if is_xml(head):
        raise InputError(f"{path}: this file is XML or a web page; export the data as CSV")
    if _count_lines(file) > MAX_ROWS:
        raise too_many_rows(path)
    separator = find_separator(lines)
    return separator, _batches(file, encoding, path, separator)


def _encoding(head: bytes, path: str, stated: str | None) -> str:
    found = encoding_of(head)
    if found != "utf-8-sig" or head.startswith(codecs.BOM_UTF8):
        return found
    if stated:
        try:
            b"a".decode(stated, "ignore")
        except (LookupError, UnicodeError):
            raise InputError(f"--encoding: {stated!r} is not an encoding such as cp1250 or gbk") from None
        return stated
    if line := foreign_line(head):
        raise InputError(f"{path}, line {line}: the encoding is not UTF-8; name it with --encoding, such as cp1251")
    return found


def _count_lines(file: BinaryIO) -> int:
    count = 0
    while count <= MAX_ROWS and (block := file.read(1 << 20)):
        count += block.count(b"\n") or block.count(b"\r")
    file.seek(0)
    return count


def _batches(file: BinaryIO, encoding: str, path: str, separator: str) -> Iterator[Batch]:
    with io.TextIOWrapper(file, encoding, WESTERN) as text:
        reader, first = csv.reader(text, delimiter=separator, skipinitialspace=True), 1
        try:
            while records := list(islice(reader, BATCH_ROWS)):
                lines = np.arange(first, reader.line_num + 1, dtype=np.int32)
                yield lines if len(lines) == len(records) else _lines_of(records, first, path, separator), records
                first = reader.line_num + 1
        except (csv.Error, UnicodeError) as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}; is a quote left open above?") from None


def _lines_of(records: list[list[str]], line: int, path: str, separator: str) -> np.ndarray:
    """Line numbers where quoted cells span lines. A cell that has swallowed whole rows is an error."""
    lines = []
    for cells in records:
        lines.append(line)
        inner = [part for cell in cells for part in cell.split("\n")[1:]]
        if any(part.count(separator) >= max(len(cells) - 1, 1) and re.search(r"\d", part) for part in inner):
            raise InputError(f"{path}, line {line}: a quote is left open")
        line += 1 + len(inner)
    return np.array(lines, np.int32)
