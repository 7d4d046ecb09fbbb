"""Elementary functions on vectors."""

import numba
import numpy as np

from rfssa_core._numerics import vector_math, vectors


def test_the_logarithm_and_exponential_on_vectors_are_good_to_a_few_last_places():
    def on_vectors(function, x):
        @numba.njit
        def apply(x, out):
            for i in range(0, len(x), 8):
                vectors.store(out, i, function(vectors.load(x, i, 8)))
            return out

        return apply(x, np.empty_like(x))

    rng = np.random.default_rng(1)
    x = np.concatenate([rng.random(10**5), np.geomspace(1e-300, 1e300, 10**4), 1 - 2.0 ** -np.arange(6, 54)])
    np.testing.assert_array_max_ulp(on_vectors(vector_math.log_positive, x), np.log(x), 4)
    x = np.concatenate([rng.normal(size=10**5), np.linspace(-700, 700, 10**4)])
    np.testing.assert_array_max_ulp(on_vectors(vector_math.exp, x), np.exp(x), 4)
    edges = np.array([-np.inf, -1e4, 0, 1e4, np.inf, np.nan, 0, 0])
    np.testing.assert_equal(on_vectors(vector_math.exp, edges), [0, 0, 1, np.inf, np.inf, np.nan, 1, 1])
