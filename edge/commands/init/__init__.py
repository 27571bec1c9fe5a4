"""`gridling init`."""

import argparse
import os
import sys
import tomllib
from pathlib import Path

from drivers.errors import InputError
from edge.commands.init.questions import (
    QUESTIONS,
    Answers,
    Question,
    advice,
    currencies,
    lacks_rate,
    local_zone,
    render,
)
from edge.site import Site
from edge.site.schema import build


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "With none of the flags that describe the home, it asks."
    parser.add_argument("site", nargs="?", default="site.toml", type=Path, help="the file to write (site.toml)")
    parser.add_argument("--force", action="store_true", help="replace the file, keeping the old one as SITE.bak")
    parser.add_argument("--home-assistant", metavar="URL", help="propose the site from its Energy dashboard")
    parser.add_argument("--token-file", type=Path, metavar="FILE", help="holds its token; without this, it asks")
    for question in QUESTIONS:
        words = question.words.replace("%", "%%") + (f" (default {question.default})" if question.default else "")
        parser.add_argument(question.flag, action="append", metavar=question.metavar, help=words)


def run(arguments: argparse.Namespace) -> None:
    path: Path = arguments.site
    if path.is_dir():
        path /= "site.toml"
    if path.exists() and not arguments.force:
        raise InputError(f"{path}: exists already; give another name, or --force to replace it")
    given = {question: getattr(arguments, question.key) for question in QUESTIONS}
    answers: Answers = {"timezone": local_zone()}
    if arguments.home_assistant:
        from edge.commands.init.login import answers_from

        answers |= answers_from(arguments.home_assistant, arguments.token_file, path)
    elif arguments.token_file:
        raise InputError("--token-file: needs --home-assistant")
    for question, texts in given.items():
        if any(given.values()) or arguments.home_assistant:
            _take_flag(question, texts, answers, path)
        elif question.applies(answers):
            _ask(question, answers, path)
    if lacks_rate(answers):
        own, theirs = currencies(answers)
        raise InputError(
            f"the prices are in {own}, but {answers['prices']['source']} gives {theirs}; "
            f"give --exchange-rate, the {own} that one {theirs} costs, or --currency {theirs}"
        )
    _write(path, render(answers))
    print(f"Wrote {path}.", *advice(answers, path), sep="\n")


def _take_flag(question: Question, texts: list[str] | None, answers: Answers, path: Path) -> None:
    if texts and not question.applies(answers):
        needed = f"--{question.needs.replace('_', '-')}" if question.needs else "--prices in another currency"
        raise InputError(f"{question.flag}: needs {needed}")
    try:
        for text in texts or ():
            _accept(question, text, answers, path)
    except ValueError as error:
        raise InputError(f"{question.flag}: {error}") from None


def _ask(question: Question, answers: Answers, path: Path) -> None:
    while True:
        default = "no more" if question.repeats and question.key in answers else answers.get(question.key)
        if question.key == "currency":
            default = currencies(answers)[0] or "none"
        try:
            text = input(f"{question.words[0].upper()}{question.words[1:]} [{default or question.default or 'none'}]: ")
        except EOFError:
            print()
            if sys.stdin.isatty():
                raise KeyboardInterrupt from None
            return
        needed = question.key == "exchange_rate" and sys.stdin.isatty()
        if text.strip().lower() in ("", "none") and not needed:
            return
        try:
            _accept(question, text, answers, path)
        except ValueError as error:
            if not sys.stdin.isatty():  # the next line of a script answers the next question
                raise InputError(f"{question.words}: {error}") from None
            print(f"  {error}")
        else:
            if not question.repeats:
                return


def _accept(question: Question, text: str, answers: Answers, path: Path) -> None:
    """Keeps an answer only if the site file is valid with it, so that every rule lives in the schema."""
    value = question.parse(text.strip())
    trial = answers | {question.key: [*answers.get(question.key, ()), value] if question.repeats else value}
    try:
        build(Site, tomllib.loads(render(trial)), path)
    except InputError as error:
        raise ValueError(str(error).splitlines()[1].strip()) from None
    answers.update(trial)


def _write(path: Path, text: str) -> None:
    draft = path.with_name(f"{path.name}.new")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # Not for everyone to read, as keys and passwords get added later; the service reads it through its group.
        with open(draft, "w", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o640)) as file:
            file.write(text)
        if path.exists():
            path.replace(path.with_name(f"{path.name}.bak"))
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
