"""`gridling-sim settle`."""

import argparse
from typing import Any

from drivers.errors import InputError
from drivers.files import parse_time
from edge.commandline import add_json_flag, print_json
from edge.site.home import MAX_PLAN_SLOTS
from sim.fleet.community import Member, load_community
from sim.studies.settle.settlement import settle_costs, settle_data

_METHODS = {
    "shapley": "The Shapley split; no group would pay less apart.",
    "core": "Some group would leave under the Shapley split. This is the stable split with the most even savings.",
    "dual": "Each member pays the community's marginal prices; no group would pay less apart.",
}
_COLUMNS = {"alone": "alone", "shares": "share", "payments": "to the bill"}


def configure(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("community", nargs="?", metavar="COMMUNITY", help="a community file")
    source.add_argument("--costs", metavar="FILE", help="coalition,cost rows, with members joined by +")
    parser.add_argument("--from", dest="start", metavar="TIME", help="the start of the period (default: the data's)")
    parser.add_argument("--to", dest="end", metavar="TIME", help="the end of the period (default: the data's)")
    parser.add_argument(
        "--enumerate-up-to",
        type=int,
        choices=range(13),
        default=6,
        metavar="MEMBERS",
        help="a larger community is split by dual prices, without solving every coalition (default: 6; at most 12)",
    )
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.costs is not None:
        if arguments.start or arguments.end:
            raise InputError("--from and --to apply to a community file, not to --costs")
        result = settle_costs(arguments.costs)
    else:
        community, members = load_community(arguments.community)
        try:
            result = settle_data(community, members, _period(arguments, members[0]), arguments.enumerate_up_to)
        except InputError as error:
            raise InputError(f"{arguments.community}: {error}") from None
    if arguments.json:
        print_json(result)
    else:
        _print_table(result)


def _period(arguments: argparse.Namespace, member: Member) -> range:
    history = member.history

    def row(text: str | None, otherwise: int) -> int:
        if text is None:
            return otherwise
        elapsed_s = parse_time(text, member.site.site.timezone) - history.start_s
        return min(max(-(-elapsed_s // history.step_s), 0), len(history))

    rows = range(row(arguments.start, 0), row(arguments.end, len(history)))
    if not 2 <= len(rows) <= MAX_PLAN_SLOTS:
        raise InputError(
            f"the period holds {len(rows)} rows, but must hold 2 to {MAX_PLAN_SLOTS}; set it with --from and --to"
        )
    return rows


def _print_table(result: dict[str, Any]) -> None:
    keys = [key for key in _COLUMNS if key in result]
    rows = [(name, [result[key][name] for key in keys]) for name in result["shares"]]
    rows.append(("total", [sum(result[key].values()) for key in keys]))
    width = max(len("member"), *(len(name) for name, _ in rows))
    print("member".ljust(width), *(f"{_COLUMNS[key]:>12}" for key in keys), f"{'saving':>8}")
    for name, values in rows:
        alone, share = values[:2]
        saving = f"{round((alone - share) / abs(alone), 4) + 0.0:.1%}" if abs(alone) > 0.005 else "-"
        print(name.ljust(width), *(f"{round(value, 2) + 0.0:12.2f}" for value in values), f"{saving:>8}")
    print(_METHODS[result["method"]])
