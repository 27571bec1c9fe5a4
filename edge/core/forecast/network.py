"""A small LSTM that reads the last day of load and PV, by the hour, and says how the next will differ from the usual.

Training runs these same functions, with an autodiff library's arrays in place of numpy's or ulab's.
"""

import math

from solvers.arrays import clip, np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from solvers.arrays import Array

HOURS, DAYS = 24, 28  # it forecasts a day, from four weeks
INPUTS, OUTPUTS = 8, 2 * HOURS
UNIT = 1e-4  # of a weight, which is stored as a whole number
_HALF_LIFE_DAYS = 10.0
_WILD = 5.0


def shapes(cells: int) -> "list[tuple[int, int]]":
    """Of the gates' weights on inputs and on state, their bias, the read-out, its bias, and the gains on yesterday."""
    gates = 4 * cells
    return [(INPUTS, gates), (cells, gates), (1, gates), (cells, OUTPUTS), (1, OUTPUTS), (1, OUTPUTS)]


def matrices(cells: int, weights: "Sequence[int]") -> "list[Array]":
    found, start = [], 0
    for rows, columns in shapes(cells):
        found.append((np.array(weights[start : start + rows * columns]) * UNIT).reshape((rows, columns)))
        start += rows * columns
    return found


def respond(weights: "Sequence[Array]", steps: "Sequence[Array]", yesterday: "Array", arrays: "Any" = np) -> "Array":
    """Each step is an hour's inputs. They, `yesterday` and the answer have a row for each case."""
    on_inputs, on_state, bias, read_out, offset, echo = weights
    cells = on_state.shape[0]
    state = memory = np.zeros((yesterday.shape[0], cells))
    for inputs in steps:
        signals = arrays.tanh(arrays.dot(inputs, on_inputs) + arrays.dot(state, on_state) + bias)
        gates = signals[:, : 3 * cells] * 0.5 + 0.5  # a sigmoid, which ulab lacks
        memory = gates[:, :cells] * memory + gates[:, cells : 2 * cells] * signals[:, 3 * cells :]
        state = gates[:, 2 * cells :] * arrays.tanh(memory)
    return arrays.dot(state, read_out) + offset + echo * yesterday


class Case:
    """What the network is shown at one moment. Its forecast is `usual_kw + spread_kw * response`, load before PV."""

    def __init__(self, pasts: "Sequence[tuple[Array, Array]]", wall_s: int) -> None:
        """`pasts` has the means and known marks of load and of PV in the `DAYS` up to `wall_s`, a row for each day."""
        recency = 0.5 ** (np.linspace(DAYS - 1, 0, DAYS) / _HALF_LIFE_DAYS)
        inputs, usuals, spreads, yesterdays = [], [], [], []
        for values_kw, known in pasts:
            seen = np.dot(recency, known) + 1e-6
            usual_kw = np.dot(recency, values_kw * known) / seen
            errors_kw = (values_kw - usual_kw) * known
            spread_kw = np.dot(recency, abs(errors_kw)) / seen
            typical_kw = np.mean(spread_kw) + 1e-3
            inputs += [clip(errors_kw[-1] / typical_kw, -_WILD, _WILD) * 0.5, spread_kw / typical_kw - 1.0]
            yesterdays.append(clip(errors_kw[-1] / (spread_kw + 0.1 * typical_kw), -_WILD, _WILD))
            usuals.append(usual_kw)
            spreads.append(spread_kw)
        hours = [(wall_s // 60 % 10080) / 60 + hour - HOURS for hour in range(HOURS)]
        angles = np.array(hours) * (math.pi / 12)
        inputs += [np.sin(angles), np.cos(angles)]
        for ahead_h in (0, HOURS):  # whether it was a weekend, and will be; 1970-01-01 was a Thursday
            inputs.append(np.array([float(48 <= (hour + ahead_h) % 168 < 96) for hour in hours]))
        self.inputs = np.array(inputs).T
        self.usual_kw, self.spread_kw = np.concatenate(tuple(usuals)), np.concatenate(tuple(spreads))
        self.yesterday = np.concatenate(tuple(yesterdays))

    def forecast_kw(self, weights: "Sequence[Array]") -> "Array":
        """A row for load and one for PV."""
        steps = [self.inputs[hour : hour + 1, :] for hour in range(HOURS)]
        response = respond(weights, steps, self.yesterday.reshape((1, OUTPUTS)))[0]
        return (self.usual_kw + self.spread_kw * response).reshape((2, HOURS))
