"""Fits as JSON files. docs/files.md defines the format."""

import dataclasses
import json
import math
import os
from pathlib import Path

import numpy as np

from rfssa_core._analysis.dwell_times import DwellTimes
from rfssa_core._analysis.fitting.estimate import Estimate
from rfssa_core._analysis.fitting.fitted import FittedModel
from rfssa_core._analysis.fitting.problem import Problem
from rfssa_core._analysis.fitting.requests import problem_for
from rfssa_core._analysis.request import ALLOWANCES, STARTS, Data, Request
from rfssa_core._analysis.traces import Traces
from rfssa_core._base import checks
from rfssa_core._base.saving import destination, replacing
from rfssa_core._base.version import __version__
from rfssa_core._model.record import Json, decode, encode

FORMAT_VERSION = 3
_KIND = "rfssa fit"
_LARGEST_BASIS = 1024


def write(fit: FittedModel, path: str | os.PathLike[str]) -> None:
    record = {
        "kind": _KIND,
        "format_version": FORMAT_VERSION,
        "rfssa_version": __version__,
        "request": dataclasses.asdict(fit.problem.request),
        "estimate": _encode_estimate(fit),
        "data": _encode_data(fit.problem.data),
    }
    with replacing(destination(path)) as draft:
        draft.write_text(json.dumps(record, indent=1, allow_nan=False))


def read(path: str | os.PathLike[str]) -> FittedModel:
    try:
        record = json.loads(Path(path).read_bytes())
        if not isinstance(record, dict) or record.get("kind") != _KIND:
            raise ValueError("it is not a saved fit")
        version = record["format_version"]
        if version not in range(1, FORMAT_VERSION + 1):
            raise ValueError(f"it has format version {version}, but rfssa {__version__} reads up to {FORMAT_VERSION}")
        data = _decode_data(record["data"])
        estimate = _decode_estimate(record["estimate"])
        request = Request(**record["request"])
        if request.start not in STARTS or not set(request.allow_for) <= set(ALLOWANCES):
            raise ValueError(f"it is damaged: no fit has start={request.start!r} and allow_for={request.allow_for!r}")
        problem = problem_for(data, request)
        _check_estimate(estimate, problem)
        return FittedModel(problem, estimate)
    except (OSError, ValueError) as error:
        reason = str(error)
    except RecursionError:
        reason = "it is damaged: its contents are nested too deeply"
    except (LookupError, TypeError, AttributeError, OverflowError) as error:
        reason = f"it is damaged ({error!r})"
    raise ValueError(f"cannot load {os.fspath(path)!r}: {reason}")


def _check_estimate(estimate: Estimate, problem: Problem) -> None:
    """Refuse an estimate that no fit of this problem could have given."""
    try:
        for name in problem.names:
            if name not in estimate.params:
                raise ValueError(f"the parameter {name!r} is missing")
            value = checks.finite(f"the parameter {name!r}", estimate.params[name])
            if name in problem.free and not np.isfinite(problem.point_of(name, value)):
                raise ValueError(f"the parameter {name!r} must be {problem.axis(name).domain}, and is {value}")
        for name in (*estimate.params, *estimate.intervals):
            if name not in problem.names:
                raise ValueError(f"the model has no parameter {name!r}")
        for name, (low, high) in estimate.intervals.items():
            if not -math.inf <= low <= high:
                raise ValueError(f"the confidence interval of {name!r} runs from {low} down to {high}")
        if not problem.by_moments:
            checks.finite("the log-likelihood", estimate.log_likelihood)
        if checks.count("the size of the basis", estimate.size, 1) > _LARGEST_BASIS:
            raise ValueError(f"the size of the basis is {estimate.size}, and no fit uses over {_LARGEST_BASIS}")
        for p_value in (estimate.goodness, estimate.timing):
            if p_value is not None and checks.non_negative("the goodness", p_value) > 1:
                raise ValueError(f"the goodness is {p_value}, which is no probability")
        if not isinstance(estimate.notes, list) or not isinstance(estimate.converged, bool):
            raise ValueError("the notes must be a list, and 'converged' must be true or false")
        if problem.is_iterated != (estimate.molecules is not None):
            raise ValueError("the gains and offsets of its molecules do not suit its allowances")
        checks.probability("the confidence", estimate.confidence)
        checks.count("the seed", estimate.seed)
    except ValueError as error:
        raise ValueError(f"it is damaged: {error}") from None


def _encode_estimate(fit: FittedModel) -> Json:
    """Write null for what JSON cannot hold: a NaN, or an infinite end of an interval."""
    goodness = fit.goodness  # Reading it completes the estimate.
    estimate = fit.estimate
    record = dataclasses.asdict(estimate)
    record["goodness"] = goodness
    record["converged"] = bool(estimate.converged)
    for key in ("goodness", "timing"):
        if record[key] is not None and math.isnan(record[key]):
            record[key] = None
    for name, ends in estimate.intervals.items():
        record["intervals"][name] = [end if math.isfinite(end) else None for end in ends]
    return record


def _decode_estimate(record: Json) -> Estimate:
    estimate = Estimate(**record)
    for name, (low, high) in record.get("intervals", {}).items():
        estimate.intervals[name] = (-math.inf if low is None else low, math.inf if high is None else high)
    return estimate


def _encode_data(data: Data) -> Json:
    own = ("frame", "detectors", "channels") if isinstance(data, Traces) else ("substrates",)
    return {name: encode(getattr(data, name)) for name in ("notes", *own, "traces")}


def _decode_data(record: Json) -> Data:
    fields = {name: decode(value) for name, value in record.items() if name != "notes"}
    data = Traces(**fields, missing="skip") if "frame" in fields else DwellTimes(**fields)
    data.notes = tuple(record["notes"])
    return data
