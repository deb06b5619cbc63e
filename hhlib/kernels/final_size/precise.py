"""Double-double arithmetic, for when a plan's subtractions cost too many digits.

A number is the sum of a high and a low part (Dekker 1971), which carries about 31 digits. That is
far cheaper than the stable recursion, whose cost grows as 4 to the power of the distinct members.
"""

import numpy as np

from hhlib.support.compute import kernel

#: How many times smaller the rounding error is than in ordinary arithmetic.
GAIN = 1e14

Pair = tuple[float, float]
UNITY = (1.0, 0.0)
_LOG_TWO = (0.6931471805599453, 2.3190468138462996e-17)


@kernel
def _halves(x: float) -> Pair:
    """Split x into two numbers of 26 bits, whose products are exact. The factor is 2²⁷ + 1."""
    spread = 134217729.0 * x
    high = spread - (spread - x)
    return high, x - high


@kernel
def times(x: Pair, y: Pair) -> Pair:
    high = x[0] * y[0]
    a, b = _halves(x[0])
    c, d = _halves(y[0])
    return high, ((a * c - high) + a * d + b * c) + b * d + (x[0] * y[1] + x[1] * y[0])


@kernel
def add_to(numbers: np.ndarray, i: int, x: Pair) -> None:
    """Add x to numbers[high or low, i], keeping the rounding error in the low part."""
    old = numbers[0, i]
    high = old + x[0]
    part = high - old
    low = (old - (high - part)) + (x[0] - part) + numbers[1, i] + x[1]
    numbers[0, i] = high + low
    numbers[1, i] = low - (numbers[0, i] - high)


@kernel
def plus(x: Pair, y: Pair) -> Pair:
    high = x[0] + y[0]
    part = high - x[0]
    low = (x[0] - (high - part)) + (y[0] - part) + x[1] + y[1]
    total = high + low
    return total, low - (total - high)


@kernel
def minus(x: Pair, y: Pair) -> Pair:
    return plus(x, (-y[0], -y[1]))


@kernel
def over(x: Pair, y: Pair) -> Pair:
    """Long division, with a float for each digit."""
    first = x[0] / y[0]
    left = minus(x, times(y, (first, 0.0)))
    return plus((first, 0.0), (left[0] / y[0], 0.0))


@kernel
def _small_expm1(x: Pair) -> Pair:
    """exp(x) − 1 for |x| < 1: a series at x / 256, then doubled by e(2x) = e(x) (e(x) + 2)."""
    small = (x[0] / 256, x[1] / 256)
    series = UNITY
    for n in range(10, 1, -1):
        series = plus(UNITY, over(times(small, series), (float(n), 0.0)))
    result = times(small, series)
    for _ in range(8):
        result = times(result, plus(result, (2.0, 0.0)))
    return result


@kernel
def exp(x: Pair) -> Pair:
    if not abs(x[0]) < 680:
        return np.exp(x[0]), 0.0
    doublings = np.rint(x[0] / _LOG_TWO[0])
    rest = plus(UNITY, _small_expm1(minus(x, times(_LOG_TWO, (doublings, 0.0)))))
    return rest[0] * 2.0**doublings, rest[1] * 2.0**doublings


@kernel
def log1p(y: Pair) -> Pair:
    """One step of Newton's method doubles the digits of the ordinary logarithm."""
    guess = (np.log1p(y[0]), 0.0)
    grown = _small_expm1(guess) if guess[0] < 0.5 else minus(exp(guess), UNITY)
    return plus(guess, over(minus(y, grown), plus(UNITY, grown)))


@kernel
def precise_escapes(constants: np.ndarray, hazards: np.ndarray) -> np.ndarray:
    """Values[high or low, value] as a plan starts: the escape from each hazard, and constants."""
    values = np.zeros((2, len(hazards) + len(constants)))
    for h, hazard in enumerate(hazards):
        if hazard < 1:
            values[0, h] = 1.0
            add_to(values, h, (np.expm1(-hazard), 0.0))
        else:
            values[0, h] = np.exp(-hazard)
    for i, constant in enumerate(constants):
        values[0, len(hazards) + i] = constant
    return values


@kernel
def precise_steps(operands: np.ndarray, scales: np.ndarray, values: np.ndarray) -> None:
    """Work through every step of the plan."""
    for i, scale in enumerate(scales):
        a, b = operands[i, 1], operands[i, 2]
        product = times((values[0, a], values[1, a]), (values[0, b], values[1, b]))
        add_to(values, operands[i, 0], times(product, (scale, 0.0)))


@kernel
def precise_pull(
    operands: np.ndarray, scales: np.ndarray, values: np.ndarray, pull: np.ndarray
) -> None:
    """Carry derivatives, in pull[high or low, value], back through every step."""
    for i in range(len(scales) - 1, -1, -1):
        out, a, b = operands[i, 0], operands[i, 1], operands[i, 2]
        share = times((pull[0, out], pull[1, out]), (scales[i], 0.0))
        add_to(pull, a, times(share, (values[0, b], values[1, b])))
        add_to(pull, b, times(share, (values[0, a], values[1, a])))
