"""The one rounding of real results: to 12 decimals, so that 1 - 8/25 meets a threshold of 0.68."""

from typing import overload

import numpy as np
from numpy.typing import NDArray

_SCALE = 1e12
_COARSE = 8192.0
"""From here on doubles lie more than 1e-12 apart, so rounding gives each of them back."""


@overload
def round12(value: float) -> float: ...
@overload
def round12(value: NDArray[np.float64]) -> NDArray[np.float64]: ...
def round12(value: float | NDArray[np.float64]) -> float | NDArray[np.float64]:
    """Python's `round(value, 12)`, bit for bit, for a number or an array. `numpy.round` differs at near-ties."""
    if not isinstance(value, np.ndarray):
        return round(float(value), 12)
    if value.size and not -_COARSE < value.min() <= value.max() < _COARSE:  # NaN comes here too
        rounded, fine = value.copy(), np.abs(value) < _COARSE
        rounded[fine] = round12(value[fine])
        return rounded
    scaled = value * _SCALE
    whole = np.rint(scaled)
    scaled -= whole
    ties = np.abs(scaled) == 0.5
    if ties.any():
        # The product was itself rounded, perhaps onto the tie: what it lost says which way the true one lies.
        lost = _product_error(value[ties], value[ties] * _SCALE)
        whole[ties] = np.where(lost * scaled[ties] > 0, whole[ties] + np.sign(lost), whole[ties])
    whole /= _SCALE
    return whole


def _product_error(value: NDArray[np.float64], product: NDArray[np.float64]) -> NDArray[np.float64]:
    """The exact `value * _SCALE - product`, by Dekker's splitting of each factor into halves that multiply exactly."""
    high, low = _halves(value)
    scale_high, scale_low = _halves(np.array(_SCALE))
    return ((high * scale_high - product) + high * scale_low + low * scale_high) + low * scale_low


def _halves(value: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    spread = value * (2.0**27 + 1)
    high = spread - (spread - value)
    return high, value - high
