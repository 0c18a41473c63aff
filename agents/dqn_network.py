"""The arithmetic of ``dqn``: a small network with ReLU between its layers, its gradient, Adam, and one update.

A network is one flat array of float32 that holds a matrix for each layer, with the biases as its last row. A layer's
values therefore end in a row of ones. ``sizes`` has the width of every layer, from the input to the output. Each
product of matrices belongs to one market, so the batch cannot change how it is rounded.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from cdl_env.support.arrays import Floats, Ints, kernel

Singles = NDArray[np.float32]

#: A market has four arrays of a network's length: the network, its target, and Adam's two running means.
ONLINE, TARGET, MEAN, SQUARE = range(4)
#: A row of the replay memory is a state, then the action taken there, then the reward.
ACTION, REWARD = -2, -1
_ZERO = np.float32(0)
_NEGLIGIBLE = np.float32(1e-30)  # Adam's means stop here, short of the subnormal numbers that are slow


def first_bounds(sizes: Ints) -> Floats:
    """How far from 0 each parameter may start: 1 / √inputs, as in PyTorch's linear layers."""
    return np.concatenate([np.full((inputs + 1) * outputs, inputs**-0.5) for inputs, outputs in pairwise(sizes)])


@kernel
def _weights(network: Singles, sizes: Ints, layer: int) -> Singles:
    """A view of one layer's matrix, ``[inputs + 1, outputs]``."""
    start = 0
    for earlier in range(layer):
        start += (sizes[earlier] + 1) * sizes[earlier + 1]
    rows, columns = sizes[layer] + 1, sizes[layer + 1]
    return network[start : start + rows * columns].reshape(rows, columns)


@kernel
def forward(network: Singles, sizes: Ints, states: Singles) -> list[Singles]:
    """The values in every layer, each ``[width + 1, cases]``. The first are the ``states``, and the last are Q."""
    values = [states]
    for layer in range(len(sizes) - 1):
        outputs = np.empty((sizes[layer + 1] + 1, states.shape[1]), np.float32)
        outputs[-1] = 1
        np.dot(_weights(network, sizes, layer).T, values[-1], outputs[:-1])
        if layer < len(sizes) - 2:
            flat = outputs.reshape(-1)
            for n in range(len(flat)):
                flat[n] = max(flat[n], _ZERO)
        values.append(outputs)
    return values


@kernel
def gradient(network: Singles, sizes: Ints, states: Singles, actions: Ints, targets: Singles) -> Singles:
    """The gradient of the mean of (Q(state, action) − target)², laid out as the network is."""
    values, cases = forward(network, sizes, states), states.shape[1]
    q, slopes, errors = values[-1], np.empty_like(network), np.zeros((sizes[-1], cases), np.float32)
    for case in range(cases):
        errors[actions[case], case] = 2 * (q[actions[case], case] - targets[case]) / cases
    for layer in range(len(sizes) - 2, -1, -1):
        inputs = values[layer]
        np.dot(inputs, errors.T, _weights(slopes, sizes, layer))
        if layer > 0:
            errors = np.dot(_weights(network, sizes, layer)[:-1], errors)
            flat, active = errors.reshape(-1), inputs.reshape(-1)
            for n in range(len(flat)):
                flat[n] *= np.float32(active[n] > 0)
    return slopes


@kernel
def adam(network: Singles, mean: Singles, square: Singles, slopes: Singles, update: int, rate: float) -> None:
    """Adam's step number ``update``, counted from 1, with its usual constants 0.9, 0.999 and 1e-8."""
    step, correction = np.float32(rate / (1 - 0.9**update)), np.float32((1 - 0.999**update) ** -0.5)
    for n in range(len(network)):
        first = mean[n] + np.float32(0.1) * (slopes[n] - mean[n])
        second = square[n] + np.float32(0.001) * (slopes[n] * slopes[n] - square[n])
        mean[n] = first if abs(first) > _NEGLIGIBLE else _ZERO
        square[n] = second if second > _NEGLIGIBLE else _ZERO
        network[n] -= step * first / (np.sqrt(second) * correction + np.float32(1e-8))


@kernel
def greedy_actions(networks: Singles, sizes: Ints, states: Singles) -> Ints:
    """The action with the highest Q in each market. ``networks`` is ``[markets, 4, parameters]``."""
    actions, state = np.empty(len(states), np.int64), np.ones((sizes[0] + 1, 1), np.float32)
    for k in range(len(states)):
        for firm in range(sizes[0]):
            state[firm, 0] = states[k, firm]
        actions[k] = forward(networks[k, ONLINE], sizes, state)[-1][:-1].argmax()
    return actions


@kernel
def learn(
    networks: Singles,
    sizes: Ints,
    memory: Singles,
    rows: Ints,
    average: Floats,
    update: int,
    rates: tuple[float, float, float],
) -> None:
    """One update in each market, towards the targets reward − average reward + discount × max Q'(next state).

    Args:
        memory: ``[markets, capacity, state + 2]``. The next state is in the next row, which wraps around.
        rows: The rows of the memory to learn from, ``[markets, batch + 1]``. The last is the latest transition, which
            only moves the ``average`` reward, ``[markets]``.
        rates: Adam's rate, the average reward's rate, and the discount.
    """
    rate, average_rate, discount = rates
    batch, capacity = rows.shape[1] - 1, memory.shape[1]
    states, following = np.ones((sizes[0] + 1, batch), np.float32), np.ones((sizes[0] + 1, batch + 2), np.float32)
    actions, targets = np.empty(batch + 1, np.int64), np.empty(batch + 1, np.float32)
    for k in range(len(networks)):
        for case, row in enumerate(rows[k]):
            actions[case], after = memory[k, row, ACTION], row + 1 if row + 1 < capacity else 0
            for firm in range(sizes[0]):
                following[firm, case] = memory[k, after, firm]
                if case < batch:
                    states[firm, case] = memory[k, row, firm]
                else:  # the latest transition's error needs Q' of its own state too
                    following[firm, -1] = memory[k, row, firm]
        q = forward(networks[k, TARGET], sizes, following)[-1]
        for case, row in enumerate(rows[k]):
            best = q[0, case]
            for action in range(1, sizes[-1]):
                best = max(best, q[action, case])
            targets[case] = memory[k, row, REWARD] - average[k] + discount * best
        slopes = gradient(networks[k, ONLINE], sizes, states, actions, targets)
        adam(networks[k, ONLINE], networks[k, MEAN], networks[k, SQUARE], slopes, update, rate)
        average[k] += average_rate * (targets[-1] - q[actions[-1], -1])
