"""The calls that follow one run of a network, event by event."""

import numpy as np
import xarray as xr

from rfssa_core._base import checks
from rfssa_core._base.arrays import Floats, Integers
from rfssa_core._model import expressions
from rfssa_core._model.arguments import Value
from rfssa_core._model.enzyme import as_enzyme
from rfssa_core._model.network import Network, structure_of
from rfssa_core._model.record import provenance
from rfssa_core._model.structure import Structure

from .loops import methods
from .plan import Plan
from .results import Seed, name_clash, require_free_names, require_network, variable, whole_seed
from .running import single
from .running.liveness import warn_if_empty
from .running.output import named_rows


def events(
    network: Network,
    t_end: float,
    *,
    seed: Seed = None,
    max_events: int = 10**7,
    method: str = "auto",
    progress: bool = True,
) -> xr.Dataset:
    """Simulate one run, and list every firing.

    This is the trajectory that `simulate` gives for one run with the same seed and end time. The exception is a
    `GammaDiffusion`, which is drawn wherever it is recorded.

    Parameters
    ----------
    network : Network
        The model.
    t_end : float
        The end of the run, in the network's unit of time.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same result.
    max_events : int, default 10**7
        More firings than this are an error, which guards the memory.
    method : {"auto", "direct", "next_reaction", "rejection"}, default "auto"
        The algorithm, as in `simulate`.
    progress : bool, default True
        Whether a slow call shows its progress.

    Returns
    -------
    xarray.Dataset
        Over the dimension "event": each firing's ``time`` and ``reaction``, and the counts and rates just after it. An
        `Event` has a row too, with its name as the reaction. If a rate is per molecule, ``molecule`` is the number of
        the one that reacted, or −1, and the rate is that molecule's.

    Examples
    --------
    >>> log = rf.events(rf.Network([("-> X", "k"), ("X ->", "g")], parameters={"k": 10, "g": 1}), t_end=5, seed=1)
    >>> log["reaction"].values[0], int(log["X"][0])
    ('-> X', 1)
    """
    require_network(network)
    structure = structure_of(network)
    spreads = structure.carriers.spreads
    require_free_names(network, ["event", "time", "reaction"])
    if spreads:
        require_free_names(network, ["molecule"])
    t_end = checks.non_negative("t_end", t_end)
    options = _checked_options(seed, max_events, method, progress)
    warn_if_empty(structure, stacklevel=2)
    log = single.run_events(network, t_end, options)

    fired = log.output.reactions
    labels = [channel.label for channel in structure.channels] + [trigger.label for trigger in structure.triggers]
    rows = {"reaction": np.array(labels, dtype=object)[fired] if fired.size else np.array([], dtype=str)}
    rows |= named_rows(structure, log.output, log.output.times, log.output.times.shape)
    if spreads:  # A log has no spreads, and keeps the molecule's number in the first of their rows.
        rows["molecule"] = rows[spreads[0]].astype(np.int64)
        for name in spreads:
            del rows[name]
    return xr.Dataset(
        {name: variable("event", row) for name, row in rows.items()},
        {"time": variable("event", log.output.times)},
        provenance(network, options.seed, log.firings, log.method) | {"t_end": t_end},
    )


def firings(network: Network, t_end: float, seed: Seed, max_events: int) -> tuple[Floats, Integers]:
    """Return the times in the log of ``events``, and the number of each reaction, at a small part of its cost."""
    log = single.run_events(network, t_end, _checked_options(seed, max_events, "auto", progress=False))
    return log.output.times, log.output.reactions


def waiting_times(
    network: Network,
    reaction: str | int,
    n: int,
    *,
    molecule: int | None = None,
    seed: Seed = None,
    max_events: int = 10**9,
    method: str = "auto",
    progress: bool = True,
) -> xr.DataArray:
    """Simulate the times between successive firings of one reaction, in one run.

    Parameters
    ----------
    network : Network
        The model.
    reaction : str or int
        The reaction's equation, its name, or its position from 0.
    n : int
        The number of waiting times. The first is counted from t = 0.
    molecule : int, optional
        If a rate is per molecule, keep only the firings of this one. Molecules are numbered from 0, in the order in
        which they are made.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same result.
    max_events : int, default 10**9
        It is an error if one wait lasts for more firings of other reactions than this.
    method : {"auto", "direct", "next_reaction", "rejection"}, default "auto"
        The algorithm, as in `simulate`.
    progress : bool, default True
        Whether a slow call shows its progress.

    Returns
    -------
    xarray.DataArray
        The waiting times, in the network's unit of time. The coordinate "rate" is the reaction's rate constant at each
        firing. If its propensity holds several fluctuating rates, each is a coordinate under its own name instead. If
        a rate is per molecule, the coordinate "molecule" says which one reacted.

    Raises
    ------
    SimulationError
        If the reaction can no longer fire.

    Examples
    --------
    >>> network = rf.Network([("-> X", "k"), ("X ->", "g")], parameters={"k": 10, "g": 1})
    >>> waits = rf.waiting_times(network, "X ->", n=100_000, seed=1)
    >>> round(float(waits.mean()), 2)
    0.1
    """
    require_network(network)
    target = structure_of(network).find_reaction(reaction)
    options = _checked_options(seed, max_events, method, progress)
    return _waits(network, target, n, options, name="waiting_time", dim="event", molecule=molecule)


def turnover_times(
    enzyme: Network | Value,
    n: int,
    *,
    seed: Seed = None,
    max_events: int = 10**9,
    method: str = "auto",
    progress: bool = True,
) -> xr.DataArray:
    """Simulate the times between successive products of one enzyme.

    Parameters
    ----------
    enzyme : Enzyme, float or model of c
        The enzyme. A bare rate, in 1/s, stands for the one-step scheme E → E + P.
    n : int
        The number of turnovers.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same result.
    max_events : int, default 10**9
        It is an error if one turnover takes more reaction events than this.
    method : {"auto", "direct", "next_reaction", "rejection"}, default "auto"
        The algorithm, as in `simulate`.
    progress : bool, default True
        Whether a slow call shows its progress.

    Returns
    -------
    xarray.DataArray
        The turnover times, in seconds if the rates are in 1/s. The coordinate "rate" is c at each turnover.

    Examples
    --------
    >>> tau = rf.turnover_times(rf.Enzyme(924, substrate=600), n=100_000, seed=1)
    >>> round(float(tau.mean()), 4)
    0.0018
    """
    network = as_enzyme(enzyme)
    options = _checked_options(seed, max_events, method, progress)
    return _waits(network, len(network.reactions) - 1, n, options, name="turnover_time", dim="turnover")


def loop_source(network: Network, runs: int = 1, *, method: str = "auto") -> str:
    """Return the Python that `simulate` compiles for this network, for reading.

    Its text may change in any release.

    Parameters
    ----------
    network : Network
        The model.
    runs : int, default 1
        The number of runs. From 16 on, a small network gets the loop that takes many at once.
    method : {"auto", "direct", "next_reaction", "rejection"}, default "auto"
        The algorithm, as in `simulate`.

    Returns
    -------
    str
        The source, under a key to its names.

    Examples
    --------
    >>> print(rf.loop_source(rf.Network([("-> X", "k")], parameters={"k": 10})))
    # count0: 'X'
    # constants[1]: 'k'
    # a0: '-> X'
    ...
    """
    require_network(network)
    plan = Plan.of(network, 0.0)
    patterns = {"state": "count{}", "rates": "rate{}", "constants": "constants[{}]"}
    key = [f"# {patterns[slot.name].format(slot.index)}: {name!r}" for name, slot in plan.slots.items()]
    key += [f"# a{j}: {channel.label!r}" for j, channel in enumerate(plan.structure.channels)]
    loop = methods.write(plan, methods.resolve(plan, method), checks.count("runs", runs, 1))
    return "\n".join([*key, loop.source])


def _checked_options(seed: Seed, max_events: int, method: str, progress: bool) -> single.Options:
    limit = checks.count("max_events", max_events, 1)
    return single.Options(seed=whole_seed(seed), max_events=limit, method=method, progress=progress)


def _waits(
    network: Network, target: int, n: int, options: single.Options, name: str, dim: str, molecule: int | None = None
) -> xr.DataArray:
    """Return the waiting times of one reaction, as an array of this name over this dimension."""
    structure = structure_of(network)
    channel = structure.channels[target]
    rates_read = [rate for rate in structure.rates if rate in expressions.names(channel.propensity)]
    clashing = {name, dim}.intersection(rates_read)
    if len(rates_read) > 1 and clashing:
        raise name_clash(min(clashing))
    n = checks.count("n", n, 1)
    followed = -1 if molecule is None else _checked_molecule(structure, target, molecule)
    log = single.run_waits(network, target, n, followed, options)

    rows = dict(zip(structure.rates, log.output.rates, strict=False))
    coordinates = {}
    if len(rates_read) > 1:
        coordinates = {rate: variable(dim, rows[rate]) for rate in rates_read}
    elif rates_read:
        coordinates["rate"] = variable(dim, rows[rates_read[0]])
    elif channel.constant is not None:
        coordinates["rate"] = variable(dim, np.full(n, structure.at_start(channel.constant)))
    times = variable(dim, log.output.times)
    times.attrs = provenance(network, options.seed, log.firings, log.method) | {"reaction": channel.label}
    if molecule is not None:
        times.attrs["molecule"] = followed
    elif target in structure.carriers.fates:
        coordinates["molecule"] = variable(dim, log.output.rates[len(structure.rates)].astype(np.int64))
    # This goes through a Dataset, because the constructor of a DataArray copies its coordinates.
    return xr.Dataset({name: times} | coordinates).set_coords(coordinates)[name]


def _checked_molecule(structure: Structure, target: int, molecule: int) -> int:
    """Require a molecule that is there at the start, and is of the kind that the reaction takes."""
    fate = structure.carriers.fates.get(target)
    if fate is None or fate.before is None:
        label = structure.channels[target].label
        raise ValueError(f"molecule= needs a reactant that carries an rf.PerMolecule rate, and {label!r} has none")
    number = checks.count("molecule", molecule)
    numbers = structure.carriers.starting_numbers(fate.before)
    if number not in numbers:
        known = f"they are numbered {numbers[0]} to {numbers[-1]}" if numbers else "there are none"
        raise ValueError(f"molecule {number} is not among those of {fate.before}'s kind at the start: {known}")
    return number
