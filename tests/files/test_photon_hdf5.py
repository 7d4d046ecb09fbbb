"""Photon-HDF5 files."""

import h5py
import numpy as np
import pytest

import rfssa_core as rf

TIMES = np.random.default_rng(1).exponential(size=30).cumsum().round(4)


@pytest.mark.filterwarnings("ignore")
def test_photon_hdf5_as_phconvert_writes_it(tmp_path):
    import phconvert

    ticks, detectors = (TIMES * 1e8).astype(np.int64), np.array([4, 1, 6] * 10, np.uint8)
    specs = {
        "measurement_type": "smFRET",
        "detectors_specs": {"spectral_ch1": np.array([4]), "spectral_ch2": np.array([1])},
    }
    specs["detectors_specs"]["non_photon_id1"] = np.array([6])
    setup = {"num_pixels": 2, "num_spots": 1, "num_spectral_ch": 2, "num_polarization_ch": 1, "num_split_ch": 1}
    setup |= {
        "modulated_excitation": False,
        "lifetime": False,
        "excitation_alternated": [False],
        "excitation_cw": [True],
    }
    photons = {
        "timestamps": ticks,
        "detectors": detectors,
        "timestamps_specs": {"timestamps_unit": 1e-8},
        "measurement_specs": specs,
    }
    record = {"description": "simulated", "photon_data": photons, "setup": setup, "identity": {}}
    phconvert.hdf5.save_photon_hdf5(record, h5_fname=str(path := tmp_path / "photons.h5"))
    data = rf.read_traces(path)
    assert data.traces[0] == pytest.approx(TIMES[detectors != 6]) and data.detectors[0].tolist() == [0, 1] * 10
    assert data.channels == ("spectral_ch1", "spectral_ch2") and "10 markers" in repr(data)
    assert rf.read_traces(path, column=1).traces[0] == pytest.approx(TIMES[1::3])
    assert rf.read_traces(path, frame=5).traces[0].shape[1] == 2


def test_photon_hdf5_with_several_spots_or_faults(tmp_path):
    with h5py.File(path := tmp_path / "spots.h5", "w") as file:
        for spot in (10, 2):
            file[f"photon_data{spot}/timestamps"], file[f"photon_data{spot}/timestamps_specs/timestamps_unit"] = (
                range(spot),
                1.0,
            )
        file["setup/excitation_alternated"] = [1, 1]
    with pytest.warns(rf.ReadWarning, match="lasers alternate"):
        assert list(map(len, rf.read_traces(path).traces)) == [2, 10]
    for message, change in {
        "lacks a part": lambda file: file.create_dataset("photon_data0/timestamps", data=[1, 2]),
        "the limit is 100,000,000": lambda file: file.create_dataset(
            "photon_data1/timestamps", (10**10,), "i8", chunks=True
        ),
        "not Photon-HDF5": lambda file: file.clear(),
    }.items():
        with h5py.File(path, "a") as file:
            change(file)
        with pytest.raises(ValueError, match=message):
            rf.read_traces(path)
