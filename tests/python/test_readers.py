"""The analysis packages open what dunlin writes, with the right values and units."""

import h5py
import numpy as np
import pytest

MASS, LENGTH, SPEED = 1.98841e43, 3.08567758e21, 1e5  # cgs
TIME = LENGTH / SPEED
END = 2e-4


@pytest.fixture(scope="module", params=["same units", "other units", "pieces"])
def run(request, dunlin, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    settings = [
        f"InternalUnitSystem:UnitMass_in_cgs:{MASS}",
        f"InternalUnitSystem:UnitLength_in_cgs:{LENGTH}",
        f"InternalUnitSystem:UnitVelocity_in_cgs:{SPEED}",
    ]
    if request.param == "other units":
        settings += [
            f"Snapshots:UnitLength_in_cgs:{LENGTH / 10}",
            f"Snapshots:UnitMass_in_cgs:{MASS / 100}",
            "Snapshots:UnitVelocity_in_cgs:1e2",
            "Snapshots:compression:4",
        ]
    pieces = request.param == "pieces"
    if pieces:
        settings += ["Snapshots:files:2"]
    dunlin(folder, "init", "clumps", "--size", 24)
    with h5py.File(folder / "clumps.hdf5", "r+") as f:
        gas = f["PartType0"]
        gas["Velocities"][:] = np.sin(7 * gas["Coordinates"][:])
        gas["Masses"][::2] *= 2
    dunlin(
        folder, "run", "clumps.yml", "--fof", *(f"-P{s}" for s in settings), ranks=1 + 2 * pieces
    )
    return folder


def snapshot_in(run, number):
    """A single file, or the virtual master in the folder of its pieces."""
    return next(run.rglob(f"clumps_{number:04}.hdf5"))


@pytest.fixture(scope="module")
def given(run):
    """The initial conditions in cgs, by ID. The first snapshot must agree with them."""
    with h5py.File(run / "clumps.hdf5") as f:
        gas = {name: values[:].astype("f8") for name, values in f["PartType0"].items()}
    return {
        "x": gas["Coordinates"] * LENGTH,
        "v": gas["Velocities"] * SPEED,
        "m": gas["Masses"] * MASS,
        "h": gas["SmoothingLength"] * LENGTH,
        "u": gas["InternalEnergy"] * SPEED**2,
    }


def agree(given, ids, **found):
    order = np.argsort(np.asarray(ids))
    assert np.array_equal(np.asarray(ids)[order], np.arange(1, len(given["m"]) + 1))
    for name, values in found.items():
        np.testing.assert_allclose(np.asarray(values)[order], given[name], rtol=1e-3, err_msg=name)


def cgs(array):
    return np.asarray(array, "f8") * float((1.0 * array.units).in_cgs())


def test_swiftsimio_snapshot(package, run, given):
    data = package("swiftsimio").load(snapshot_in(run, 0))
    gas = data.gas
    agree(
        given,
        gas.particle_ids,
        x=cgs(gas.coordinates),
        v=cgs(gas.velocities),
        m=cgs(gas.masses),
        h=cgs(gas.smoothing_lengths),
        u=cgs(gas.internal_energies),
    )
    pressure = 2 / 3 * cgs(gas.densities) * cgs(gas.internal_energies)
    np.testing.assert_allclose(cgs(gas.pressures), pressure, rtol=1e-5)
    x, reach = cgs(gas.coordinates), 1.825742 * cgs(gas.smoothing_lengths)[0]
    q = np.linalg.norm((x - x[0] + LENGTH / 2) % LENGTH - LENGTH / 2, axis=1) / reach
    spline = np.maximum(1 - q, 0) ** 3 - 4 * np.maximum(0.5 - q, 0) ** 3
    density = 16 / np.pi / reach**3 * (cgs(gas.masses) @ spline)
    np.testing.assert_allclose(cgs(gas.densities)[0], density, rtol=1e-4)
    np.testing.assert_allclose(cgs(data.metadata.boxsize), LENGTH)
    later = package("swiftsimio").load(snapshot_in(run, 1))
    # swiftsimio rounds units to nearby named ones.
    np.testing.assert_allclose(cgs(later.metadata.time), END * TIME, rtol=1e-5)


def test_swiftsimio_region(package, run, given):
    swiftsimio = package("swiftsimio")
    mask = swiftsimio.mask(snapshot_in(run, 0))
    mask.constrain_spatial([[0.05 * side, 0.3 * side] for side in mask.metadata.boxsize])
    ids = np.asarray(swiftsimio.load(snapshot_in(run, 0), mask=mask).gas.particle_ids)
    inside = ((given["x"] > 0.05 * LENGTH) & (given["x"] < 0.3 * LENGTH)).all(axis=1)
    assert inside.any() and set(np.flatnonzero(inside) + 1) <= set(ids)
    assert len(ids) < len(inside) / 2


def test_swiftsimio_catalogue(package, run):
    swiftsimio = package("swiftsimio")
    groups = swiftsimio.load(run / "fof_output_0001.hdf5").fof_groups
    gas = swiftsimio.load(snapshot_in(run, 1)).gas
    labels = np.asarray(gas.fofgroup_ids)
    assert len(groups.sizes) > 3 and (labels == 2147483647).any()
    for row, number in enumerate(np.asarray(groups.group_ids)):
        members = labels == number
        mass = cgs(gas.masses)[members]
        offsets = (cgs(gas.coordinates)[members] - cgs(groups.centres)[row]) / LENGTH
        offsets -= np.round(offsets)
        assert number == row + 1 and members.sum() == groups.sizes[row]
        np.testing.assert_allclose(cgs(groups.masses)[row], mass.sum(), rtol=1e-6)
        np.testing.assert_allclose(np.average(offsets, axis=0, weights=mass), 0, atol=1e-8)
        furthest = np.linalg.norm(offsets, axis=1).max()
        np.testing.assert_allclose(cgs(groups.radii)[row] / LENGTH, furthest, rtol=1e-6)


def test_swiftsimio_statistics(package, run, given):
    log = package("swiftsimio").load_statistics(str(run / "statistics.txt"))
    kinetic = (given["m"] * (given["v"] ** 2).sum(axis=1)).sum() / 2
    np.testing.assert_allclose(cgs(log.time)[-1], END * TIME, rtol=1e-5)
    np.testing.assert_allclose(cgs(log.gas_mass), given["m"].sum(), rtol=1e-5)
    np.testing.assert_allclose(cgs(log.kin_energy)[0], kinetic, rtol=1e-5)
    np.testing.assert_allclose(cgs(log.int_energy)[0], given["m"] @ given["u"], rtol=1e-5)
    np.testing.assert_allclose(cgs(log.mom_y)[0], given["m"] @ given["v"][:, 1], rtol=1e-5)


def test_yt(package, run, given):
    ds = package("yt").load(snapshot_in(run, 0))
    everything = ds.all_data()
    assert type(ds).__name__ == "SwiftDataset" and all(ds.periodicity)
    np.testing.assert_allclose(cgs(ds.domain_width), LENGTH)
    agree(
        given,
        everything["PartType0", "particle_index"],
        x=cgs(everything["PartType0", "particle_position"]),
        v=cgs(everything["PartType0", "particle_velocity"]),
        m=cgs(everything["gas", "mass"]),
        h=cgs(everything["gas", "smoothing_length"]),
        u=cgs(everything["PartType0", "specific_thermal_energy"]),
    )
    with h5py.File(snapshot_in(run, 0)) as f:
        stored = f["PartType0/Densities"]
        factor = stored.attrs["Conversion factor to CGS (not including cosmological corrections)"]
        largest = float(stored[:].max()) * factor[0]
    np.testing.assert_allclose(cgs(everything["gas", "density"]).max(), largest, rtol=1e-6)


def test_pynbody(package, run, given):
    snapshot = package("pynbody").load(snapshot_in(run, 0))
    gas = snapshot.gas

    def convert(name, unit):
        return np.asarray(gas[name], "f8") * float(gas[name].units.in_units(unit))

    assert type(snapshot).__name__ == "SwiftSnap"
    agree(
        given,
        gas["iord"],
        x=convert("pos", "cm"),
        v=convert("vel", "cm s^-1"),
        m=convert("mass", "g"),
        h=convert("smooth", "cm"),
        u=convert("u", "cm^2 s^-2"),
    )
    with h5py.File(run / "fof_output_0000.hdf5") as f:
        assert len(snapshot.halos()[1]) == f["Groups/Sizes"][0]
