"""Haloes against VELOCIraptor's catalogue, and its own Python package against our files."""

from collections import Counter

import h5py
import numpy as np
import pytest


def load(base):
    """The properties, and each object's set of particles."""
    with h5py.File(f"{base}.properties") as f:
        values = {name: item[:] for name, item in f.items() if isinstance(item, h5py.Dataset)}
    parts = []
    for ending, offsets in [("", "Offset"), (".unbound", "Offset_unbound")]:
        with h5py.File(f"{base}.catalog_particles{ending}") as f:
            ids = f["Particle_IDs"][:]
        with h5py.File(f"{base}.catalog_groups") as f:
            parts.append(np.split(ids, f[offsets][1:].astype(int)))
    return values, [set(bound) | set(unbound) for bound, unbound in zip(*parts, strict=True)]


@pytest.fixture(scope="module")
def catalogue(dunlin, reference, tmp_path_factory):
    folder = tmp_path_factory.mktemp("halos")
    dunlin(folder, "halos", reference / "data/nbody_z0.hdf5", "-o", "ours")
    return folder / "ours"


def test_the_reference_catalogue(catalogue, reference):
    ours, our_members = load(catalogue)
    theirs, their_members = load(reference / "data/reference/velociraptor_z0")
    owner = {particle: k for k, members in enumerate(our_members) for particle in members}
    rows, merits = [], []
    for members in their_members:
        shared = Counter(owner[particle] for particle in members if particle in owner)
        scores = [(n * n / len(members) / len(our_members[k]), k) for k, n in shared.items()]
        merit, row = max(scores)
        merits.append(merit)
        rows.append(row)

    def within(name, share):
        return (np.array(merits) > 0.5) & (abs(ours[name][rows] / theirs[name] - 1) < share)

    field = theirs["Structuretype"] == 10
    large = field & (theirs["npart"] >= 100)
    assert (within("Mass_200crit", 0.03) & within("Vmax", 0.05))[large].mean() >= 0.95
    assert within("Vmax", 0.15)[~field & (theirs["npart"] >= 50)].mean() >= 0.8
    assert len(our_members) == pytest.approx(len(their_members), rel=0.15)
    same = large & (np.array(merits) == 1) & (ours["ID_minpot"][rows] == theirs["ID_minpot"])
    assert same.sum() > 0.75 * large.sum()
    for name in ("Xc", "VYc", "Ekin", "Lz", "sigV", "q", "s", "R_HalfMass", "R_size"):
        np.testing.assert_allclose(ours[name][rows][same], theirs[name][same], 1e-6, err_msg=name)
    # The two potentials differ by their trees' errors, which can tip a marginal particle.
    bound = (ours["Efrac"][rows] - theirs["Efrac"]) * theirs["npart"]
    assert abs(bound[same]).max() < 1.001
    for name in ("Epot", "cNFW", "Mass_BN98", "Mass_200mean", "lambda_B"):
        assert np.median(abs(ours[name][rows][same] / theirs[name][same] - 1)) < 2e-3, name


@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_ranks_change_nothing(dunlin, catalogue, reference, tmp_path, ranks):
    dunlin(tmp_path, "halos", reference / "data/nbody_z0.hdf5", "-o", "many", ranks=ranks)
    np.testing.assert_equal(load(tmp_path / "many"), load(catalogue))


def test_the_package_loads_it_and_extracts_a_halo(catalogue, package):
    loaded = package("velociraptor").load(f"{catalogue}.properties")
    values, members = load(catalogue)
    assert loaded.masses.mass_200crit.to("Msun")[0].v == pytest.approx(1.18e14, rel=0.01)
    assert loaded.radii.r_200crit.to("Mpc")[0].v == pytest.approx(1.012, rel=0.01)
    assert loaded.units.cosmology.h == pytest.approx(0.7)
    groups = package("velociraptor.particles").load_groups(
        f"{catalogue}.catalog_groups", catalogue=loaded
    )
    for row in (0, 310, len(members) - 1):
        bound, unbound = groups.extract_halo(row)
        assert set(bound.particle_ids) | set(unbound.particle_ids) == members[row]
        assert bound.x.to("Mpc").v == pytest.approx(values["Xc"][row])
