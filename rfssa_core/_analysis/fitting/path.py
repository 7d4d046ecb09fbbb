"""The hidden state and the fluctuating rates along a record, given all of it."""

import numpy as np
import xarray as xr

from rfssa_core._analysis.observations.base import Candidate, Variables
from rfssa_core._analysis.traces import Traces

from .estimate import Estimate
from .own_scheme import OwnScheme


def hidden_path(problem: OwnScheme, estimate: Estimate, traces: range) -> xr.Dataset:
    scheme = problem.scheme
    observation = problem.observation
    record = problem.records[None]
    # A single moment needs a finer basis than the likelihood, which sums over all of them.
    size = max(n for n in problem.sizes if n <= 2 * estimate.size)
    model = Candidate(estimate.params, size)
    matrices = scheme.matrices(model.values, size)
    phases = observation.phases(matrices)
    smoothed = record.smoothed(observation.chain(model, None), traces)
    states = (smoothed @ np.eye(scheme.size)[matrices.state[phases]]).clip(0, 1)

    users: Variables = {name: states @ counts[:, 0] for name, counts in scheme.counts.items()}
    ours: Variables = {}
    for name, values in matrices.rates.items():
        c = np.resize(values, matrices.one.size)[phases]
        users[name] = smoothed @ c
        ours[f"{name}_sd"] = np.sqrt((smoothed @ c**2 - users[name] ** 2).clip(0))
    labels = np.array([scheme.label(state) for state in range(scheme.size)], dtype=object)
    ours["state"] = labels[states.argmax(axis=1)]
    ours["probability"] = states.max(axis=1)
    ours |= observation.path_variables(model, traces, smoothed, states)

    dim = observation.path_dimension
    lengths = np.diff(record.ends)[traces.start : traces.stop]
    coordinates = {"time": (dim, observation.path_times(traces)), "trace": (dim, np.repeat(traces, lengths))}
    has_channels = ours["expected"].shape[1] > 1
    if has_channels and isinstance(problem.data, Traces):
        coordinates["channel"] = ("channel", np.array(problem.data.channels))

    taken = {*ours, *coordinates, dim}
    renamed = {f"{name}_" if name in taken else name: values for name, values in users.items()}
    variables = {}
    for name, values in (renamed | ours).items():
        if has_channels and values.ndim == 2:
            variables[name] = xr.Variable((dim, "channel"), values)
        else:
            variables[name] = xr.Variable(dim, values.ravel())
    return xr.Dataset(variables, coordinates, {"kind": "path"})
