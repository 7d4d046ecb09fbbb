"""Names for the kinds of array that the package passes around. Each docstring gives its arrays' shapes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]
Words = NDArray[np.uint64]  # These are the bits of random number generators.
Numbers = NDArray[np.inexact[Any]]  # These are real, or complex where a Markov chain is not reversible.

# Adding this to a divisor, or clipping to it, avoids a division by zero and the logarithm of zero.
TINY = 1e-300
