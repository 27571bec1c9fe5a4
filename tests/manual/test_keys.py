"""The manual's keys, defaults and examples, against the site file's schema.

A table of keys names its subject in its first heading, as in "Key of `[grid]`", and may have a column "Default".
"""

import dataclasses
import re
import tomllib
import typing
from pathlib import Path

import pytest

from drivers.profiles import load_profile
from edge.site import Site, devices, entities, loads, schema, values
from edge.site.feeds import Pricing
from edge.site.forecast import Network
from tests.manual.pages import DOCS, PAGES, blocks, code_spans, name_of, prose, tables

# For keys that several tables share, or that lie within a value.
SUBJECTS = {
    "a window": [values.Dated],
    "every load": [loads.Load],
    "`buy` or `sell`": [Pricing],
    "a topic": [devices.TopicReading, devices.TopicSetpoint],
    "an entity that is read": [entities.EntityReading],
    "an entity that is set": [entities.EntitySetpoint],
    "a Home Assistant `[[device]]`": [entities.EntityDevice],
}


def keys_of(table):
    return {schema._rule(field).spelled or field.name: field for field in dataclasses.fields(table)}


def inner_tables(kind):
    if isinstance(kind, type) and issubclass(kind, schema.Table):
        return [kind]
    return [table for argument in typing.get_args(kind) for table in inner_tables(argument)]


def subjects_of(heading):
    subject = heading.removeprefix("Key of ")
    if not (path := re.fullmatch(r"`\[+([\w.]+)\]+`", subject)):
        return SUBJECTS.get(subject, [])
    table = Site
    for name in path[1].split("."):
        if name not in keys_of(table):
            return []  # of another kind of file
        (table,) = inner_tables(keys_of(table)[name].type)
    return [table]


def key_tables():
    return [(page, found, rows) for page in PAGES for rows in tables(page) if (found := subjects_of(rows[0][0]))]


def fields_named(name, subjects):
    first, _, rest = name.partition(".")
    found = [keys_of(table)[first] for table in subjects if first in keys_of(table)]
    inner = [table for field in found for table in inner_tables(field.type)]
    return fields_named(rest, inner) if rest and inner else found


def rows_of(subjects, rows):
    """Each key's name, its fields in the schema, and the default that is written for it, if any."""
    header, *body = rows
    for row in body:
        names = code_spans(row[0])
        cell = row[header.index("Default")] if "Default" in header else None
        defaults = cell.split(", ") if cell and cell.count(", ") == len(names) - 1 else [cell] * len(names)
        for name, default in zip(names, defaults, strict=True):
            yield name, fields_named(name, subjects), default


def is_true_of(field, written):
    """Where the schema's default means "not given", words may say what happens then."""
    if field.default is dataclasses.MISSING or written == "required":
        return field.default is dataclasses.MISSING and written == "required"
    if field.default in (None, (), ""):
        return True
    if field.type is str:
        return written.strip('`"') == field.default
    try:
        raw = tomllib.loads(f"value = {written.strip('`')}")["value"]
    except tomllib.TOMLDecodeError:
        return isinstance(field.default, schema.Table) or (not field.default and field.default is not False)
    return schema.export(schema._Reader(Path()).field(field, raw, "")) == schema.export(field.default)


def test_the_tables_have_only_real_keys_and_true_defaults():
    wrong = []
    for page, subjects, rows in key_tables():
        for name, fields, written in rows_of(subjects, rows):
            if not fields:
                wrong.append(f"{page.name}: {name} is no key")
            elif written is not None and not any(is_true_of(field, written) for field in fields):
                wrong.append(f"{page.name}: {name} has the default {fields[0].default}, not {written}")
    assert wrong == []


def test_every_key_is_documented():
    """A key with a default needs a row that gives it. Another may be named anywhere on a page about its table."""
    given, pages_about = set(), {}
    for page, subjects, rows in key_tables():
        given.update(field for _, fields, written in rows_of(subjects, rows) if written for field in fields)
        for table in subjects:
            pages_about.setdefault(table, []).append(page)

    places = {}

    def visit(table, pages, place):
        pages = pages + pages_about.get(table, [])
        words = set(re.findall(r"\w+", " ".join(span for page in pages for span in code_spans(prose(page)))))
        for name, field in keys_of(table).items():
            places[field] = place + name
            plain = field.default in (dataclasses.MISSING, None, (), "") or isinstance(field.default, schema.Table)
            if plain and name in words:
                given.add(field)
            for inner in inner_tables(field.type):
                visit(inner, pages if place else [], f"{place}{name}.")

    visit(Site, [DOCS / "site-file.md"], "")
    visit(entities.EntityDevice, pages_about[devices.Device], "device.")
    assert len(places) > 200
    assert [place for field, place in places.items() if field not in given] == []


EXAMPLES = [
    pytest.param(text, id=f"{name_of(page)}-{number}")
    for page in PAGES
    for number, (language, text) in enumerate(blocks(page))
    if language == "toml"
]
# What an example may take for granted.
SURROUNDINGS = {"mqtt": {}, "home_assistant": {"url": "http://127.0.0.1:8123", "token_file": "token"}}


@pytest.mark.parametrize("text", EXAMPLES)
def test_every_example_loads(text, tmp_path):
    from edge.core.forecast.network import shapes

    document = tomllib.loads(text)
    if "title" in document or "settings" in document:
        whole = 'title = "It"\nregisters.rated = { input = 1 }\nreadings.pv_kw = "rated"\n' * ("title" not in document)
        (tmp_path / "profile.toml").write_text(whole + text)
        assert load_profile(tmp_path / "profile.toml", 1).title
        return
    weights = (0,) * sum(rows * columns for rows, columns in shapes(1))
    (tmp_path / "network.json").write_text(Network(1, weights).text())
    assert schema.build(Site, SURROUNDINGS | document, tmp_path / "site.toml").site.name
