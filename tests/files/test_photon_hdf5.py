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


def write(path, *spots, **specs):
    """Write spots of these detectors. A spec is one list for all the spots, or a tuple with one for each."""
    with h5py.File(path, "w") as file:
        for i, detectors in enumerate(spots):
            group = file.create_group(f"photon_data{i}")
            group["timestamps"] = np.arange(len(detectors))
            group["timestamps_specs/timestamps_unit"] = 1.0
            group["detectors"] = np.array(detectors, np.uint8)
            for name, ids in specs.items():
                group[f"measurement_specs/detectors_specs/{name}"] = ids[i] if isinstance(ids, tuple) else ids
    return path


def channels(data):
    return [each.tolist() for each in data.detectors]


def test_channels_follow_the_specs_whatever_the_ids(tmp_path):
    path = tmp_path / "x.h5"
    data = rf.read_traces(write(path, [0, 1, 1], [2, 3, 3], polarization_ch1=([0], [3]), polarization_ch2=([1], [2])))
    assert data.channels == ("polarization_ch1", "polarization_ch2") and channels(data) == [[0, 1, 1], [1, 0, 0]]
    write(
        path, [0, 1, 2, 3], spectral_ch1=[2, 3], spectral_ch2=[0, 1], polarization_ch1=[0, 2], polarization_ch2=[1, 3]
    )
    assert channels(rf.read_traces(path)) == [[1, 1, 0, 0]] and "not told apart" in repr(rf.read_traces(path))
    assert channels(rf.read_traces(path, column=["polarization_ch1", "polarization_ch2"])) == [[0, 1, 0, 1]]
    with pytest.raises(ValueError, match="detector 2 is in both"):
        rf.read_traces(path, column=["spectral_ch1", "polarization_ch1"])
    write(path, [[0, 5], [1, 5], [0, 5], [0, 6]], spectral_ch1=[[1, 5]], spectral_ch2=[[0, 5], [0, 6]])
    assert channels(rf.read_traces(path)) == [[1, 0, 1, 1]]


def test_spots_without_specs_are_never_matched_in_silence(tmp_path):
    path = tmp_path / "x.h5"
    assert channels(rf.read_traces(write(path, [0, 1, 1], [1, 1]))) == [[0, 1, 1], [1, 1]]
    with pytest.warns(rf.ReadWarning, match="order of their ids"):
        assert channels(rf.read_traces(write(path, [0, 1], [5, 4]))) == [[0, 1], [1, 0]]
    with pytest.raises(ValueError, match="which of them correspond"):
        rf.read_traces(write(path, [0, 1], [5, 5]))


def test_an_empty_spot_is_left_out_and_a_second_excitation_period_warns(tmp_path):
    path = write(tmp_path / "x.h5", [0, 1], [], [1, 0])
    data = rf.read_traces(path)
    assert channels(data) == [[0, 1], [1, 0]] and "photon_data1" in repr(data)
    with h5py.File(path, "a") as file:
        file["photon_data0/measurement_specs/measurement_type"] = "generic"
        file["photon_data0/measurement_specs/alex_excitation_period2"] = [100, 200]
    with pytest.warns(rf.ReadWarning, match="lasers alternate"):
        rf.read_traces(path)


@pytest.mark.parametrize("name", ["detectors", "measurement_specs/detectors_specs/spectral_ch1"])
def test_a_huge_declared_array_is_refused_unread(name, tmp_path):
    with h5py.File(write(tmp_path / "x.h5", [0, 1]), "a") as file:
        file["photon_data0"].pop(name, None)
        file["photon_data0"].create_dataset(name, (10**10,), "u1", chunks=True)
    with pytest.raises(ValueError, match="do not match|declares 10,000,000,000"):
        rf.read_traces(tmp_path / "x.h5")
