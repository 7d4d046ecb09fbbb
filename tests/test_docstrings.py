"""Every public name has a valid NumPy-style docstring, and the examples in them give what they show."""

import doctest
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpydoc.validate import validate

import rfssa_core as rf
from rfssa_core import paper, plots, report, widgets

MODULES = [rf, paper, plots, report, widgets]

# A docstring may do without an extended summary and a See Also section, and may start on the line of its quotes.
OPTIONAL = {"ES01", "SA01", "GL01"}
NO_EXAMPLE = "EX01"


def top_level_names():
    found = {f"{module.__name__}.{name}": getattr(module, name) for module in MODULES for name in module.__all__}
    return {name: value for name, value in found.items() if callable(value)}


def members(name, cls):
    """The public methods and properties that the package gives a class, including the inherited ones."""
    found = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("rfssa_core"):
            for key, value in vars(base).items():
                if not key.startswith("_") and (inspect.isroutine(value) or isinstance(value, property)):
                    found[f"{name}.{key}"] = getattr(cls, key)
    return found


TOP_LEVEL = top_level_names()
MEMBERS = {}
for top_name, top_value in TOP_LEVEL.items():
    if inspect.isclass(top_value):
        MEMBERS |= members(top_name, top_value)
PUBLIC = TOP_LEVEL | MEMBERS


def examples(name):
    namespace = {"np": np, "rf": rf, "paper": paper, "plots": plots, "report": report, "widgets": widgets}
    return doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]) or "", namespace, name, None, None)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_valid(name):
    excused = OPTIONAL if name in TOP_LEVEL else OPTIONAL | {NO_EXAMPLE}
    assert [error for error in validate(name)["errors"] if error[0] not in excused] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PUBLIC if examples(name).examples])
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    failures = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    outcome = runner.run(examples(name), out=failures.append)
    plt.close("all")
    assert outcome.attempted and not outcome.failed, "".join(failures)
