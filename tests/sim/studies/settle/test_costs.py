import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from sim.studies.settle.game import Game, shapley, split

CASE_1 = {"1": 24997, "2": 23127, "3": 26480, "1+2": 47397, "1+3": 50986, "2+3": 48512, "1+2+3": 73126}
CASE_2 = {"1": 25522, "2": 20399, "3": 21510, "1+2": 45806, "1+3": 45851, "2+3": 41587, "1+2+3": 66174}


@pytest.fixture
def settle(tmp_path, gridling_sim):
    def run(rows, *flags):
        if isinstance(rows, dict):
            rows = "coalition,cost\n" + "".join(f"{name},{cost}\n" for name, cost in rows.items())
        (tmp_path / "costs.csv").write_text(rows, encoding="utf-8")
        return gridling_sim("settle", "--costs", tmp_path / "costs.csv", *flags)

    return run


@pytest.mark.parametrize(
    ("costs", "method", "shares"),
    [(CASE_1, "shapley", [24666, 22494, 25965]), (CASE_2, "core", [24881, 20323, 20970])],
)
def test_valibeygis_tables(settle, costs, method, shares):
    result = settle(costs, "--json").json
    assert result["method"] == method
    assert result["shares"] == pytest.approx(dict(zip("123", shares, strict=True)), abs=1)
    assert sum(result["shares"].values()) == pytest.approx(costs["1+2+3"], abs=1e-6)


def test_the_table_shows_savings(settle):
    lines = settle({"ann": 10, "bo": 30, "bo + ann": 36}).out.splitlines()
    assert lines[1].split() == ["ann", "10.00", "8.00", "20.0%"]
    assert lines[3].split() == ["total", "40.00", "36.00", "10.0%"]


def test_a_spreadsheets_file_and_a_lone_member(settle):
    assert settle("\ufeffCoalition;Cost\r\nå;10,5\r\nb;4\r\nå+b;12,5\r\n", "--json").json["shares"] == {
        "å": 9.5,
        "b": 3,
    }
    assert settle({"a": 5}, "--json").json["shares"] == {"a": 5}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ({"a": 1, "b": 1, "c": 1, "a+b": 2, "a+b+c": 2}, "no cost for a+c, b+c"),
        ({"a": 1, "b": 1, "a+b": 2, "b+a": 3}, "line 5: b+a has another cost"),
        ({"a": 1, "a+a": 1}, "line 3: a coalition is different names"),
        ({"a": 1, "a+": 1}, "line 3: a coalition is different names"),
        ({"a": 1, "b": 1, "a+b": "1x1"}, "line 4"),
        ({f"m{n}": 1 for n in range(17)}, "more than 16 members"),
        ({"a": 1, "b": 1, "a+b": 3}, "one of a, b pays at least 0.5 more"),
        ({"a": 1, "b": 1, "c": 1, "a+b": 1, "a+c": 1, "b+c": 1, "a+b+c": 2}, "the core is empty"),
    ],
)
def test_refusals_name_the_file_and_the_cause(settle, rows, cause):
    outcome = settle(rows, "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert "costs.csv" in outcome.err and cause in outcome.err


def peak_game(loads_kw, earnings=0.0):
    count = len(loads_kw)
    groups = np.arange(2**count)[:, None] >> np.arange(count) & 1
    return Game(list("abcdefgh"[:count]), (groups @ loads_kw).max(axis=1) - groups @ (earnings * np.ones(count)))


def spread(game, shares):
    return np.ptp((game.alone - shares) / abs(game.alone))


def least_spread(game):
    """The thesis's program (6.10), written pair by pair."""
    count, unit = len(game.members), np.eye(len(game.members)) / abs(game.alone)
    pairs = list(itertools.permutations(range(count), 2))
    rows = [[*group, 0] for group in game.membership] + [[*(unit[j] - unit[i]), -1] for i, j in pairs]
    highs = [*game.costs, *(np.sign(game.alone[j]) - np.sign(game.alone[i]) for i, j in pairs)]
    return linprog([0] * count + [1], rows, highs, [[1] * count + [0]], [game.costs[-1]], bounds=(None, None)).fun


def test_every_split_is_stable_fairest_and_blind_to_order():
    random, methods = np.random.default_rng(1), set()
    for _ in range(60):
        loads_kw = random.uniform(0, 1, (random.integers(3, 7), 4)) ** 2 * 10.0 ** random.integers(-2, 7)
        loads_kw[1] = loads_kw[0]
        earnings = random.choice([0, 0.6]) * loads_kw.max()
        game = peak_game(loads_kw, earnings)
        method, shares = split(game)
        methods.add(method)
        tolerance = 1e-6 * abs(game.costs).max()
        assert shares.sum() == pytest.approx(game.costs[-1], abs=tolerance)
        assert (game.membership @ shares <= game.costs + tolerance).all()
        assert shares[0] == pytest.approx(shares[1], abs=tolerance)
        assert split(peak_game(loads_kw[::-1], earnings))[1][::-1] == pytest.approx(shares, abs=tolerance)
        if method == "core":
            assert spread(game, shares) == pytest.approx(least_spread(game), abs=1e-4, rel=1e-4)
    assert methods == {"shapley", "core"}


def test_shapley_is_the_mean_over_orders():
    game = peak_game(np.random.default_rng(2).uniform(0, 5, (5, 6)))
    added = np.zeros(5)
    for order in itertools.permutations(range(5)):
        added[list(order)] += np.diff(game.costs[np.cumsum([0, *(1 << member for member in order)])])
    assert shapley(game) == pytest.approx(added / 120)


def test_a_member_who_pays_nothing_alone_still_pays_no_more():
    game = Game(list("abcd"), np.tile([0, 25522, 20399, 45806, 21510, 45851, 41587, 66174.0], 2))
    assert split(game)[1] == pytest.approx([24881, 20323, 20970, 0], abs=1)
