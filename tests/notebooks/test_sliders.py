"""The notebooks' sliders, called without a browser."""

import itertools

import pytest
from notebook_support import parts, slider_box
from support import mostly_slow

from rfssa_core import paper, widgets
from rfssa_core._commands import notebooks

SHIPPED = notebooks.shipped()


def move(box, slider, index):
    _, note, picture = parts(box)
    before, moved = bytes(picture.value), slider.index != index
    slider.index = index
    assert not note.value.startswith("Error"), f"{slider.description} = {slider.value}: {note.value}"
    assert bytes(picture.value).startswith(b"\x89PNG") and (bytes(picture.value) != before) == moved


@pytest.mark.parametrize("notebook", mostly_slow(SHIPPED, quick=SHIPPED[:3]), ids=lambda path: path.stem)
def test_both_ends_of_every_slider_redraw(notebook):
    box = slider_box(notebook)
    for slider in parts(box)[0]:
        for index in (0, len(slider.options) - 1):
            move(box, slider, index)


@pytest.mark.exhaustive
@pytest.mark.parametrize("notebook", SHIPPED, ids=lambda path: path.stem)
def test_every_position_and_every_corner_redraws(notebook):
    box = slider_box(notebook)
    sliders = parts(box)[0]
    for slider in sliders:
        for index in (*range(len(slider.options)), slider.index):
            move(box, slider, index)
    for corner in itertools.product(*((0, len(slider.options) - 1) for slider in sliders)):
        for slider, index in zip(sliders, corner, strict=True):
            move(box, slider, index)


def test_an_error_in_a_redraw_is_shown_and_hides_the_stale_figure():
    from rfssa_core import plots

    def draw(settings):
        if settings.a < 1:
            raise ValueError("too small")
        return plots.panels("empty")

    (slider,), note, picture = parts(widgets.sliders(draw, paper.Settings(), "a"))
    slider.index = 0
    assert (note.value, picture.layout.visibility) == ("Error: too small", "hidden")
    slider.value = 2
    assert (note.value, picture.layout.visibility) == ("", "visible")


def test_the_first_figure_stays_in_view_behind_a_lower_curve():
    from rfssa_core import plots

    def draw(height):
        (ax,) = plots.panels("A line")
        ax.plot([0, 1], [0, height])
        return ax

    with_reference = widgets.beside_start(draw)
    first, lower, again = (with_reference(height=height) for height in (10, 2, 10))
    assert lower.get_ylim() == first.get_ylim()
    assert [line.get_ydata()[-1] for line in lower.lines] == [2, 10] and len(again.lines) == 1
    assert with_reference(height=0.01).get_ylim()[1] < 0.1
