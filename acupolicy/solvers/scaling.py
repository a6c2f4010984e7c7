"""Put rewards on a scale where sums stay finite and a solver's fixed tolerances do no harm."""

import numpy as np

from acupolicy.common.arrays import Floats


def exponent_of(values: Floats) -> int:
    """The power of two that just exceeds the largest magnitude."""
    return int(np.frexp(np.abs(values).max(initial=0.0))[1])


def scaled(values: Floats) -> Floats:
    """The values times a power of two, which rounds nothing, so that the largest is just under 1."""
    return np.ldexp(values, -exponent_of(values))
