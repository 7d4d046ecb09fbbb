"""Fits as JSON files. docs/files.md defines the format."""

import dataclasses
import json
import math
import os
from pathlib import Path

from rfssa_core._analysis.dwell_times import DwellTimes
from rfssa_core._analysis.fitting.estimate import Estimate
from rfssa_core._analysis.fitting.fitted import FittedModel
from rfssa_core._analysis.fitting.requests import problem_for
from rfssa_core._analysis.request import Data, Request
from rfssa_core._analysis.traces import Traces
from rfssa_core._base.saving import destination, replacing
from rfssa_core._base.version import __version__
from rfssa_core._model.record import Json, decode, encode

FORMAT_VERSION = 2
_KIND = "rfssa fit"


def write(fit: FittedModel, path: str | os.PathLike[str]) -> None:
    record = {
        "kind": _KIND,
        "format_version": FORMAT_VERSION,
        "rfssa_version": __version__,
        "request": dataclasses.asdict(fit.problem.request),
        "estimate": _encode_estimate(fit.estimate),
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
        return FittedModel(problem_for(data, Request(**record["request"])), estimate)
    except (OSError, ValueError) as error:
        reason = str(error)
    except (KeyError, TypeError, AttributeError) as error:
        reason = f"it is damaged ({error!r})"
    raise ValueError(f"cannot load {os.fspath(path)!r}: {reason}")


def _encode_estimate(estimate: Estimate) -> Json:
    """Write null for what JSON cannot hold: a NaN, or an infinite end of an interval."""
    record = dataclasses.asdict(estimate)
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
