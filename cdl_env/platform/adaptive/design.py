"""Two-level orthogonal designs, in which all learners experiment at once."""

import itertools
import math

import numpy as np

from ...support.arrays import Floats


def orthogonal_signs(learners: int) -> Floats:
    """A design of ±1, ``[intervals, learners]``, whose columns sum to zero and are orthogonal.

    It is cut from the smallest Hadamard matrix with more rows than learners that can be built here.
    """
    matrices = (_hadamard(order) for order in itertools.count(learners + 1))
    smallest = next(matrix for matrix in matrices if matrix is not None)
    return smallest[:, 1 : learners + 1]


def _hadamard(order: int) -> Floats | None:
    """A Hadamard matrix whose first column is all 1, by Sylvester's doubling or by Paley's rule."""
    if order == 1:
        return np.ones((1, 1))
    half = _hadamard(order // 2) if order % 2 == 0 else None
    if half is not None:
        return np.block([[half, half], [half, -half]])
    if order % 4 == 0 and _is_prime(order - 1):
        return _paley(order - 1)
    return None


def _is_prime(number: int) -> bool:
    return all(number % factor for factor in range(2, math.isqrt(number) + 1))


def _paley(prime: int) -> Floats:
    """Paley's first construction, of the order ``prime + 1``."""
    index = np.arange(prime)
    differences = (index - index[:, None]) % prime
    is_square = np.isin(differences, index**2 % prime)
    matrix = np.ones((prime + 1, prime + 1))
    matrix[0, 1:] = -1.0
    matrix[1:, 1:] = np.where(is_square, 1.0, -1.0)
    return matrix
