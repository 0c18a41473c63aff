"""Two-level orthogonal designs, in which all learners experiment at once."""

import itertools
import math

import numpy as np

from ...support.arrays import Floats


def orthogonal_signs(learners: int) -> Floats:
    """A design of ±1, ``[intervals, learners]``, whose columns sum to zero and are orthogonal.

    It is cut from the smallest Hadamard matrix with more rows than learners that ``_hadamard`` can build.
    """
    matrices = (_hadamard(order) for order in itertools.count(learners + 1))
    return next(matrix for matrix in matrices if matrix is not None)[:, 1 : learners + 1]


def _hadamard(order: int) -> Floats | None:
    """A Hadamard matrix whose first column is all 1, by Sylvester's doubling and Paley's first construction."""
    if order == 1:
        return np.ones((1, 1))
    if order % 2 == 0 and (half := _hadamard(order // 2)) is not None:
        return np.block([[half, half], [half, -half]])
    prime = order - 1
    if order % 4 or any(prime % factor == 0 for factor in range(2, math.isqrt(prime) + 1)):
        return None
    index = np.arange(prime)
    matrix = np.ones((order, order))
    matrix[0, 1:] = -1.0
    matrix[1:, 1:] = np.where(
        np.isin((index - index[:, None]) % prime, index**2 % prime), 1.0, -1.0
    )
    return matrix
