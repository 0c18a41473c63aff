"""Counter-based random numbers: draw t of a stream is a pure function of (key, t).

NumPy's generators are sequential, so one per market cannot be batched, and one for all markets
would make a market's shocks depend on its neighbours. Here a key is a hash of (seed, market,
purpose, firm), and a draw is the SplitMix64 finaliser of the key and the hashed counter. Normal
draws use Marsaglia and Tsang's ziggurat; Poisson draws use inversion, or Hörmann's transformed
rejection for large means.
"""

import math
import zlib

import numpy as np

from .arrays import Floats, Ints, Keys, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LAYERS = 256
_TAIL = 3.6541528853610088  # where the lowest of 256 layers of equal area meets the tail


def _ziggurat_edges() -> Floats:
    height = math.exp(-0.5 * _TAIL**2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    while len(edges) < _LAYERS:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-0.5 * edges[-1] ** 2))))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-0.5 * _EDGES**2)


@kernel
def _mix(state: np.uint64) -> np.uint64:
    z = state + _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def bits_at(key: np.uint64, counter: int) -> np.uint64:
    """The 64 random bits at one position of a stream."""
    return _mix(key ^ _mix(np.uint64(counter) * _GOLDEN))


@kernel
def _unit(bits: np.uint64) -> float:
    """The top 52 bits as a number strictly between 0 and 1."""
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel
def uniform_at(key: np.uint64, counter: int) -> float:
    """A uniform draw on (0, 1)."""
    return _unit(bits_at(key, counter))


@kernel
def _normal_outside_core(bits: np.uint64) -> float:
    while True:
        layer = np.int64(bits & np.uint64(_LAYERS - 1))
        x = (2 * _unit(bits) - 1) * _EDGES[layer]
        if abs(x) < _EDGES[layer + 1]:
            return x
        bits = _mix(bits)
        if layer == 0:
            while True:
                excess = -math.log(_unit(bits)) / _TAIL
                bits = _mix(bits)
                if -2 * math.log(_unit(bits)) > excess * excess:
                    return math.copysign(_TAIL + excess, x)
                bits = _mix(bits)
        height = _HEIGHTS[layer] + _unit(bits) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if height < math.exp(-0.5 * x * x):
            return x
        bits = _mix(bits)


@kernel
def normal_at(key: np.uint64, counter: int) -> float:
    """A standard normal draw."""
    bits = bits_at(key, counter)
    layer = np.int64(bits & np.uint64(_LAYERS - 1))
    x = (2 * _unit(bits) - 1) * _EDGES[layer]
    return x if abs(x) < _EDGES[layer + 1] else _normal_outside_core(bits)


@kernel
def poisson_at(key: np.uint64, counter: int, mean: float) -> float:
    """A Poisson draw. Below a mean of 30 it rises with the mean, which pairs comparisons well."""
    bits = bits_at(key, counter)
    if not mean >= 30:
        count = 0.0
        mass = math.exp(-mean)
        left = _unit(bits)
        while left > mass > 0:
            left -= mass
            count += 1
            mass *= mean / count
        return count
    if mean > 1e12:  # lgamma's rounding would swamp the test below, and the skew is under 1e-6
        return np.floor(mean + math.sqrt(mean) * normal_at(key, counter) + 0.5)
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u = _unit(bits) - 0.5
        bits = _mix(bits)
        v = _unit(bits)
        bits = _mix(bits)
        edge = 0.5 - abs(u)
        count = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return count
        if count < 0 or (edge < 0.013 and v > edge):
            continue
        hat = math.log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b))
        if hat <= count * math.log(mean) - mean - math.lgamma(count + 1):
            return count


@kernel
def _keys(seed: np.uint64, markets: Ints, purpose: int, first_firm: int, keys: Keys) -> None:
    for row in range(len(markets)):
        key = bits_at(bits_at(_mix(seed), markets[row]), purpose)
        for firm in range(keys.shape[1]):
            keys[row, firm] = bits_at(key, first_firm + firm)


def stream_keys(seed: int, markets: Ints, purpose: str, firms: int, first_firm: int = 0) -> Keys:
    """One key for each market and firm, ``[markets, firms]``. Each purpose has its own streams."""
    keys = np.empty((len(markets), firms), np.uint64)
    _keys(np.uint64(seed), markets, zlib.crc32(purpose.encode()), first_firm, keys)
    return keys


@kernel
def _fill(keys: Keys, first: int, normal: bool, draws: Floats) -> None:
    for row in range(len(keys)):
        for n in range(draws.shape[1]):
            if normal:
                draws[row, n] = normal_at(keys[row], first + n)
            else:
                draws[row, n] = uniform_at(keys[row], first + n)


class Stream:
    """Random numbers for a batch of markets, each market from a stream of its own.

    Every call draws for all markets, so a market's draws do not depend on the batch, provided that
    the decision to call does not either. Draw first and mask afterwards.
    """

    def __init__(self, keys: Keys) -> None:
        self.keys = np.ascontiguousarray(keys)
        self._drawn = 0

    def uniform(self, *shape: int) -> Floats:
        """Uniform draws on (0, 1), ``[*keys.shape, *shape]``."""
        return self._next(shape, normal=False)

    def normal(self, *shape: int) -> Floats:
        """Standard normal draws, ``[*keys.shape, *shape]``."""
        return self._next(shape, normal=True)

    def take(self, rows: Ints) -> "Stream":
        """The streams of some of the markets, which go on from where these are."""
        part = Stream(self.keys[rows])
        part._drawn = self._drawn
        return part

    def _next(self, shape: tuple[int, ...], normal: bool) -> Floats:
        count = math.prod(shape)
        draws = np.empty((self.keys.size, count))
        _fill(self.keys.ravel(), self._drawn, normal, draws)
        self._drawn += count
        return draws.reshape(self.keys.shape + shape)
