"""Photon-HDF5 (Ingargiola and others, Biophysical Journal 110, 26, 2016), versions 0.4 and later.

Each excitation spot has a group of its own. A detector's id is a number, or a row of numbers. The group's
``detectors_specs`` say which detectors make up each spectral, polarisation or beam-split channel.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rfssa_core._base import checks
from rfssa_core._base.arrays import Floats, Integers

from .tables import Column
from .tables.table import Remarks

if TYPE_CHECKING:
    import h5py

MOST_PHOTONS = 10**8
_MOST_METADATA = 10**6  # No list of detectors or lasers holds more numbers than this.
_MOST_NUMBERS_PER_ID = 4
_LEFT_OUT = 255  # This marks a photon in no channel. Channels are numbered in one byte, so there can be 255.
_KINDS_OF_CHANNEL = ("spectral_ch", "polarization_ch", "split_ch")  # The first that a file has is used.

Channels = dict[str, list[str]]  # These are the ids of each channel's detectors, as text.


class Spot(NamedTuple):
    """The photons of one excitation spot."""

    times: Floats
    channels: Integers
    channel_names: list[str]


class _Recorded(NamedTuple):
    """A spot as the file has it."""

    times: Floats
    detector: Integers  # This is each photon's position in ``ids``.
    ids: list[str]
    specs: Channels

    def photon_ids(self) -> list[str]:
        markers = {each for name, ids in self.specs.items() if name.startswith("non_photon") for each in ids}
        return [each for each in self.ids if each not in markers]


def is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(8) == b"\x89HDF\r\n\x1a\n"


def read(path: Path, wanted: list[Column], remarks: Remarks) -> list[Spot]:
    """Read each spot that has photons. ``wanted`` lists channels by name, or detectors by id."""
    import h5py

    try:
        with h5py.File(path) as file:
            groups = _groups(file)
            if _lasers_alternate(file, list(groups.values())):
                remarks.doubts.append(
                    "its lasers alternate, which no fit allows for: the photons of both are taken together"
                )
            recorded = {name: _read_spot(group) for name, group in groups.items() if group["timestamps"].size}
    except (KeyError, OSError, TypeError, AttributeError) as error:
        raise ValueError(f"it is damaged, or lacks a part that Photon-HDF5 requires ({error})") from None

    spots = {}
    for (name, each), channels in zip(
        recorded.items(), _channels(list(recorded.values()), wanted, remarks), strict=True
    ):
        spot = _sorted_into(channels, each, remarks)
        if spot.times.size > 1:
            spots[name] = spot
    if not spots:
        raise ValueError("no spot has two or more photons in these channels")
    empty = [name for name in groups if name not in spots]
    if empty:
        remarks.notes.append(f"left out, with fewer than two photons: {', '.join(empty)}")
    return list(spots.values())


def _groups(file: h5py.File) -> dict[str, h5py.Group]:
    names = [name for name in file if re.fullmatch(r"photon_data\d*", name)]
    if not names:
        raise ValueError("it is HDF5, but not Photon-HDF5: it has no group photon_data")
    groups = {name: file[name] for name in sorted(names, key=_number_in)}
    count = sum(group["timestamps"].size for group in groups.values())
    if count > MOST_PHOTONS:
        raise ValueError(f"it holds {count:,} photons, and the limit is {MOST_PHOTONS:,}; cut it into parts")
    return groups


def _number_in(name: str) -> int:
    return int(re.sub(r"\D", "", name) or 0)


def _metadata(group: h5py.Group, name: str) -> np.ndarray:
    """Return a small array, which is empty if the file lacks it. A file may declare any size, at no cost to itself."""
    if name not in group:
        return np.zeros(0)
    if group[name].size > _MOST_METADATA:
        raise ValueError(f"it is damaged: {name} declares {group[name].size:,} numbers")
    return np.atleast_1d(group[name][()])


def _lasers_alternate(file: h5py.File, groups: list[h5py.Group]) -> bool:
    if _metadata(file, "setup/excitation_alternated").any() or _metadata(file, "setup/modulated_excitation").any():
        return True
    for group in groups:
        kind = str(_metadata(group, "measurement_specs/measurement_type"))
        has_periods = any(f"measurement_specs/{name}" in group for name in ("alex_period", "alex_excitation_period2"))
        if has_periods or re.search("ALEX|PAX", kind):
            return True
    return False


def _read_spot(group: h5py.Group) -> _Recorded:
    units = _metadata(group, "timestamps_specs/timestamps_unit")
    if units.size != 1:
        raise KeyError("timestamps_unit")
    count = group["timestamps"].size
    shape = group["detectors"].shape if "detectors" in group else (count,)
    if group["timestamps"].shape != (count,) or shape[:1] != (count,) or len(shape) > 2:
        raise ValueError("its detectors and timestamps do not match, photon for photon")
    width = shape[-1] if len(shape) == 2 else 1
    if not 1 <= width <= _MOST_NUMBERS_PER_ID:
        raise ValueError(f"it is damaged: each detector's id has {width:,} numbers")

    times = group["timestamps"][()] * checks.positive("timestamps_unit", units.item())
    detectors = group["detectors"][()] if "detectors" in group else np.zeros(count, np.uint8)
    ids, detector = _distinct_rows(detectors.reshape(count, width))
    specs_group = group.get("measurement_specs/detectors_specs", {})
    specs = {}
    for name in sorted(specs_group, key=_number_in):
        specs[name] = [_id_text(row) for row in _metadata(specs_group, name).reshape(-1, width)]
    return _Recorded(times, detector, [_id_text(row) for row in ids], specs)


def _distinct_rows(rows: Integers) -> tuple[Integers, Integers]:
    """Return them in order, and each row's position among them."""
    if rows.shape[1] > 1:
        return np.unique(rows, axis=0, return_inverse=True)
    ids = np.unique(rows)
    return ids[:, None], np.searchsorted(ids, rows[:, 0]).astype(np.min_scalar_type(ids.size))


def _id_text(row: Integers) -> str:
    return "_".join(str(int(number)) for number in row)


def _channels(spots: list[_Recorded], wanted: list[Column], remarks: Remarks) -> list[Channels]:
    """Return each spot's channels, under the same names in the same order."""
    all_ids = sorted(
        {each for spot in spots for each in spot.photon_ids()}, key=lambda text: list(map(int, text.split("_")))
    )
    shared_specs = next((spot.specs for spot in spots if spot.specs), {})
    specs = [spot.specs or shared_specs for spot in spots]
    named = list(dict.fromkeys(name for each in specs for name in each if name.startswith(_KINDS_OF_CHANNEL)))
    names = [str(name) for name in wanted]
    for name in names:
        if name not in (*named, *all_ids):
            raise ValueError(f"it has no channel or detector {name!r}. {checks.choices(name, [*named, *all_ids])}")
    if named and not names:
        kind = next(kind for kind in _KINDS_OF_CHANNEL if any(name.startswith(kind) for name in named))
        names = sorted((name for name in named if name.startswith(kind)), key=_number_in)
        if len(names) < len(named):
            others = ", ".join(name for name in named if name not in names)
            remarks.notes.append(f"the channels are {', '.join(names)}; {others} are not told apart (column= chooses)")
    if not names and len(spots) > 1 and sum(len(spot.photon_ids()) for spot in spots) == len(all_ids):
        return _channels_by_order(spots, remarks)
    names = names or all_ids
    if len(names) > _LEFT_OUT:
        raise ValueError(f"it has {len(names)} detectors; choose some with column=")
    return [{name: each.get(name, [name]) for name in names} for each in specs]


def _channels_by_order(spots: list[_Recorded], remarks: Remarks) -> list[Channels]:
    """Match the detectors of spots that share none, where the file does not say which correspond."""
    counts = {len(spot.photon_ids()) for spot in spots}
    problem = "its spots have different detectors, and no detectors_specs say which of them correspond"
    if len(counts) > 1:
        raise ValueError(f"{problem}; choose one spot's with column=")
    if counts != {1}:
        remarks.doubts.append(f"{problem}, so each spot's are taken in the order of their ids")
    return [{str(i): [each] for i, each in enumerate(spot.photon_ids())} for spot in spots]


def _sorted_into(channels: Channels, spot: _Recorded, remarks: Remarks) -> Spot:
    channel_of: dict[str, int] = {}
    for i, (name, ids) in enumerate(channels.items()):
        for each in ids:
            if channel_of.setdefault(each, i) != i:
                raise ValueError(f"detector {each} is in both {list(channels)[channel_of[each]]} and {name}")
    found = np.array([channel_of.get(each, _LEFT_OUT) for each in spot.ids], np.uint8)[spot.detector]
    times = spot.times
    kept = found != _LEFT_OUT
    if not kept.all():
        remarks.notes.append(f"{np.sum(~kept):,} markers, or photons of other detectors, were left out")
        times = times[kept]
        found = found[kept]
    goes_back = times[1:] < times[:-1]
    if goes_back.any():
        raise ValueError(
            f"timestamp {goes_back.argmax() + 1} is earlier than the one before; a clock may have overflowed"
        )
    return Spot(times, found, list(channels))
