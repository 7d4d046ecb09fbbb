"""Photon-HDF5 (Ingargiola and others, Biophysical Journal 110, 26, 2016), versions 0.4 and later."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rfssa_core._base import checks
from rfssa_core._base.arrays import Floats, Integers

from .tables import Column
from .tables.table import Remarks

if TYPE_CHECKING:
    import h5py

MOST_PHOTONS = 10**8
_LEFT_OUT = 255  # This marks a photon in no channel. Channels are numbered in one byte, so there can be 255.


class Spot(NamedTuple):
    """The photons of one excitation spot."""

    times: Floats
    channels: Integers
    channel_names: list[str]


def is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(8) == b"\x89HDF\r\n\x1a\n"


def read(path: Path, wanted: list[Column], remarks: Remarks) -> list[Spot]:
    """Read each spot. ``wanted`` lists channels by name, or detectors by number."""
    import h5py

    try:
        with h5py.File(path) as file:
            names = [name for name in file if re.fullmatch(r"photon_data\d*", name)]
            if not names:
                raise ValueError("it is HDF5, but not Photon-HDF5: it has no group photon_data")
            names.sort(key=lambda name: int(name.removeprefix("photon_data") or 0))
            groups = [file[name] for name in names]
            count = sum(group["timestamps"].size for group in groups)
            if count > MOST_PHOTONS:
                raise ValueError(f"it holds {count:,} photons, and the limit is {MOST_PHOTONS:,}; cut it into parts")
            if _lasers_alternate(file, groups):
                remarks.doubts.append(
                    "its lasers alternate, which no fit allows for: the photons of both are taken together"
                )
            return [_spot(group, wanted, remarks) for group in groups]
    except (KeyError, OSError, TypeError, AttributeError) as error:
        raise ValueError(f"it is damaged, or lacks a part that Photon-HDF5 requires ({error})") from None


def _lasers_alternate(file: h5py.File, groups: list[h5py.Group]) -> bool:
    kinds = [str(group.get("measurement_specs/measurement_type", np.array(""))[()]) for group in groups]
    return bool(np.any(file.get("setup/excitation_alternated", np.array(0))[()])) or any(
        "ALEX" in kind for kind in kinds
    )


def _spot(group: h5py.Group, wanted: list[Column], remarks: Remarks) -> Spot:
    unit = checks.positive("timestamps_unit", np.squeeze(group["timestamps_specs/timestamps_unit"][()]))
    times = group["timestamps"][()] * unit
    detectors = group["detectors"][()] if "detectors" in group else np.zeros(times.size, np.uint8)
    if detectors.shape != times.shape or times.ndim != 1:
        raise ValueError("its detectors and timestamps do not match, photon for photon")
    detectors_by_channel = _channels(group, detectors, wanted)
    channels = np.full(times.size, _LEFT_OUT, np.uint8)
    for i, numbers in enumerate(detectors_by_channel.values()):
        channels[np.isin(detectors, numbers)] = i
    kept = channels != _LEFT_OUT
    if not kept.all():
        remarks.notes.append(f"{np.sum(~kept):,} markers, or photons of other detectors, were left out")
        times = times[kept]
        channels = channels[kept]
    goes_back = times[1:] < times[:-1]
    if goes_back.any():
        raise ValueError(
            f"timestamp {goes_back.argmax() + 1} is earlier than the one before; a clock may have overflowed"
        )
    return Spot(times, channels, list(detectors_by_channel))


def _channels(group: h5py.Group, detectors: Integers, wanted: list[Column]) -> dict[str, ArrayLike]:
    """Return the detectors of each channel: the wanted ones, or the spectral ones, or else each detector alone."""
    specs = {name: np.ravel(item[()]) for name, item in group.get("measurement_specs/detectors_specs", {}).items()}
    markers = [number for name, numbers in specs.items() if name.startswith("non_photon") for number in numbers]
    single: dict[str, ArrayLike] = {str(number): [number] for number in np.setdiff1d(detectors, markers)}
    spectral: dict[str, ArrayLike] = {name: specs[name] for name in sorted(specs) if name.startswith("spectral_ch")}
    known = spectral | single
    for name in wanted:
        if str(name) not in known:
            raise ValueError(f"it has no channel or detector {name!r}. {checks.choices(name, known)}")
    channels = {str(name): known[str(name)] for name in wanted} or spectral or single
    if len(channels) > _LEFT_OUT:
        raise ValueError(f"it has {len(channels)} detectors; choose some with column=")
    return channels
