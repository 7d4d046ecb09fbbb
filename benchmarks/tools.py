"""Each simulator behind one call, through its public API: ``tool(model)(t_end, runs)`` gives the final counts.

Every run records all species at 101 times. The result is [run, species].
"""

import os
import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from models import Model

import rfssa_core as rf

Simulator = Callable[[float, int], np.ndarray]
POINTS = 101


def rfssa(model: Model) -> Simulator:
    network = model.network()

    def run(t_end: float, runs: int) -> np.ndarray:
        result = rf.simulate(network, np.linspace(0, t_end, POINTS), runs, seed=1, progress=False)
        return np.column_stack([result[name].values[:, -1] for name in model.species])

    return run


def rebop(model: Model, sparse: bool) -> Simulator:
    """Both of its forms race, since its own choice can take twice as long."""
    import rebop

    system, names = rebop.Gillespie(), model.species
    for left, right, k in model.rows():
        system.add_reaction(k, list(left.elements()), list(right.elements()))

    def run(t_end: float, runs: int) -> np.ndarray:
        options = {"tmax": t_end, "nb_steps": POINTS - 1, "sparse": sparse}
        results = (system.run(model.initial, rng=seed, **options) for seed in range(runs))
        return np.array([[result.variables[name].values[-1] for name in names] for result in results])

    return run


def gillespy2(model: Model) -> Simulator:
    import gillespy2

    os.environ["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]  # it looks for scons there
    system = gillespy2.Model()
    for name in model.species:
        system.add_species(gillespy2.Species(name, model.initial.get(name, 0), mode="discrete"))
    for i, (left, right, k) in enumerate(model.rows()):
        system.add_parameter(gillespy2.Parameter(f"k{i}", k))
        system.add_reaction(gillespy2.Reaction(f"r{i}", dict(left), dict(right), rate=f"k{i}"))
    solver = gillespy2.SSACSolver(model=system)

    def run(t_end: float, runs: int) -> np.ndarray:
        solver.model.timespan(np.linspace(0, t_end, POINTS))
        results = solver.run(number_of_trajectories=runs, seed=1)
        return np.array([[result[name][-1] for name in model.species] for result in results])

    return run


def as_sbml(model: Model) -> str:
    import antimony

    text = [f"s{name} = {model.initial.get(name, 0)}" for name in model.species]
    for left, right, k in model.rows():
        sides = (" + ".join(f"{n} s{name}" for name, n in side.items()) for side in (left, right))
        law = "".join(f" * (s{name} - {i})" for name, n in left.items() for i in range(n))
        text.append(f"{' => '.join(sides)}; {k}{law.replace(' - 0', '')}")
    antimony.loadAntimonyString("\n".join(text))
    return antimony.getSBMLString(antimony.getMainModuleName())


def libroadrunner(model: Model) -> Simulator:
    import roadrunner

    runner = roadrunner.RoadRunner(as_sbml(model))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size, runner.integrator.seed = False, 1
    runner.timeCourseSelections = [f"s{name}" for name in model.species]

    def once(t_end: float) -> np.ndarray:
        runner.reset()
        return np.array(runner.simulate(0, t_end, POINTS))[-1]

    return lambda t_end, runs: np.array([once(t_end) for _ in range(runs)])


def copasi(model: Model, method: str) -> Simulator:
    """The laws already count combinations of molecules, so COPASI is told not to correct them."""
    import COPASI

    document = COPASI.CRootContainer.addDatamodel()
    document.importSBMLFromString(as_sbml(model))
    system, task = document.getModel(), document.getTask("Time-Course")
    system.setQuantityUnit("#", COPASI.CCore.Framework_Concentration)
    system.setModelType(COPASI.CModel.ModelType_stochastic)
    task.setMethodType(getattr(COPASI.CTaskEnum, f"Method_{method}"))
    task.getMethod().getParameter("Max Internal Steps").setIntValue(2**31 - 1)
    task.getProblem().setTimeSeriesRequested(True)
    species = {each.getSBMLId(): each for each in system.getMetabolites()}

    def once(t_end: float) -> list[float]:
        task.getProblem().setDuration(t_end)
        task.getProblem().setStepNumber(POINTS - 1)
        if not task.process(True):
            raise RuntimeError(task.getProcessError())
        return [species[f"s{name}"].getValue() for name in model.species]

    return lambda t_end, runs: np.array([once(t_end) for _ in range(runs)])


PEERS = {
    "rebop dense": partial(rebop, sparse=False),
    "rebop sparse": partial(rebop, sparse=True),
    "gillespy2": gillespy2,
    "libroadrunner": libroadrunner,
}
