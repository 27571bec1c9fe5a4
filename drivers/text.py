"""Decodes text files as editors and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from drivers.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
WESTERN = "gridling-western"  # an error handler, for `errors=`


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    if error.encoding != "utf-8":
        return "\ufffd", error.end
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(WESTERN, _as_western)


def encoding_of(head: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte order mark, from a file's first bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    head = head[:400]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def decode(raw: bytes) -> str:
    """The text of a Unicode file. Bytes that are not UTF-8 are taken as Windows-1252."""
    return raw.decode(encoding_of(raw), WESTERN)


def foreign_line(raw: bytes) -> int | None:
    """The first line in a code page of another script. Western text has an accent here and there, not rows of them."""
    if encoding_of(raw) != "utf-8-sig":
        return None
    text = raw.decode("utf-8", "surrogateescape")
    foreign = re.search("[\udc80-\udcff][^\0-\x7f]{3}", text)
    return text.count("\n", 0, foreign.start()) + 1 if foreign else None


def unfenced(text: str) -> str:
    """Without the code fence that comes along from a web page or a chat. Line numbers stay as they were."""
    opening = re.match(r"(\s*)```\w*", text)
    return opening[1] + text[opening.end() :].rstrip().removesuffix("```") if opening else text


def decode_settings(raw: bytes) -> str:
    """The text of a hand-written file such as TOML. Raises ValueError where names would come out garbled."""
    if line := foreign_line(raw):
        raise ValueError(f"line {line} is not in UTF-8; save the file as UTF-8")
    text = unfenced(decode(raw).replace("\r\n", "\n").replace("\r", "\n"))
    # No-break spaces are pasted in unseen; only those inside quotes can be meant.
    return re.sub(r"""("(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?)|\xa0""", lambda match: match[1] or " ", text)


def read_secret(path: Path) -> str:
    """The first line of a file that holds a password or key."""
    try:
        with path.open("rb") as file:
            lines = decode(file.read(4096)).strip().splitlines()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not lines:
        raise InputError(f"{path}: empty; it should hold the secret on its first line")
    return lines[0].strip()
