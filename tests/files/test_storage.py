import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import DATA, W, one_step

import rfssa_core as rf

ENZYME = rf.Enzyme(rf.Metropolis(W, epsilon=50))
NETWORK = rf.Network([("-> λ", "type"), ("λ ->", 1)], parameters={"type": rf.QuasiStatic(stats.lognorm(0.5))})

RESULTS = {
    "grid": lambda: rf.simulate(NETWORK, [0, 1, 5], 3, seed=1),
    "events": lambda: rf.events(NETWORK, 5, seed=1),
    "no events": lambda: rf.events(NETWORK, 0, seed=1),
    "turnovers": lambda: rf.turnover_times(ENZYME, 20, seed=2**100),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_round_trips_with_its_model_seed_and_version(kind, tmp_path):
    result = RESULTS[kind]()
    rf.save(result, tmp_path / "a.nc")
    result.to_netcdf(tmp_path / "b.nc")
    for name in ("a.nc", "b.nc"):
        loaded = rf.load(tmp_path / name)
        xr.testing.assert_identical(loaded, result)
        assert loaded.attrs["rfssa_version"] == rf.__version__
        assert rf.model_of(loaded) == (ENZYME if kind == "turnovers" else NETWORK)


def test_a_loaded_result_replays(tmp_path):
    rf.save(RESULTS["turnovers"](), tmp_path / "a.nc")
    loaded = rf.load(tmp_path / "a.nc")
    xr.testing.assert_identical(rf.turnover_times(rf.model_of(loaded), 20, seed=loaded.attrs["seed"]), loaded)


@pytest.mark.parametrize(
    "rate",
    [
        rf.Constant(2),
        rf.SemiMarkov(W),
        rf.Metropolis(W, epsilon_rate=5, waiting_time="linearised"),
        rf.GammaDiffusion(4, 2, 1),
        rf.Conformers([1, 2], [[0, 3], [4, 0]]),
        rf.RandomJumps(W, 3),
        rf.LogNormalOU(3, 0.5, 2),
        rf.LogNormalLongMemory(3, 2, 0.8, 0.7),
        rf.TimeVarying.from_samples([0, 1], [[1, 2], [3, 4]], interpolation="previous"),
        rf.TimeVarying("2 + t"),
        rf.TimeVarying.from_samples([0, 1], [1, 2]),
    ],
)
def test_every_model_is_rebuilt_from_its_record(rate):
    assert rf.model_of(rf.simulate(one_step(rate), [0], seed=1)) == one_step(rate)


def test_a_python_function_is_recorded_but_never_run():
    result = rf.simulate(one_step(rf.TimeVarying(lambda t: 12.5)), [1], seed=1)
    assert "lambda t: 12.5" in result.attrs["model"]
    with pytest.raises(ValueError, match="cannot be rebuilt"):
        rf.model_of(result)


def test_files_of_format_1_still_open():
    tau = rf.load(DATA / "format1_turnovers.nc")
    assert rf.model_of(tau) == ENZYME and tau.shape == (20,) and (tau["rate"] > 0).all()
    grid = rf.load(DATA / "format1_grid.nc")
    assert rf.model_of(grid) == NETWORK and grid["λ"].shape == (3, 3)
    assert set(rf.load(DATA / "format1_events.nc")["reaction"].values) == {"-> λ", "λ ->"}


def test_foreign_damaged_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "a.nc"
    with pytest.raises(ValueError, match="there is no file"):
        rf.load(path)
    path.write_text("time,X")
    with pytest.raises(ValueError, match="not a netCDF-4 file"):
        rf.load(path)
    xr.Dataset({"x": ("t", np.arange(3))}).to_netcdf(path)
    with pytest.raises(ValueError, match="no rfssa record"):
        rf.load(path)
    RESULTS["grid"]().assign_attrs(format_version=99).to_netcdf(path)
    with pytest.raises(ValueError, match="format version 99"):
        rf.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path):
    result = RESULTS["grid"]()
    rf.save(result, tmp_path / "a.nc")
    with pytest.raises(TypeError):
        rf.save(result.assign_attrs(note={"not": "storable"}), tmp_path / "a.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]
    xr.testing.assert_identical(rf.load(tmp_path / "a.nc"), result)


@pytest.mark.parametrize("turnovers", [50, 100_000, None])
def test_a_zeroed_tail_is_refused_unless_it_held_nothing(turnovers, tmp_path):
    path = tmp_path / "result.nc"
    if turnovers is None:
        result = rf.events(rf.Network([("A -> B", 1), ("B -> A", 2)], {"A": 20}), 5, seed=1)
    else:
        result = rf.turnover_times(rf.Enzyme(924), turnovers, seed=1)
    rf.save(result, path)
    content = path.read_bytes()
    refused = 0
    for length in np.geomspace(1, len(content), 25).astype(int).tolist():
        path.write_bytes(content[:-length] + bytes(length))
        try:
            assert rf.load(path).identical(result)
        except ValueError as error:
            refused += "damaged" in str(error)
    assert refused > 5


def test_a_selection_from_a_loaded_result_can_be_written_by_xarray(tmp_path):
    rf.save(rf.turnover_times(rf.Enzyme(924), 50, seed=1), tmp_path / "all.nc")
    one = rf.load(tmp_path / "all.nc")[3]
    one.to_netcdf(tmp_path / "one.nc", engine="h5netcdf")
    assert rf.load(tmp_path / "one.nc").identical(one)


def test_a_result_of_format_2_still_opens():
    result = rf.load(DATA / "format2_turnovers.nc")
    assert result.attrs["format_version"] == 2
    assert np.array_equal(rf.turnover_times(rf.model_of(result), 50, seed=1), result)
