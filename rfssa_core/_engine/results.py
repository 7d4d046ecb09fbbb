"""What the calls that run a network share: their seeds, and the labels of their results."""

import numbers
import secrets
from collections.abc import Iterable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rfssa_core._model.network import Network, structure_of

Seed = int | str | np.random.Generator | None


def variable(dims: str | tuple[str, ...], values: NDArray[np.generic]) -> xr.Variable:
    """Label an array. Without the fast path, xarray would import dask to inspect it, which delays a first result."""
    return xr.Variable(dims, values, fastpath=True)


def require_network(network: object) -> None:
    if not isinstance(network, Network):
        raise ValueError(f"expected an rf.Network or rf.Enzyme, got {network!r}")


def require_free_names(network: Network, taken: Iterable[str]) -> None:
    """Refuse a network that records a variable under the name of one of the output's dimensions."""
    recorded = structure_of(network).recorded()
    for name in taken:
        if name in recorded:
            raise name_clash(name)


def name_clash(name: str) -> ValueError:
    return ValueError(
        f"the name {name!r} clashes with a dimension or coordinate of this output; rename it, to {name + '_'!r} say"
    )


def whole_seed(seed: Seed) -> int:
    """Return the whole number that replays this call."""
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    if isinstance(seed, str) and seed.isdecimal():  # A seed that is too long for netCDF is recorded as its digits.
        return int(seed)
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise ValueError(f"seed must be a non-negative integer or a numpy Generator, got {seed!r}")
    return int(seed)
