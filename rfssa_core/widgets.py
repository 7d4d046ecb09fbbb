"""Sliders that redraw a figure when they are released, and a button that takes a file."""

import math
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import ipywidgets
import numpy as np
from IPython.display import DisplayHandle, Image, Pretty, display
from matplotlib import pyplot

from . import plots
from ._base import checks
from ._base.collector import collector_paused
from ._figures import reference
from ._figures.style import Drawing, figure_of
from .paper import Settings

__all__ = ["beside_start", "explore", "sliders", "upload"]


class _Slider(NamedTuple):
    label: str
    positions: list[float]  # The starting value is added to these.


_SLIDERS = {
    "a": _Slider("shape a", [0.5, 0.7, 1, 1.5, 2, 2.5, 3, 3.5, 4.2, 5, 6, 8, 10, 15, 20]),
    "b": _Slider("scale b (1/s)", [50, 70, 100, 150, 220, 300, 500, 700, 1000, 2000]),
    "epsilon": _Slider("ε (1/s)", [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000]),
    "epsilon_rate": _Slider("ε̃ (1/s²)", [1e4, 2e4, 5e4, 1e5, 2e5, 5e5, 1e6, 2e6, 5e6, 1e7, 2e7, 5e7, 1e8]),
    "relaxation_rate": _Slider("θ (1/s)", [0.1, 0.3, 1, 3, 10, 30, 100, 300, 1e3, 3e3, 1e4, 3e4, 1e5]),
    "substrate": _Slider("#S", [1, 3, 10, 30, 60, 120, 300, 600, 1000, 3000, 10000]),
    "enzymes": _Slider("enzymes", [1, 2, 5, 10, 20, 50, 100, 200]),
    "transcription": _Slider("k (1/min)", [0.1, 0.2, 0.5, 1, 2, 5, 10, 20]),
    "cv": _Slider("cv of k", [0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5]),
    "correlation_time": _Slider("corr. time (min)", [0.3, 1, 3, 10, 30, 100, 300, 1000]),
}
_DOUBLINGS = 5  # Any other slider reaches this many factors of two to each side of its start.
_LONGEST_FILE_NAME = 60
_HINT = "Run this cell in JupyterLab to get the sliders."


class _Rendered(NamedTuple):
    png: bytes
    note: str


class _Explorer(ipywidgets.VBox):
    """Sliders, a note and a picture. A notebook saves no widget, so there the picture is an ordinary output."""

    def __init__(self, controls: list[ipywidgets.SelectionSlider], render: Callable[[], _Rendered]) -> None:
        first = render()
        self._render = render
        self._row = ipywidgets.Box(controls, layout={"flex_flow": "row wrap"})
        self._note = ipywidgets.Label(first.note)
        self._picture = ipywidgets.Image(value=first.png, layout={"max_width": "100%", "align_self": "flex-start"})
        self._outputs: list[DisplayHandle] = []
        super().__init__([self._row, self._note, self._picture])
        for control in controls:
            control.observe(self._redraw, names="value")

    def _redraw(self, _: object) -> None:
        try:
            self._picture.value, self._note.value = self._render()
            self._picture.layout.visibility = "visible"
        except Exception as error:  # Jupyter would swallow it, and leave a figure that belongs to other values.
            self._picture.layout.visibility = "hidden"
            self._note.value = f"Error: {error}"
        for output in self._outputs:
            output.update(self._as_output())

    def _as_output(self) -> Pretty | Image:
        if self._picture.layout.visibility == "hidden":
            return Pretty(self._note.value)
        return _image(bytes(self._picture.value))

    def _ipython_display_(self) -> None:
        controls = ipywidgets.VBox([self._row, self._note])._repr_mimebundle_()
        display(controls | {"text/plain": _HINT}, raw=True)
        self._outputs.append(display(self._as_output(), display_id=True))


def explore(draw: Callable[..., Drawing], /, interactive: bool = True, **values: Any) -> ipywidgets.VBox | None:
    """Show a slider for each value, above a figure that is redrawn when one is released.

    Warnings and errors appear under the sliders.

    Parameters
    ----------
    draw : callable
        ``draw(**values)`` draws the figure, and returns its axes.
    interactive : bool, default True
        False shows only the first figure, as a plain image.
    **values : float or list of float
        For each slider, where it starts. Or all its positions, in which case it starts in the middle.

    Returns
    -------
    ipywidgets.VBox or None
        The widget, for the cell to show. It is None if `interactive` is off.

    Examples
    --------
    >>> def draw(rate):
    ...     return rf.plot(rf.solve(rate))
    >>> explorer = widgets.explore(draw, rate=[1, 10, 100])
    """
    controls = {name: _slider(name, value) for name, value in values.items()}

    def render() -> _Rendered:
        return _render(draw, {name: control.value for name, control in controls.items()})

    if interactive:
        return _Explorer(list(controls.values()), render)
    first = render()
    display(_image(first.png))
    print(f"{_HINT} {first.note}".strip())
    return None


def beside_start(draw: Callable[..., Drawing]) -> Callable[..., Drawing]:
    """Keep the first figure in view, in grey, behind each later one.

    The axes are widened to hold the first figure too, by up to sixfold, so a curve that falls is seen to fall.

    Parameters
    ----------
    draw : callable
        ``draw(**values)`` draws the figure, and returns its axes.

    Returns
    -------
    callable
        The function to give to `explore`.

    Examples
    --------
    >>> def draw(rate):
    ...     return rf.plot(rf.solve(rate))
    >>> explorer = widgets.explore(widgets.beside_start(draw), rate=[1, 10, 100])
    """
    first_values: dict[str, float] = {}
    first_panels: list[reference.Panel] = []

    def draw_beside_start(**values: float) -> Drawing:
        axes = draw(**values)
        if not first_panels:
            first_values.update(values)
            first_panels.extend(reference.remember(figure_of(axes)))
        elif values != first_values:
            reference.draw_behind(figure_of(axes), first_panels, "grey: the sliders' start")
        return axes

    return draw_beside_start


def sliders(draw: Callable[[Settings], Drawing], settings: Settings, *names: str) -> ipywidgets.VBox | None:
    """Do as `explore` does, for some of a notebook's settings.

    Parameters
    ----------
    draw : callable
        ``draw(settings)`` draws the figure, and returns its axes.
    settings : paper.Settings
        Where the sliders start.
    *names : str
        The settings that get a slider. "substrate" starts at the highest #S, and hands `draw` that one level.

    Returns
    -------
    ipywidgets.VBox or None
        The widget, for the cell to show. It is None if the settings are not interactive.

    Examples
    --------
    >>> def draw(settings):
    ...     return rf.plot(rf.solve(settings.enzyme(settings.mean_rate)))
    >>> explorer = widgets.sliders(draw, paper.Settings(), "b", "substrate")
    """
    for name in names:
        if name not in _SLIDERS:
            raise ValueError(f"there is no slider {name!r}. {checks.choices(name, _SLIDERS)}")

    def draw_with_settings(**values: float) -> Drawing:
        if "substrate" in values:
            values["substrates"] = values.pop("substrate")
        return draw(settings.replace(**values))

    start = {name: settings.substrates[-1] if name == "substrate" else getattr(settings, name) for name in names}
    return explore(draw_with_settings, settings.interactive, **start)


def upload(
    analyse: Callable[[Path], object], settings: Settings | None = None, *, interactive: bool = True
) -> ipywidgets.VBox | None:
    """Show a button that takes a file, and under it whatever the analysis prints and draws.

    Parameters
    ----------
    analyse : callable
        ``analyse(path)`` is given a temporary copy of the file.
    settings : paper.Settings, optional
        If given, its ``interactive`` is used.
    interactive : bool, default True
        False shows only a hint.

    Returns
    -------
    ipywidgets.VBox or None
        The widget, for the cell to show. It is None if it is not interactive.

    Examples
    --------
    >>> button = widgets.upload(lambda path: print(rf.verdict(rf.read_dwell_times(path))))
    """
    if not (settings.interactive if settings else interactive):
        print("Run this cell in JupyterLab to get the upload button.")
        return None
    button = ipywidgets.FileUpload(description="Your file")
    output = ipywidgets.Output()

    def receive(_: object) -> None:
        for file in button.value:
            output.clear_output()
            with output, tempfile.TemporaryDirectory() as folder:
                safe_name = re.sub(r"[^\w.-]", "_", file["name"]).strip(".")[-_LONGEST_FILE_NAME:]
                path = Path(folder, safe_name or "upload")
                path.write_bytes(file["content"])
                try:
                    analyse(path)
                except ValueError as error:
                    print(f"Error: {error}")
                pyplot.show()

    button.observe(receive, names="value")
    return ipywidgets.VBox([button, output])


def _render(draw: Callable[..., Drawing], values: dict[str, float]) -> _Rendered:
    open_before = set(pyplot.get_fignums())
    try:
        with warnings.catch_warnings(record=True) as caught, collector_paused():
            warnings.simplefilter("always", UserWarning)
            png = plots.png(draw(**values))
    finally:
        for number in set(pyplot.get_fignums()) - open_before:
            pyplot.close(number)
    return _Rendered(png, f"Note: {caught[0].message}." if caught else "")


def _image(png: bytes) -> Image:
    return Image(png, alt="the figure at the sliders' positions")


def _slider(name: str, value: Any) -> ipywidgets.SelectionSlider:
    label, usual = _SLIDERS.get(name, _Slider(name, []))
    if np.ndim(value) == 0:
        start = value
        usual = usual or [checks.positive(name, start) * 2.0**power for power in range(-_DOUBLINGS, _DOUBLINGS + 1)]
        positions = sorted([start, *(x for x in usual if not math.isclose(x, start, rel_tol=1e-5))])
    else:
        checks.vector(name, value)
        positions = list(value)
        start = positions[len(positions) // 2]
    return ipywidgets.SelectionSlider(
        options=[(f"{position:g}", position) for position in positions],
        value=start,
        description=label,
        continuous_update=False,
        style={"description_width": "7em"},
        layout={"width": "26em"},
    )
