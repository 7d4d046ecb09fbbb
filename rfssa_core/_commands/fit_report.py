"""The report of ``rfssa fit``: one HTML file about the user's data alone, which needs no other file to be read."""

import base64
import hashlib
import math
import platform
from collections.abc import Mapping, Sequence
from importlib import metadata, resources
from pathlib import Path
from typing import NamedTuple

import jinja2

from rfssa_core._analysis.dwell_times import DwellTimes
from rfssa_core._analysis.fitting.alternatives import weights_in_words
from rfssa_core._analysis.request import Data
from rfssa_core._analysis.verdict import order, raw
from rfssa_core._api.fit_result import Fit, fitted_model
from rfssa_core._api.plot import plot
from rfssa_core._api.verdict import Verdict, paragraphs_of
from rfssa_core._base.saving import replacing
from rfssa_core._base.version import __version__
from rfssa_core._figures import style
from rfssa_core._model.network import structure_of

FILE_NAME = "report.html"
_DOTS_PER_INCH = 130
_LIBRARIES = {"NumPy": "numpy", "SciPy": "scipy", "Numba": "numba"}
_MOST_PATHS = 6
_STARTS = {
    "stationary": "from the stationary distribution",
    "initial": "in the scheme's initial state",
    "free": "from fitted shares of the states",
}
_NO_NUMBER = "–"


class Source(NamedTuple):
    """What was analysed, and with which options."""

    path: Path
    data: Data
    model: Path | None
    options: Mapping[str, object]


class _Table(NamedTuple):
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


class _Picture(NamedTuple):
    png: str  # This is in base 64.
    caption: str


class _Section(NamedTuple):
    """All of these are plain text, which the template escapes."""

    heading: str
    finding: str = ""
    paragraphs: Sequence[str] = ()
    cautions: Sequence[str] = ()
    table: _Table | None = None
    pictures: Sequence[_Picture] = ()
    points: Sequence[str] = ()


def write(folder: Path, source: Source, verdict: Verdict | None, best: Fit | None, own: Fit | None) -> Path:
    """Write the report, and return its path. ``best`` is the verdict's best fit, and ``own`` the user's scheme."""
    sections = [_reading(source)]
    if verdict is not None:
        finding, *others = paragraphs_of(verdict)
        sections += [_Section("The verdict", finding, others), _rivals(verdict)]
    if best is not None:
        sections.append(_fit(f"The best model: {best.name}", best))
    if own is not None:
        sections.append(_fit("Your scheme", own))
    sections.append(_methods(source, own, has_verdict=verdict is not None))

    template = resources.files(__package__).joinpath("fit_report.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    page = environment.from_string(template).render(
        title=f"Analysis of {source.path.resolve().name}", sections=sections
    )
    with replacing(folder / FILE_NAME) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")  # A file's name need not be valid Unicode.
    return folder / FILE_NAME


def _reading(source: Source) -> _Section:
    summary, *notes = (line.strip() for line in str(source.data).splitlines())
    if isinstance(source.data, DwellTimes):
        left, right = style.panels("The longest trace", "Each dwell against the next")
        plot(source.data, "trace", ax=left)
        plot(source.data, "adjacent", ax=right)
        caption = (
            "Left: the first dwells of the longest trace, under their running mean. Right: how often each pair of "
            "neighbouring dwells occurs, beyond what shuffling gives. Red along the diagonal means that like follows "
            "like."
        )
    else:
        left, right = style.panels("The longest trace", "All traces")
        plot(source.data, "trace", ax=left)
        plot(source.data, "histogram", ax=right)
        caption = "Left: the start of the longest trace. Right: the histogram of the first channel."
    return _Section(
        "How the file was read", paragraphs=[f"{summary}."], points=notes, pictures=[_picture(left, caption)]
    )


def _rivals(verdict: Verdict) -> _Section:
    rows = []
    for name, row in verdict.ranking.iterrows():
        memory = "yes" if row["memory"] else "no"
        numbers = f"{row['log_likelihood']:.1f}", f"{row['delta_bic']:.1f}", _p_value(row["goodness"])
        rows.append([str(name), memory, str(row["n_parameters"]), *numbers])
    columns = ["model", "memory", "parameters", "log-likelihood", "BIC above the best", "goodness of fit (p)"]
    text = (
        "A lower BIC is better, and a gap above 10 is decisive. A tiny p-value means that a model does not describe "
        "the data, wherever it ranks. "
    )
    if isinstance(verdict.data, DwellTimes):
        text += "The verdict does not rest on this ranking."
    else:
        text += "The verdict needs this ranking and the order of the dwells to agree."
    return _Section("The models compared", paragraphs=[text], table=_Table(columns, rows))


def _fit(heading: str, fit: Fit) -> _Section:
    table = fit.table(errors=True)
    rows = []
    for name, row in table.iterrows():
        error = f"{row['standard_error']:.2g}" if math.isfinite(row["standard_error"]) else _NO_NUMBER
        interval = _NO_NUMBER if math.isnan(row["low"]) else f"{row['low']:.4g} to {row['high']:.4g}"
        rows.append([str(name), f"{row['estimate']:.4g}", error, interval, row["unit"], row["remark"]])
    columns = ["parameter", "estimate", "standard error", f"{fit.confidence:.0%} confidence interval", "unit", "remark"]
    if not any(table["remark"]):
        columns.pop()
        rows = [row[:-1] for row in rows]

    reactions = ";  ".join(channel.label for channel in structure_of(fit.network()).channels)
    paragraphs = [
        f"Scheme: {reactions}.",
        f"The log-likelihood is {fit.log_likelihood:.2f}, the AIC {fit.aic:.1f} and the BIC {fit.bic:.1f}. "
        f"The p-value of the goodness of fit is {_p_value(fit.goodness)}.",
    ]
    if weights := weights_in_words(fitted_model(fit).problem.request, dict(fit.params)):
        paragraphs.append(f"In this mixture, {weights}.")
    pictures = []
    if isinstance(fit.data, DwellTimes):
        caption = "The dwell times (dots, with one standard error) against the fitted model (lines)."
    else:
        caption = "The fit over the start of the longest trace, the data beside a record simulated from the fit, and "
        caption += "the residuals."
        if "bleaching" in fitted_model(fit).problem.request.allow_for:
            pictures.append(_paths(fit))
    cautions = [f"Note: {note}." for note in fit.notes]
    return _Section(
        heading, "", paragraphs, cautions, _Table(columns, rows), [_picture(fit.plot(), caption), *pictures]
    )


def _paths(fit: Fit) -> _Picture:
    """Show the path in several traces, since only the eye can confirm that it takes the right frames for bleached."""
    count = len(fit.data.traces)
    shown = range(0, count, math.ceil(count / _MOST_PATHS))
    axes = style.panels(*(f"Trace {i}" for i in shown))
    for ax, i in zip(axes, shown, strict=True):
        plot(fit.path(i), ax=ax)
    return _picture(axes[0], "The fitted path in evenly chosen traces, which are counted from 0.")


def _methods(source: Source, own: Fit | None, has_verdict: bool) -> _Section:
    versions = ", ".join(f"{name} {metadata.version(package)}" for name, package in _LIBRARIES.items())
    text = f"The data were analysed with rfssa {__version__} (Python {platform.python_version()}, {versions}). "
    are_dwells = isinstance(source.data, DwellTimes)
    if has_verdict:
        text += f"{order.METHOD} " if are_dwells else f"{raw.METHOD} {order.METHOD} "
    request = fitted_model(own).problem.request if own else None
    allow_for = request.allow_for if request else []
    text += (
        f"Models were fitted by maximising the {'' if allow_for else 'exact '}likelihood of the observations in their "
        f"measured order, with each trace starting {_STARTS[request.start if request else 'stationary']}. "
    )
    if allow_for:
        text += f"They allowed for {', '.join(allow_for)}. "
    if {"gain", "offset"} & set(allow_for):
        text += "Each molecule's own values were drawn from a fitted population, and integrated by Laplace's method. "
    text += (
        "Confidence intervals come from the profile likelihood, and standard errors from the curvature of the "
        "log-likelihood at its maximum. Both assume that the model holds. The goodness of fit tests whether the "
        "residuals are independent and follow the model's distribution."
    )
    rows = [[role, _identified(path)] for role, path in (("data", source.path), ("model", source.model)) if path]
    rows += [[name, f"{value:g}" if isinstance(value, float) else str(value)] for name, value in source.options.items()]
    instrument = {"frame", "min_time", "max_time", "dead_time"}
    paragraphs = [text]
    if are_dwells and not instrument & source.options.keys():
        paragraphs.append("No frame, time limit or dead time was given, so every dwell was taken as recorded exactly.")
    return _Section("Methods", paragraphs=paragraphs, table=_Table(["setting", "value"], rows))


def _identified(path: Path) -> str:
    """Return a file's name with a digest of its content. Its folder is left out, since reports are passed on."""
    if not path.is_file():
        return path.resolve().name
    with path.open("rb") as file:
        return f"{path.name} (SHA-256 begins {hashlib.file_digest(file, 'sha256').hexdigest()[:16]})"


def _picture(drawing: style.Drawing, caption: str) -> _Picture:
    return _Picture(base64.b64encode(style.png(drawing, _DOTS_PER_INCH)).decode(), caption)


def _p_value(p: float) -> str:
    if math.isnan(p):
        return _NO_NUMBER
    return "below 0.001" if p < 0.001 else f"{p:.2g}"
