"""Gillespie simulation with randomly fluctuating rate constants.

The names below are the public API, with the notebook helpers in ``rfssa_core.paper``, ``.plots``, ``.report`` and
``.widgets``. Whatever starts with an underscore may change in any release.

The examples in the docstrings assume these imports:

>>> import numpy as np
>>> import rfssa_core as rf
>>> from rfssa_core import paper, plots, report, widgets
"""

from ._analysis.dwell_times import DwellTimes
from ._analysis.solver.solution import ConvergenceWarning, Solution, solve
from ._analysis.statistics.errors import ShortSeriesWarning
from ._analysis.statistics.michaelis_menten import (
    LineweaverBurk,
    chi,
    effective_michaelis_constant,
    lineweaver_burk,
    michaelis_constant,
)
from ._analysis.statistics.noise import split_noise
from ._analysis.statistics.series import autocorrelation, histogram, randomness, standard_error
from ._analysis.statistics.shuffles import MemoryTest, memory_test
from ._analysis.traces import Traces
from ._api.fit_result import Fit, FitWarning, load_fit
from ._api.fitting import compare, fit
from ._api.plot import plot
from ._api.power import power
from ._api.verdict import Verdict, verdict
from ._base.checks import ReadWarning
from ._base.version import __version__
from ._engine.ensembles import first_passage, simulate
from ._engine.running.faults import SimulationError
from ._engine.simulation import events, loop_source, turnover_times, waiting_times
from ._files.dwell_times import read_dwell_times
from ._files.netcdf import load, save
from ._files.sbml.read import read_antimony, read_model, read_sbml
from ._files.traces import read_traces
from ._model.distributions import gamma
from ._model.enzyme import Enzyme
from ._model.events import Event
from ._model.network import Network
from ._model.rates.conformers import Conformers
from ._model.rates.constant import Constant
from ._model.rates.gamma_diffusion import GammaDiffusion
from ._model.rates.kernel import Kernel
from ._model.rates.log_normal import LogNormalLongMemory, LogNormalOU
from ._model.rates.metropolis import Metropolis
from ._model.rates.per_molecule import PerMolecule
from ._model.rates.quasi_static import QuasiStatic
from ._model.rates.random_jumps import RandomJumps
from ._model.rates.semi_markov import SemiMarkov
from ._model.rates.static import Static
from ._model.rates.time_varying import TimeVarying
from ._model.record import model_of

__all__ = [
    "Conformers",
    "Constant",
    "ConvergenceWarning",
    "DwellTimes",
    "Enzyme",
    "Event",
    "Fit",
    "FitWarning",
    "GammaDiffusion",
    "Kernel",
    "LineweaverBurk",
    "LogNormalLongMemory",
    "LogNormalOU",
    "MemoryTest",
    "Metropolis",
    "Network",
    "PerMolecule",
    "QuasiStatic",
    "RandomJumps",
    "ReadWarning",
    "SemiMarkov",
    "ShortSeriesWarning",
    "SimulationError",
    "Solution",
    "Static",
    "TimeVarying",
    "Traces",
    "Verdict",
    "__version__",
    "autocorrelation",
    "chi",
    "compare",
    "effective_michaelis_constant",
    "events",
    "first_passage",
    "fit",
    "gamma",
    "histogram",
    "lineweaver_burk",
    "load",
    "load_fit",
    "loop_source",
    "memory_test",
    "michaelis_constant",
    "model_of",
    "plot",
    "power",
    "randomness",
    "read_antimony",
    "read_dwell_times",
    "read_model",
    "read_sbml",
    "read_traces",
    "save",
    "simulate",
    "solve",
    "split_noise",
    "standard_error",
    "turnover_times",
    "verdict",
    "waiting_times",
]
