"""The arithmetic of ``dqn``: a small network with ReLU between its layers, and its updates.

A network is one flat array of float32 that holds each layer's weights and then its biases, as
PyTorch orders them. ``sizes`` has the width of every layer, from the input to the output. Each
product of matrices belongs to one market, so the batch cannot change how it is rounded.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from cdl_env.toolkit import Floats, Ints, kernel

Singles = NDArray[np.float32]

#: A market has four arrays of a network's length: the network, its target, and Adam's two means.
ONLINE, TARGET, MEAN, SQUARE = range(4)
#: A row of the replay memory is a state, its place among the tabulated states or -1, the action,
#: and the reward.
PLACE, ACTION, REWARD = -3, -2, -1
_ON_GRID = 1e-4  # of a step
_ZERO = np.float32(0)
# Adam's means stop here, short of the subnormal numbers that are slow.
_NEGLIGIBLE = np.float32(1e-30)


def first_bounds(sizes: Ints) -> Floats:
    """How far from 0 each parameter may start: 1 / √inputs, as in PyTorch's linear layers."""
    return np.concatenate(
        [np.full((inputs + 1) * outputs, inputs**-0.5) for inputs, outputs in pairwise(sizes)]
    )


@kernel
def _layer(network: Singles, sizes: Ints, layer: int) -> tuple[Singles, Singles]:
    """Views of one layer's weights, ``[outputs, inputs]``, and of its biases."""
    start = 0
    for earlier in range(layer):
        start += (sizes[earlier] + 1) * sizes[earlier + 1]
    inputs, outputs = sizes[layer], sizes[layer + 1]
    end = start + inputs * outputs
    return network[start:end].reshape(outputs, inputs), network[end : end + outputs]


@kernel
def forward(network: Singles, sizes: Ints, states: Singles, depth: int) -> list[Singles]:
    """The ``states`` and the first ``depth`` layers' values, each ``[cases, width]``.

    The last layer's values are Q.
    """
    values = [states]
    for layer in range(depth):
        weights, biases = _layer(network, sizes, layer)
        outputs = np.dot(values[-1], weights.T)
        floor = _ZERO if layer < len(sizes) - 2 else np.float32(-np.inf)
        for case in range(len(outputs)):
            for unit in range(len(biases)):
                outputs[case, unit] = max(outputs[case, unit] + biases[unit], floor)
        values.append(outputs)
    return values


def gradient(
    network: Singles, sizes: Ints, states: Singles, actions: Ints, targets: Singles
) -> Singles:
    """The gradient of the mean of (Q(state, action) − target)², laid out as the network is."""
    last = len(sizes) - 2
    cases = len(states)
    values = forward(network, sizes, states, last)
    slopes = np.zeros_like(network)
    weights, biases = _layer(network, sizes, last)
    weight_slopes, bias_slopes = _layer(slopes, sizes, last)
    inputs = values[last]
    errors = np.empty_like(inputs)
    for case in range(cases):  # in the last layer, only the action that was taken has an error
        action = actions[case]
        q = biases[action]
        for unit in range(sizes[last]):
            q += weights[action, unit] * inputs[case, unit]
        error = (q - targets[case]) * np.float32(2 / cases)
        bias_slopes[action] += error
        for unit in range(sizes[last]):
            weight_slopes[action, unit] += error * inputs[case, unit]
            errors[case, unit] = error * weights[action, unit]
    for layer in range(last - 1, -1, -1):
        outputs = values[layer + 1]
        weight_slopes, bias_slopes = _layer(slopes, sizes, layer)
        for case in range(cases):
            for unit in range(len(bias_slopes)):
                errors[case, unit] *= np.float32(outputs[case, unit] > 0)
                bias_slopes[unit] += errors[case, unit]
        np.dot(errors.T, values[layer], weight_slopes)
        if layer > 0:
            errors = np.dot(errors, _layer(network, sizes, layer)[0])
    return slopes


# These options let the sum for Q use vector instructions.
gradient = kernel(gradient, fastmath={"reassoc", "contract"})


@kernel
def adam(
    network: Singles, mean: Singles, square: Singles, slopes: Singles, update: int, rate: float
) -> None:
    """Adam's step number ``update``, counted from 1, with its usual 0.9, 0.999 and 1e-8."""
    step = np.float32(rate / (1 - 0.9**update))
    correction = np.float32((1 - 0.999**update) ** -0.5)
    for n in range(len(network)):
        first = mean[n] + np.float32(0.1) * (slopes[n] - mean[n])
        second = square[n] + np.float32(0.001) * (slopes[n] * slopes[n] - square[n])
        mean[n] = first if abs(first) > _NEGLIGIBLE else _ZERO
        square[n] = second if second > _NEGLIGIBLE else _ZERO
        network[n] -= step * first / (np.sqrt(second) * correction + np.float32(1e-8))


@kernel
def q_values(networks: Singles, which: int, sizes: Ints, states: Singles) -> Singles:
    """Each market's ``ONLINE`` or ``TARGET`` Q in its ``states``, ``[markets, cases, actions]``."""
    q = np.empty((len(states), states.shape[1], sizes[-1]), np.float32)
    for k in range(len(states)):
        q[k] = forward(networks[k, which], sizes, states[k], len(sizes) - 1)[-1]
    return q


@kernel
def remember(
    memory: Singles, now: int, states: Floats, rewards: Floats, firm: int, prices: int, places: int
) -> None:
    """Write row ``now`` of each market's memory, and complete the row before it.

    ``states`` are the posted prices, with the firm's grid of ``prices`` running from 0 to 1. So the
    action is the price that was posted, which a rule or a test may have changed. ``places`` says
    how many states are tabulated.
    """
    for k in range(len(memory)):
        place = 0
        on_grid = places > 0
        for seat in range(states.shape[1]):
            steps = states[k, seat] * (prices - 1)
            nearest = min(max(round(steps), 0), prices - 1)
            place = place * prices + nearest
            on_grid = on_grid and abs(steps - nearest) < _ON_GRID
            memory[k, now, seat] = states[k, seat]
            if seat == firm:
                memory[k, now - 1, ACTION] = nearest
        memory[k, now, PLACE] = place if on_grid else -1
        memory[k, now - 1, REWARD] = rewards[k]


@kernel
def learn(
    networks: Singles,
    sizes: Ints,
    memory: Singles,
    table: tuple[Singles, Singles],
    now: int,
    ages: Ints,
    average: Floats,
    update: int,
    rates: tuple[float, float, float],
) -> Ints:
    """One update in each market, towards reward − average reward + discount × max Q'(next state).

    Args:
        networks: ``[markets, 4, parameters]``.
        memory: ``[markets, capacity, state + 3]``. The next state is in the next row. Negative
            rows wrap around.
        table: Q' in the tabulated states, ``[markets, states, actions]``, and its maximum over the
            actions.
        ages: The transitions to learn from, ``[markets, batch]``, counted back from the one that
            ends in row ``now``.
        average: The average reward, ``[markets]``, which that latest transition moves.
        rates: Adam's rate, the average reward's rate, and the discount.

    Returns:
        The updated network's greedy action in the state of row ``now``, ``[markets]``.
    """
    rate, average_rate, discount = rates
    tabulated, highest = table
    depth = len(sizes) - 1
    cases = ages.shape[1] + 1  # the batch, and then the latest transition
    rows = np.full(cases, now - 1)
    states = np.empty((cases, sizes[0]), np.float32)
    actions = np.empty(cases, np.int64)
    targets = np.empty(cases, np.float32)
    following = np.empty((cases, sizes[0]), np.float32)
    places = np.empty(cases, np.int64)  # those of the following states
    greedy = np.empty(len(networks), np.int64)
    for k in range(len(networks)):
        for case in range(cases - 1):
            rows[case] = now - 1 - ages[k, case]
        # In a loop this short, the processor fetches all the rows at once.
        for case in range(cases):
            targets[case] = memory[k, rows[case], REWARD] - average[k]
        for case in range(cases):
            actions[case] = memory[k, rows[case], ACTION]
            places[case] = memory[k, rows[case] + 1, PLACE]
            for firm in range(sizes[0]):
                states[case, firm] = memory[k, rows[case], firm]
                following[case, firm] = memory[k, rows[case] + 1, firm]

        place = int(memory[k, now - 1, PLACE])
        if place >= 0 and places.min() >= 0:
            expected = tabulated[k, place, actions[-1]]
            for case in range(cases):
                targets[case] += discount * highest[k, places[case]]
        else:
            q = forward(networks[k, TARGET], sizes, np.vstack((following, states[-1:])), depth)[-1]
            expected = q[-1, actions[-1]]
            for case in range(cases):
                targets[case] += discount * q[case].max()
        average[k] += average_rate * (targets[-1] - expected)

        network = networks[k, ONLINE]
        slopes = gradient(network, sizes, states[:-1], actions, targets)
        adam(network, networks[k, MEAN], networks[k, SQUARE], slopes, update, rate)
        greedy[k] = forward(network, sizes, following[-1:], depth)[-1].argmax()
    return greedy
