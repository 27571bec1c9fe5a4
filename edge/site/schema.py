"""Turns TOML into frozen dataclasses, and reports every problem at once with its key and a hint."""

import dataclasses
import math
import tomllib
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from drivers.errors import InputError
from drivers.text import decode_settings

MAX_FILE_BYTES = 1 << 20
_INVALID: Any = object()
_KIND_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}

Problems = Iterator[tuple[str, str]]
T = TypeVar("T", bound="Table")


@typing.dataclass_transform(frozen_default=True, kw_only_default=True)
class Table:
    """Base of every table. A subclass is a frozen dataclass whose fields are the table's keys."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)(cls)

    @classmethod
    def prepared(cls, raw: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """The class that reads `raw`, and what it is to read, for a table whose keys depend on one of them."""
        return cls, raw

    def problems(self) -> Problems:
        """What is wrong between keys that are each valid alone, as (key, message)."""
        return iter(())


@dataclasses.dataclass(frozen=True)
class _Rule:
    low: float | None = None
    above: float | None = None
    high: float | None = None
    choices: Sequence[Any] = ()
    hint: str = ""
    spelled: str = ""
    parse: Callable[[Any], Any] | None = None
    secret: bool = False


def key(default: Any = dataclasses.MISSING, **rule: Any) -> Any:
    """Declare a key. Without a default it is required.

    `low`, `above`, `high` and `choices` limit the value, or each item of a list. `hint` follows any complaint.
    `spelled` is the name in the file where that is no Python name. `parse` rewrites the raw value before its type is
    checked, and raises ValueError with the cause. A `secret` is never echoed or exported.
    """
    return dataclasses.field(default=default, metadata={"rule": _Rule(**rule)})


def suggestion(word: str, known: Iterable[str]) -> str:
    import difflib  # only a mistake needs it

    names = list(known)
    close = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.55)
    return f"did you mean {close[0]}?" if close else f"use one of {', '.join(names)}"


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    try:
        return tomllib.loads(decode_settings(raw))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def build(kind: type[T], document: dict[str, Any], path: Path) -> T:
    """Validate `document`, which came from `path`. Relative paths in it are taken from that file's folder."""
    reader = _Reader(path.parent)
    table = reader.table(kind, document, "")
    if reader.complaints:
        count = len(reader.complaints)
        raise InputError("\n  ".join([f"{path}: {count} problem{'s' * (count > 1)}", *reader.complaints]))
    return table


def export(value: Any) -> Any:
    """The JSON form of a table, with every default filled in and no secrets."""
    if isinstance(value, Table):
        return {f.name: None if _rule(f).secret else export(getattr(value, f.name)) for f in _fields(value)}
    if isinstance(value, tuple):
        return [export(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def _fields(table: Any) -> tuple[dataclasses.Field[Any], ...]:
    return dataclasses.fields(table)


def _rule(field: dataclasses.Field[Any]) -> _Rule:
    return field.metadata.get("rule", _Rule())


def _join(place: str, name: str) -> str:
    return f"{place}.{name}" if place and name else place or name


class _Reader:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.complaints: list[str] = []

    def complain(self, place: str, message: str, hint: str = "") -> Any:
        self.complaints.append(f"{place}: {message}; {hint}" if hint else f"{place}: {message}")
        return _INVALID

    def table(self, kind: type[T], raw: Any, place: str) -> T:
        if not isinstance(raw, dict):
            return self.complain(place, "must be one table", f"write [{place}] with single brackets")
        kind, raw = kind.prepared(raw)
        fields = {_rule(field).spelled or field.name: field for field in _fields(kind)}
        for name in raw:
            if name not in fields:
                self.complain(_join(place, name), "unknown key", suggestion(name, fields))
        values, broken = {}, set()
        for name, field in fields.items():
            value = self.field(field, raw.get(name, dataclasses.MISSING), _join(place, name))
            if value is _INVALID:
                broken.add(name)
            values[field.name] = value
        table = kind(**values)
        try:
            for name, message in table.problems():
                if name.partition(".")[0].partition("[")[0] not in broken:
                    self.complain(_join(place, name), message)
        except (TypeError, AttributeError):
            if not broken:  # otherwise the check met a value that has been reported already
                raise
        return _INVALID if broken else table

    def field(self, field: dataclasses.Field[Any], raw: Any, place: str) -> Any:
        rule = _rule(field)
        if raw is dataclasses.MISSING:
            required = field.default is dataclasses.MISSING
            return self.complain(place, "missing", rule.hint or "this key is required") if required else field.default
        try:
            parsed = rule.parse(raw) if rule.parse else raw
        except ValueError as error:
            return self.complain(place, str(error), rule.hint)
        return self.value(field.type, parsed, place, rule)

    def value(self, kind: Any, raw: Any, place: str, rule: _Rule) -> Any:
        if kind is Any:
            return raw
        if isinstance(kind, types.UnionType):  # only "X | None"; TOML has no null
            kind = typing.get_args(kind)[0]
        if typing.get_origin(kind) is tuple:
            return self.items(typing.get_args(kind)[0], raw, place, rule)
        if typing.get_origin(kind) is dict:
            if not isinstance(raw, dict):
                return self.complain(place, "must be a table", rule.hint)
            found = {k: self.value(typing.get_args(kind)[1], v, _join(place, k), rule) for k, v in raw.items()}
            return _INVALID if any(item is _INVALID for item in found.values()) else found
        if issubclass(kind, Table):
            return self.table(kind, raw, place)
        if kind is Path:
            text = self.scalar(str, raw, place, rule)
            return text if text is _INVALID else self.folder / Path(text).expanduser()
        return self.scalar(kind, raw, place, rule)

    def items(self, kind: Any, raw: Any, place: str, rule: _Rule) -> Any:
        if not isinstance(raw, list):
            brackets = f"write [[{place}]] with double brackets" if isinstance(raw, dict) else rule.hint
            return self.complain(place, "must be a list", brackets)
        found = tuple(self.value(kind, item, f"{place}[{number}]", rule) for number, item in enumerate(raw, 1))
        return _INVALID if any(item is _INVALID for item in found) else found

    def scalar(self, kind: Any, raw: Any, place: str, rule: _Rule) -> Any:
        value: Any = raw
        if kind is float and type(raw) is int and abs(raw) < 1e300:
            value = float(raw)
        elif kind is int and type(raw) is float and raw.is_integer():
            value = int(raw)
        hint, wanted = rule.hint, ""
        if type(value) is not kind or (kind is float and not math.isfinite(value)):
            wanted = _KIND_NAMES[kind]
        elif rule.choices and value not in rule.choices:
            wanted, hint = "a known choice", suggestion(str(value), map(str, rule.choices))
        elif rule.low is not None and value < rule.low:
            wanted = f"at least {rule.low:g}"
        elif rule.above is not None and value <= rule.above:
            wanted = f"above {rule.above:g}"
        elif rule.high is not None and value > rule.high:
            wanted = f"at most {rule.high:g}"
        if not wanted:
            return value
        return self.complain(place, f"must be {wanted}" + ("" if rule.secret else f", not {raw!r:.60}"), hint)
