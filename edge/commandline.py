"""What both commands share: subcommands loaded on demand, JSON output and exit codes."""

import argparse
import importlib
import io
import json
import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from drivers.errors import InputError, RunError

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False))


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:
        from importlib.metadata import version  # slow to import, so only on demand

        print(parser.prog, version("gridling"))
        parser.exit()


def dispatch(program: str, package: str, summaries: Mapping[str, str], argv: Sequence[str] | None) -> int:
    """Run the module of `package` that the first word names. It has `configure(parser)` and `run(arguments)`."""
    words = _with_offsets_joined(sys.argv[1:] if argv is None else argv)
    # The matrices are tiny: BLAS threads would only cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # names need not fit the terminal's encoding
    parser = argparse.ArgumentParser(prog=program)
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    subcommands = parser.add_subparsers(required=True, metavar="COMMAND")
    try:
        for name, summary in summaries.items():
            subparser = subcommands.add_parser(name, help=summary, description=summary)
            if words[:1] == [name]:
                module = importlib.import_module(f"{package}.{name}")
                module.configure(subparser)
                subparser.set_defaults(run=module.run)
        arguments = parser.parse_args(words)
        return arguments.run(arguments) or 0
    except InputError as error:
        return _fail(program, error, BAD_INPUT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (RunError, OSError) as error:
        return _fail(program, error, FAILED)
    except ModuleNotFoundError as error:
        if error.name not in ("scipy", "matplotlib", "tqdm", "amqtt"):
            raise
        return _fail(program, f"this command needs {error.name}: install gridling[sim]", FAILED)
    except KeyboardInterrupt:
        return INTERRUPTED


def _with_offsets_joined(argv: Sequence[str]) -> list[str]:
    """argparse would take the -08:00 of `--timezone -08:00` for a flag."""
    words: list[str] = []
    for word in argv:
        if words[-1:] == ["--timezone"] and word[:1] == "-" and word[1:2].isdigit():
            word = f"{words.pop()}={word}"
        words.append(word)
    return words


def _fail(program: str, reason: object, code: int) -> int:
    print(f"{program}: {reason}", file=sys.stderr)
    return code
