"""The hidden state and the fluctuating rates along a record, given all of it."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from rfssa_core._analysis.observations.base import Candidate, Variables
from rfssa_core._analysis.traces import Traces
from rfssa_core._base.arrays import Floats

from .estimate import Estimate
from .own_scheme import OwnScheme


class Smoothed(NamedTuple):
    """The probabilities of the phases and of the states, each with a row per observation."""

    model: Candidate
    phases: Floats
    states: Floats


def smooth(problem: OwnScheme, estimate: Estimate, traces: range) -> Smoothed:
    # A single moment needs a finer basis than the likelihood, which sums over all of them.
    model = Candidate(estimate.params, max(n for n in problem.sizes if n <= 2 * estimate.size))
    matrices = problem.observation.matrices(model)
    phases = problem.records[None].smoothed(problem.observation.chain(model, None), traces)
    in_state = np.eye(problem.scheme.size)[matrices.state[problem.observation.phases(matrices)]]
    return Smoothed(model, phases, (phases @ in_state).clip(0, 1))


def hidden_path(problem: OwnScheme, estimate: Estimate, traces: range) -> xr.Dataset:
    scheme = problem.scheme
    observation = problem.observation
    record = problem.records[None]
    model, smoothed, states = smooth(problem, estimate, traces)
    matrices = observation.matrices(model)
    phases = observation.phases(matrices)

    users: Variables = {name: states @ counts[:, 0] for name, counts in scheme.counts.items()}
    ours: Variables = {}
    # Once a molecule has bleached, the probabilities of its states no longer sum to 1, and its rates are unknown.
    unbleached = smoothed.sum(axis=1)
    for name, values in matrices.rates.items():
        c = np.resize(values, matrices.one.size)[phases]
        total = np.where(unbleached > 0.5, unbleached, np.nan)
        users[name] = smoothed @ c / total
        ours[f"{name}_sd"] = np.sqrt((smoothed @ c**2 / total - users[name] ** 2).clip(0))
    labels = np.array([scheme.label(state) for state in range(scheme.size)] + ["bleached"], dtype=object)
    with_bleached = np.column_stack([states, 1 - unbleached])
    ours["state"] = labels[with_bleached.argmax(axis=1)]
    ours["probability"] = with_bleached.max(axis=1)
    ours |= observation.path_variables(model, traces, smoothed, states)

    dim = observation.path_dimension
    lengths = np.diff(record.ends)[traces.start : traces.stop]
    coordinates: Variables = {"time": (dim, observation.path_times(traces)), "trace": (dim, np.repeat(traces, lengths))}
    has_channels = ours["expected"].shape[1] > 1
    if has_channels and isinstance(problem.data, Traces):
        coordinates["channel"] = ("channel", np.array(problem.data.channels))

    if "own_levels" in ours:
        coordinates["molecule"] = ("molecule", np.array(traces))

    taken = {*ours, *coordinates, dim}
    renamed = {f"{name}_" if name in taken else name: values for name, values in users.items()}
    variables = {}
    for name, values in (renamed | ours).items():
        if isinstance(values, xr.Variable):
            variables[name] = values
        elif has_channels and values.ndim == 2:
            variables[name] = xr.Variable((dim, "channel"), values)
        else:
            variables[name] = xr.Variable(dim, values.ravel())
    return xr.Dataset(variables, coordinates, {"kind": "path"})
