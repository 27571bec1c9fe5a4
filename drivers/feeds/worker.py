"""The short-lived process that does one fetch: a job on standard input, an Answer on standard output."""

import json
import os
import sys
from collections.abc import Iterator
from urllib.parse import quote, quote_plus

from drivers.errors import InputError
from drivers.feeds.formats import Interval
from drivers.feeds.intervals import clipped, untangled
from drivers.feeds.query import KEPT_AHEAD_S, KEPT_BEHIND_S, Answer, Query
from drivers.feeds.request import FetchError
from drivers.feeds.services import SERVICES

MAX_PROBLEM_CHARACTERS = 300


def answer(query: Query, key: str, now_s: int) -> Answer:
    found: dict[str, list[Interval]] = {}
    span_s = (query.from_s, query.to_s) if query.to_s else (now_s - KEPT_BEHIND_S, now_s + KEPT_AHEAD_S)
    try:
        for quantity, intervals in SERVICES.get(query.source, _file)(query, key, now_s):
            found[quantity] = untangled([*found.get(quantity, ()), *clipped(intervals, *span_s)])
    except FetchError as error:
        return Answer(found, _without(key, str(error)), error.reached, error.our_mistake, error.retry_s)
    except InputError as error:
        return Answer(found, _without(key, str(error)))
    except Exception as error:  # its text might quote the address, and the key with it
        return Answer(found, f"cannot make sense of the answer ({type(error).__name__})")
    return Answer(found)


def _file(query: Query, _key: str, now_s: int) -> Iterator[tuple[str, list[Interval]]]:
    from drivers.feeds.files import read_file  # brings in numpy

    yield query.gives, read_file(query, now_s)


def _without(key: str, problem: str) -> str:
    """One short printable line. Services echo what they were sent, so the key is struck out."""
    for spelling in (key, quote(key, safe=""), quote_plus(key)) if key else ():
        problem = problem.replace(spelling, "***")
    return " ".join("".join(c if c.isprintable() else " " for c in problem).split())[:MAX_PROBLEM_CHARACTERS]


def main() -> None:
    if hasattr(os, "nice"):
        os.nice(5)  # any meeker, and a busy board might starve it past the time limit
    fields, key, now_s = json.load(sys.stdin)
    json.dump(answer(Query(*fields), key, now_s), sys.stdout)


if __name__ == "__main__":
    main()
