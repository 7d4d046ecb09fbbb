"""The base of all models: objects that are fully described by their constructor's arguments.

A subclass may override the hooks ``_arguments`` and ``_build``. They start with an underscore so that users do not
see them, and other modules use them only through ``arguments_of`` and ``rebuild``.
"""

import functools
import inspect
import reprlib
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np

Arguments = dict[str, Any]  # These are a constructor's keyword arguments, of any type.

# A model may hold long arrays, which its repr shortens.
_brief = reprlib.Repr()
_brief.maxlist = 20
_brief.maxtuple = 20
_brief.maxdict = 20
_brief.maxstring = 200
_brief.maxother = 200

_signature = functools.cache(inspect.signature)


class Immutable:
    """A model whose printing, equality and pickling all follow from its arguments."""

    def _arguments(self) -> Arguments:
        """Return the arguments that rebuild this object. By default they are its attributes of the same names."""
        cls: type = library_class(type(self))
        names = _signature(cls).parameters
        return {name: getattr(self, name) for name in names}

    @classmethod
    def _build(cls, arguments: Arguments) -> Self:
        """Make an object from what ``_arguments`` returned."""
        return cls(**arguments)

    def _set(self, **attributes: object) -> None:
        """Set attributes, which only a constructor may do."""
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; build a new one to change {name!r}")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return False
        ours = arguments_of(self)
        theirs = arguments_of(other)
        return ours.keys() == theirs.keys() and all(_same(ours[name], theirs[name]) for name in ours)

    def __hash__(self) -> int:
        return hash(type(self))

    def __reduce__(self) -> tuple[Callable[[Arguments], Self], tuple[Arguments]]:
        return self._build, (self._arguments(),)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={_brief.repr(value)}" for name, value in self._arguments().items())
        return f"{type(self).__name__}({arguments})"


Model = TypeVar("Model", bound=Immutable)


def arguments_of(model: Immutable) -> Arguments:
    """Return the keyword arguments from which ``rebuild`` makes an equal model."""
    return model._arguments()  # noqa: SLF001


def rebuild(kind: type[Model], arguments: Arguments) -> Model:
    """Make a model of this class from its arguments."""
    return kind._build(arguments)  # noqa: SLF001


def library_class(kind: type[Model]) -> type[Model]:
    """Return the class itself if it is ours. For a user's subclass, return the class of ours that it extends."""
    return next(each for each in kind.__mro__ if each.__module__.startswith("rfssa_core."))


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, np.ndarray):
        return np.array_equal(first, second)
    return first == second
