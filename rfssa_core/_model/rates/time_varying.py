"""A rate that is a known function of time: an expression, a Python function, or samples."""

import math
from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from rfssa_core._base import checks
from rfssa_core._base.arrays import TINY, Booleans, Floats
from rfssa_core._base.immutable import Arguments
from rfssa_core._model import expressions, operations, syntax
from rfssa_core._model.expressions import Leaf, Name, Node, Time
from rfssa_core._numerics.intervals import Interval
from rfssa_core._numerics.tables import Probes, Table, TooRoughError, tabulate

from .base import Rate, moves_continuously
from .code import Code, Move, Path, Thinning

_FEWEST_PROBES = 2**15  # A Python function is called this often, which takes some hundredths of a second.
_MOST_PROBES = 10**7
_FIRST_HORIZON = 2.0**-6  # Where a run has no set end, a function is tabulated over spans that double from here.


class TimeVarying(Rate):
    """A rate constant that is a known function of time, followed between output times as well as at them.

    An expression is simulated exactly. A Python function can only be sampled: it is probed at 32,768 even steps over
    the run, and replaced by polynomials that match it to nine digits. For measured values, see `from_samples`.

    Parameters
    ----------
    function : str or callable
        An expression in ``t``, such as ``"2 + sin(t)"``, or a Python function of one float. It gives c per unit time.
    resolution : float, optional
        The longest time between two probes of a Python function. Set it below the width of any narrow pulse.

    Examples
    --------
    >>> daily = rf.TimeVarying("10 + 5 * sin(2 * pi * t / 24)")
    >>> network = rf.Network([("-> X", daily), ("X ->", 1)])
    """

    _why_not_per_molecule = "it is the same for all molecules, so use it as it is."
    _given: Arguments  # These are the arguments of the constructor, or of ``from_samples``.
    _tree: Node | None = None

    def __init__(self, function: str | Callable[[float], float], *, resolution: float | None = None) -> None:
        self._set(_given={"function": function})
        if isinstance(function, str):
            self._set(_tree=expressions.substitute(syntax.parse(function), self._built_in))
        elif not callable(function):
            raise ValueError(f"TimeVarying needs an expression in t or a function of t, got {function!r}")
        if resolution is not None:
            self._given["resolution"] = checks.positive("resolution", resolution)

    @classmethod
    def from_samples(cls, times: ArrayLike, values: ArrayLike, *, interpolation: str = "linear") -> Self:
        """Make a rate that passes through the given points.

        Parameters
        ----------
        times : array_like, shape (n,)
            Increasing times, in the network's unit. They must cover the whole run from t = 0, since nothing is
            extrapolated.
        values : array_like, shape (n,) or (runs, n)
            The rate constant at each time, per unit time: one path for all runs, or a row for each run.
        interpolation : {"linear", "previous"}, default "linear"
            Whether the points are joined by lines, or each value is held until the next.

        Returns
        -------
        TimeVarying
            The rate.
        """
        t = checks.increasing("times", times).copy()
        c = checks.rows("values", values).copy()
        if t.size != c.shape[-1] or t.size < 2:
            raise ValueError(f"from_samples needs a value per time, and two or more; got {t.size} and {c.shape[-1]}")
        if not t[0] <= 0 < t[-1]:
            raise ValueError(f"simulations start at t = 0, but the sample times run from {t[0]} to {t[-1]}")
        if c.min() < 0:
            raise ValueError(f"a rate must not be negative, but the value at t = {t[c.argmin() % t.size]} is {c.min()}")
        if interpolation not in ("linear", "previous"):
            raise ValueError(f"interpolation must be 'linear' or 'previous', got {interpolation!r}")
        rate = cls.__new__(cls)
        given = {"times": t, "values": c, "interpolation": interpolation}
        rate._set(_given=given)  # noqa: SLF001 - This is the same class.
        return rate

    def _built_in(self, name: str) -> Node:
        if name not in expressions.BUILT_IN:
            raise ValueError(f"unknown name {name!r} in {self!r}: it may use only t and pi")
        return expressions.BUILT_IN[name]

    def _arguments(self) -> Arguments:
        return dict(self._given)

    @classmethod
    def _build(cls, arguments: Arguments) -> Self:
        if "function" in arguments:
            return cls(**arguments)
        return cls.from_samples(**arguments)

    def _range(self, after: float) -> Interval:
        if self._tree is not None:
            return operations.enclose(self._tree, lambda _: (after, math.inf))
        if "values" in self._given:
            return 0.0, math.inf
        return -math.inf, math.inf

    def _in_condition(self, name: str) -> Node:
        if self._tree is None:
            raise moves_continuously(name)
        return self._tree

    def _code(self, linear: bool, t_end: float) -> Code:
        if self._tree is not None:
            return _expression_code(self._tree)
        if "values" in self._given:
            return self._samples_code()
        horizon = _FIRST_HORIZON if t_end == math.inf else t_end or TINY
        return self._function_code(self._tabulate(0.0, horizon))

    def _samples_code(self) -> Code:
        values = self._given["values"]
        if values.ndim == 1:
            return self._one_path_code(values)
        code = self._one_path_code(values[0])
        code.path = Path(
            horizon=code.path.horizon, for_run=lambda run, _: self._one_path_code(values[run]), most_runs=len(values)
        )
        return code

    def _one_path_code(self, c: Floats) -> Code:
        times = self._given["times"]
        at_right_end = np.append(c[1:], c[-1]) if self._given["interpolation"] == "linear" else c
        coefficients = np.column_stack([(at_right_end + c) / 2, (at_right_end - c) / 2])
        # One more, level piece holds the last value at the last time itself.
        table = Table.of(np.append(times, 2 * times[-1]), coefficients, non_negative=True)
        return _table_code(table, Path(horizon=times[-1]))

    def _function_code(self, table: Table) -> Code:
        horizon = table.breaks[-1]

        def extend() -> Code:
            return self._function_code(table.followed_by(self._tabulate(horizon, 2 * horizon)))

        return _table_code(table, Path(horizon, extend))

    def _sample(self, times: Floats) -> Floats:
        function = self._given["function"]
        values = np.empty_like(times)
        for i, t in enumerate(times.tolist()):
            try:
                values[i] = float(function(t))
            except Exception as error:
                raise ValueError(f"the function given to TimeVarying failed at t = {t:g}: {error!r}") from error
        return values

    def _tabulate(self, start: float, stop: float) -> Table:
        steps = max(_FEWEST_PROBES, math.ceil((stop - start) / self._given.get("resolution", math.inf)))
        if steps > _MOST_PROBES:
            raise ValueError(f"resolution is too fine: it takes {steps:,} probes to reach t = {stop:g} (limit 10**7)")
        times = np.linspace(start, stop, steps + 1)
        probed = self._sample(times)
        area = np.abs(probed[np.isfinite(probed)]).sum() * (stop - start) / steps

        def good_enough(left: Floats, right: Floats, error: Floats, values: Floats) -> Booleans:
            has_nine_digits = error <= 1e-9 * np.abs(values).min(axis=1)
            # No relative error is reached at a jump or a zero. There, an error of at most 1e-10 events is accepted.
            is_negligible = error * (right - left) <= 1e-12 * min(area, 100)
            return has_nine_digits | is_negligible

        try:
            return tabulate(self._sample, times[[0, -1]], good_enough, Probes(times, probed))
        except TooRoughError as error:
            raise ValueError(
                f"cannot follow the function given to TimeVarying up to t = {stop:g}: {error}. "
                "Write it as an expression, or use TimeVarying.from_samples."
            ) from None


def _known_code(value_at: Callable[[str], str], bounds: str) -> Code:
    """Return the code of any known function, given the source of its value at a time and of its bounds."""
    return Code(
        start=f"$c = {value_at('t')}",
        move=Move(f"$c = {value_at('(t + tau)')}"),
        thinning=Thinning(bounds, probe=f"$probe = {value_at('(t + tau)')}", needs_window=True),
        known_value=value_at("at"),
    )


def _table_code(table: Table, path: Path) -> Code:
    code = _known_code(
        lambda time: f"tables.table_value(constants, $path, {time})",
        bounds="$range = tables.table_bounds(constants, $path, span[0], span[1])",
    )
    code.tables["path"] = table
    code.path = path
    return code


def _expression_code(tree: Node) -> Code:
    constants: dict[str, float] = {}

    def name_number(leaf: Leaf) -> Node:
        if not isinstance(leaf, float):
            return leaf
        name = f"number{len(constants)}"
        constants[name] = leaf
        return Name(name)

    def leaves_at(time: str) -> operations.LeafWriter:
        return lambda leaf: f"${leaf.name}" if isinstance(leaf, Name) else time

    def range_of(leaf: Leaf) -> str | None:
        return "span" if isinstance(leaf, Time) else None

    named = expressions.map_leaves(tree, name_number)
    bounds = operations.bounds_source(named, leaves_at("span[0]"), range_of, into="${range}")
    code = _known_code(lambda time: operations.value_source(named, leaves_at(time)), "\n".join(bounds))
    code.constants = constants
    return code
