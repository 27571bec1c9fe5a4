"""A small least-squares fit that forgets, shrugs off outliers and knows how sure it is."""

import math

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

_LEAST_ROWS = 8
_DOUBTED, _REFUSED = 2.0, 5.0  # standard deviations, beyond which a row counts for less, and for next to nothing
_GUESSED_ROWS = 4  # the weight of the guess at the noise


class Fit:
    """`outcome = sum(factor * cause)`, where each factor starts at its `prior`, give or take its `spread`.

    `noise` is the least error of an outcome, and a row fades over `memory` later ones. The sums are of differences
    from the prior, which keeps them small enough for single floats.
    """

    def __init__(self, priors: "Sequence[float]", spreads: "Sequence[float]", noise: float, memory: int) -> None:
        self._priors, self._spreads, self._noise, self._kept = priors, spreads, noise, 1 - 1 / memory
        self._size = size = len(priors)
        self.restore([0.0] * (size * size + size + 2))

    def add(self, causes: "Sequence[float]", outcome: float) -> None:
        error = outcome - _dot(self.factors, causes)
        variance = self._variance + self._variance_of(causes)
        deviations = abs(error) / math.sqrt(variance)
        weight = _DOUBTED / max(deviations, _DOUBTED) * (_REFUSED / max(deviations, _REFUSED)) ** 2
        # Only a row that the fit was already sure of tells how noisy the rows are.
        noise = min(deviations, _DOUBTED + 1) ** 2 * self._variance
        beyond = outcome - _dot(self._priors, causes)
        row = [weight * one * other for one in causes for other in causes] + [weight * one * beyond for one in causes]
        self.restore([total * self._kept + part for total, part in zip(self.sums, row + [noise, 1.0])])

    def restore(self, sums: "list[float]") -> None:
        size = self._size
        if len(sums) != size * size + size + 2 or not all(abs(total) < 1e30 for total in sums):
            raise ValueError("not the sums of this fit")
        least = self._noise**2
        variance = max((sums[-2] + _GUESSED_ROWS * 4 * least) / (sums[-1] + _GUESSED_ROWS), least)
        matrix = [[total / variance for total in sums[row * size : (row + 1) * size]] for row in range(size)]
        for row, spread in enumerate(self._spreads):
            matrix[row][row] += 1 / spread**2
        self._covariance, self._variance, self.sums = _inverse(matrix), variance, sums
        moved = [_dot(row, sums[size * size :]) / variance for row in self._covariance]
        self.factors = [prior + by for prior, by in zip(self._priors, moved)]

    def _variance_of(self, weights: "Sequence[float]") -> float:
        return max(_dot([_dot(row, weights) for row in self._covariance], weights), 0.0)

    def product(self, powers: "Sequence[float]") -> "tuple[float, float]":
        """The first factors, each to its power, multiplied; and the relative error of that."""
        if self.sums[-1] < _LEAST_ROWS or min(self.factors[: len(powers)]) <= 0:
            return 1.0, 1e9
        value, slopes = 1.0, [0.0] * self._size
        for place, power in enumerate(powers):
            value, slopes[place] = value * self.factors[place] ** power, power / self.factors[place]
        return value, math.sqrt(self._variance_of(slopes))


class Finding:
    """One value, as a multiple of the site file's, which it replaces once the two clearly differ.

    It is `measured` once its relative error is under `sure`, and only within a factor `widest` of the file's. Less than
    `trifle` is no reason for a change: each costs the solver a factorisation.
    """

    def __init__(self, powers: "Sequence[float]", sure: float, trifle: float, widest: float) -> None:
        self._powers, self._sure, self._trifle, self._widest = powers, sure, trifle, widest
        self.measured: float | None = None
        self.used = 1.0

    def review(self, fit: Fit) -> bool:
        """True if `used` has changed."""
        ratio, error = fit.product(self._powers)
        if error > self._sure or not 1 / self._widest <= ratio <= self._widest:
            self.measured = None if self.used == 1 else self.measured
            return False
        self.measured, leeway = ratio, max(2.5 * error, self._trifle)
        if abs(math.log(ratio / self.used)) < (leeway if self.used == 1 else self._trifle / 2):
            return False
        self.used = ratio if abs(math.log(ratio)) > self._trifle / 2 else 1.0
        return True

    def times(self, filed: float) -> "tuple[float, float | None, float]":
        return filed, None if self.measured is None else self.measured * filed, self.used * filed


def evidence_of(fit: Fit, findings: "Sequence[Finding]") -> "list[list[float]]":
    return [fit.sums, [finding.used for finding in findings]]


def take_up(evidence: "list[list[float]]", fit: Fit, findings: "Sequence[Finding]") -> None:
    sums, used = evidence
    if len(used) != len(findings) or not all(0.01 < ratio < 100 for ratio in used):
        raise ValueError("not these findings")
    fit.restore(sums)
    for finding, ratio in zip(findings, used):
        finding.measured = finding.used = ratio
        finding.review(fit)


def _dot(first: "Sequence[float]", second: "Sequence[float]") -> float:
    return sum(one * other for one, other in zip(first, second))


def _inverse(matrix: "list[list[float]]") -> "list[list[float]]":
    """By Gauss and Jordan. The matrix is positive definite, so it needs no pivoting."""
    size = len(matrix)
    rows = [row + [float(place == number) for place in range(size)] for number, row in enumerate(matrix)]
    for pivot in range(size):
        lead = rows[pivot] = [value / rows[pivot][pivot] for value in rows[pivot]]
        for number in range(size):
            if number != pivot:
                share = rows[number][pivot]
                rows[number] = [value - share * part for value, part in zip(rows[number], lead)]
    return [row[size:] for row in rows]
