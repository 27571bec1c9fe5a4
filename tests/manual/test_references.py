"""Whatever the manual points at is there: pages, headings, files, commands, flags and messages."""

import argparse
import ast
import functools
import importlib
import re

import pytest

import edge.cli
import sim.cli
from tests.conftest import ROOT
from tests.manual.pages import DOCS, PAGES, anchors, blocks, code_spans, links, name_of, prose, tables

each_page = pytest.mark.parametrize("page", PAGES, ids=name_of)
PACKAGES = ("edge", "drivers", "solvers", "sim", "firmware", "deploy", "examples", "tests", "docs")
OTHER_PROGRAMS_FLAGS = {"--user"}  # docker's


@each_page
def test_links_lead_somewhere(page):
    def leads_somewhere(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in anchors(target))

    assert [link for link in links(page) if "://" not in link and not leads_somewhere(link)] == []


def code_of(page):
    """Each span of code, and each line of a block, fenced or indented."""
    indented = re.findall(r"^ {4}(\S.*)", prose(page).replace("\\\n", " "), re.MULTILINE)
    fenced = [line for _, text in blocks(page) for line in text.replace("\\\n", " ").splitlines()]
    return [*code_spans(prose(page)), *indented, *fenced]


@each_page
def test_source_paths_exist(page):
    pattern = rf"(?<![\w./-])(?:{'|'.join(PACKAGES)})/[\w./-]*"
    paths = {path.rstrip(".") for code in code_of(page) for path in re.findall(pattern, code)}
    modules = {name for code in code_of(page) for name in re.findall(r"python -m ((?:tests|sim|edge)[\w.]*)", code)}
    assert [path for path in sorted(paths) if not (ROOT / path).exists()] == []
    assert [name for name in modules if not importlib.util.find_spec(name)] == []


@each_page
def test_rows_are_as_wide_as_their_table(page):
    assert [row for header, *rows in tables(page) for row in rows if len(row) != len(header)] == []


def test_the_index_has_every_page():
    listed = {link.partition("#")[0] for link in links(DOCS / "README.md")}
    assert {page.name for page in DOCS.glob("*.md")} - listed == {"README.md"}


@functools.cache
def flags_by_command():
    found = {}
    for program, cli in (("gridling", edge.cli), ("gridling-sim", sim.cli)):
        for name in cli.COMMANDS:
            parser = argparse.ArgumentParser(add_help=False)
            importlib.import_module(f"{cli.__package__}.commands.{name}").configure(parser)
            found[f"{program} {name}"] = {flag for action in parser._actions for flag in action.option_strings}
    return found


def flags_in(code):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", code))


def calls_in(code):
    """Where a program's name begins a command, unlike in a log line or after `systemctl start`."""
    return re.findall(r"(?:^|^\$ |^sudo |bin/)(gridling(?:-sim)? [a-z]+)([^#|>]*)", code)


@each_page
def test_commands_and_flags_exist(page):
    flags, wrong = flags_by_command(), []
    for command, rest in (call for code in code_of(page) for call in calls_in(code)):
        if command not in flags or flags_in(rest) - flags[command] - {"--help"}:
            wrong.append(command + rest)
        elif command == "gridling-sim bench":
            names = re.match(r"[a-z ]*", rest)[0].split()
            wrong += [f"bench {name}" for name in names if not (ROOT / f"sim/bench/{name}.py").exists()]
    named_alone = {flag for span in code_spans(prose(page)) if span.startswith("--") for flag in flags_in(span)}
    assert [*wrong, *named_alone.difference(*flags.values(), OTHER_PROGRAMS_FLAGS, ["--help", "--version"])] == []


def test_every_command_and_flag_is_documented():
    code = "\n".join(code for page in PAGES for code in code_of(page))
    named = flags_in(code)
    assert [command for command in flags_by_command() if command not in code] == []
    assert {command: flags - named for command, flags in flags_by_command().items() if flags - named} == {}


def test_the_messages_that_troubleshooting_quotes_are_the_products():
    """A quotation is split at its numbers and at "…", which stand for what varies."""
    said = "\n".join(
        node.value
        for package in ("edge", "drivers")
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    text = " ".join(re.sub(r"`[^`]*`", "", prose(DOCS / "troubleshooting.md")).split())
    parts = [part.strip() for quoted in re.findall(r'"(.*?)"', text) for part in re.split(r"…|\d[\d.:]*", quoted)]
    assert len(parts) > 30
    assert [part for part in parts if part not in said] == []
