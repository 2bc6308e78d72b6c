"""Parcel files against netCDF's own library, and merging against the reference program."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from conftest import skip

COMMS = os.environ.get("DUNLIN_COMMS", "p2p rma").split()


@pytest.fixture
def dataset(package):
    return package("netCDF4").Dataset


def by_volume(dataset, path):
    with dataset(path) as f:
        order = np.argsort(f["volume"][0])
        return {name: v[0][order] for name, v in f.variables.items() if v.ndim == 2}


@pytest.mark.parametrize("comm", COMMS)
@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_the_reference_result(dunlin, reference, dataset, tmp_path, ranks, comm):
    folder = reference / "data/reference"
    dunlin(tmp_path, "merge", folder / "epic_before.nc", "-o", "a.nc", "--comm", comm, ranks=ranks)
    ours = by_volume(dataset, tmp_path / "a.nc")
    theirs = by_volume(dataset, folder / "epic_after.nc")
    assert ours.keys() == theirs.keys()
    for name, values in theirs.items():
        np.testing.assert_allclose(ours[name], values, rtol=1e-9, err_msg=name)


def write_pair(dataset, path, count=2, times=1):
    """Two small spheres, of volumes 1 and 3, as another program might save them."""
    with dataset(path, "w") as f:
        f.setncatts({"ncells": [4, 4, 4], "extent": [40.0] * 3, "origin": [-20.0] * 3})
        f.setncattr_string("remark", "5 µm <b>")
        for name, size in {"t": None, "n_parcels": count, "world%size": 2, "level": 3}.items():
            f.createDimension(name, size)
        f.createGroup("physics").gravity = 9.81
        f.createVariable("t", "f8", "t")[:] = 7.5 + np.arange(times)
        f.createVariable("start_index", "i4", "world%size")[:] = [1, 2]
        f.createVariable("profile", "f4", ("t", "level"))[0] = [1, 2, 3]
        volume = np.array([1.0, 3.0])
        radius2 = (3 * volume / (4 * np.pi)) ** (2 / 3)
        columns = {f"{axis}_position": [0.0, 4.0 * (axis == "z")] for axis in "xyz"}
        columns |= {name: radius2 for name in ("B11", "B22", "B33")}
        columns |= {name: [0.0, 0.0] for name in ("B12", "B13", "B23")}
        columns |= {"volume": volume, "humidity": np.float32([8, 4]), "label": np.int32([5, 6])}
        for name, values in columns.items():
            values = np.array(values)[:count]
            variable = f.createVariable(name, values.dtype, ("t", "n_parcels"), zlib=True)
            variable.units = f"of {name}"
            variable[0] = values


def test_extra_attributes_are_carried_along(dunlin, dataset, tmp_path):
    write_pair(dataset, tmp_path / "a.nc")
    dunlin(tmp_path, "merge", "a.nc", "-o", "b.nc")
    with dataset(tmp_path / "b.nc", "a") as f:
        assert (f.remark, f["physics"].gravity, f["t"][0]) == ("5 µm <b>", 9.81, 7.5)
        assert f["profile"][:].tolist() == [[1, 2, 3]]
        assert f["profile"].dimensions == ("t", "level")
        assert "start_index" not in f.variables
        assert len(f.dimensions["world%size"]) == 1
        for name, value, kind in [("humidity", 5, "f4"), ("label", 5, "i4"), ("volume", 4, "f8")]:
            assert f[name][:].tolist() == [[value]]
            assert (f[name].dtype, f[name].units) == (kind, f"of {name}")
            assert f[name].dimensions == ("t", "n_parcels")
        product = f["B11"][0, 0] * f["B22"][0, 0] * f["B33"][0, 0]
        assert product == pytest.approx((3 / np.pi) ** 2)
        f.note = "the library can add to the file"


def test_no_parcels(dunlin, dataset, tmp_path):
    write_pair(dataset, tmp_path / "a.nc", count=0)
    dunlin(tmp_path, "merge", "a.nc", "-o", "b.nc")
    with dataset(tmp_path / "b.nc") as f:
        assert f["volume"].shape == (1, 0)


def test_two_times_are_refused(dunlin, dataset, tmp_path):
    write_pair(dataset, tmp_path / "a.nc", times=2)
    with dataset(tmp_path / "a.nc", "a") as f:
        f["volume"][1] = [1, 1]
    with pytest.raises(AssertionError, match="volume must have one value for each parcel"):
        dunlin(tmp_path, "merge", "a.nc", "-o", "b.nc")


def test_ncdump_reads_both_files(dunlin, tmp_path):
    if not shutil.which("ncdump"):
        skip("ncdump is not installed")
    dunlin(tmp_path, "init", "parcels", "--size", 4)
    dunlin(tmp_path, "merge", "parcels.nc", "-o", "merged.nc")
    for name in ("parcels.nc", "merged.nc"):
        text = subprocess.check_output(["ncdump", name], cwd=tmp_path, text=True, timeout=60)
        assert "double z_vorticity(t, n_parcels)" in text
        assert ":ncells = 4, 4, 2" in text
        assert "phony" not in text
