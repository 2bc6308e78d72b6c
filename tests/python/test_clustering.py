"""Groups against scikit-learn, SciPy and SWIFT, and real files against other readers."""

import resource

import h5py
import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree


def same_partition(a, b):
    return len(set(zip(a, b, strict=True))) == len(set(a)) == len(set(b))


def friends(x, length, box=None):
    tree = KDTree(x if box is None else x % box, boxsize=box)
    pairs = tree.query_pairs(np.nextafter(length, 0), output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(x), len(x)))
    return connected_components(graph, directed=False)[1]


@pytest.mark.parametrize(
    ("dimensions", "eps", "kind", "order"),
    [(1, 2e-3, "<f8", "C"), (2, 0.05, ">f8", "F"), (3, 0.15, "<f4", "C"), (6, 0.7, "<f8", "F")],
)
def test_dbscan_is_scikit_learns(dunlin, package, tmp_path, dimensions, eps, kind, order):
    rng = np.random.default_rng(dimensions)
    x = rng.normal(size=(30, dimensions))[rng.integers(30, size=20000)] * 5
    x = np.array(x + rng.standard_t(3, x.shape) / 2, kind, order=order)
    np.save(tmp_path / "x.npy", x)
    flags = f"--eps {eps} --min-pts 8 --labels l.npy --cores c.txt"
    dunlin(tmp_path, "dbscan", "x.npy", *flags.split())
    labels, core = np.load(tmp_path / "l.npy"), np.loadtxt(tmp_path / "c.txt") == 1
    x = x.astype("f8")
    theirs = package("sklearn.cluster").DBSCAN(eps, min_samples=8).fit(x)
    assert np.array_equal(np.flatnonzero(core), theirs.core_sample_indices_)
    assert labels.max() > 10
    assert same_partition(labels[core], theirs.labels_[core])
    assert np.array_equal(labels < 0, theirs.labels_ < 0)
    nearest = KDTree(x[core]).query(x[labels > 0])[1]
    assert np.array_equal(labels[labels > 0], labels[core][nearest])


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_nbody_box_has_swifts_groups(dunlin, package, reference, tmp_path, ranks):
    path = reference / "data/nbody_z0.hdf5"
    said = dunlin(
        tmp_path, "fof", path, "-b", 0.2, "-o", "g.hdf5", "--labels", "l.npy", ranks=ranks
    )
    assert "Linking length 0.125," in said
    assert "578 groups of 20 or more, holding 109468 points" in said
    groups = package("swiftsimio").load(str(tmp_path / "g.hdf5")).fof_groups
    theirs = np.loadtxt(reference / "data/reference/swift_fof_z0.txt")
    distances, match = KDTree(theirs[:, 3:6], boxsize=40).query(groups.centres.to_value("Mpc"))
    assert distances.max() < 1e-4
    assert np.array_equal(groups.sizes.value, theirs[match, 1])
    np.testing.assert_allclose(groups.masses.to_value("Msun"), 1e10 * theirs[match, 2], rtol=1e-4)
    np.testing.assert_allclose(groups.radii.to_value("Mpc"), theirs[match, 6], rtol=1e-4)
    with h5py.File(path) as f:
        v = f["PartType1/Velocities"][:][np.load(tmp_path / "l.npy") == 2].astype("f8")
    np.testing.assert_allclose(groups.velocities[1].to_value("km/s"), v.mean(axis=0), rtol=1e-4)
    with h5py.File(tmp_path / "g.hdf5") as f:  # swiftsimio rounds the units
        np.testing.assert_allclose(f["Groups/Velocities"][1], v.mean(axis=0), rtol=1e-12)
    said = dunlin(tmp_path, "dbscan", path, "--eps", 0.125, "--min-pts", 10, ranks=ranks)
    assert "82267 core, 17042 border, 162835 noise\n1102 clusters" in said


def check_file(dunlin, folder, path, x, masses, box):
    """At the median distance to a neighbour, about half of the points are linked."""
    x = np.asarray(x, "f8")
    length = 1.001 * np.median(KDTree(x).query(x, 2)[0][:, 1])
    flags = f"--types all -l {length} --min-size 1 --labels l.npy -o g.csv"
    dunlin(folder, "fof", path, *flags.split())
    labels = np.load(folder / "l.npy")
    assert same_partition(labels, friends(x, length, box))
    groups = np.atleast_1d(np.genfromtxt(folder / "g.csv", delimiter=",", names=True))
    np.testing.assert_allclose(groups["mass"], np.bincount(labels - 1, masses), rtol=1e-6)
    assert f"{x[:, 0].min():.7g} to" in dunlin(folder, "info", path)


@pytest.mark.parametrize(
    "name",
    [
        "arepo_reduced_snap_247",
        "swift_glassCube_8",
        "swift_glassCube_16",
        "swift_glassCube_32",
        "swift_g32_randB_withVP",
    ],
)
def test_hdf5_files(dunlin, reference, tmp_path, name):
    path = reference / f"data/{name}.hdf5"
    with h5py.File(path) as f:
        gas, box = f["PartType0"], f["Header"].attrs["BoxSize"]
        check_file(dunlin, tmp_path, path, gas["Coordinates"][:], gas["Masses"][:].ravel(), box)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "box"),
    [
        ("gadget2_lcdm_gas_littleendian.dat", None),
        ("gadget2_galaxy_littleendian.dat", None),
        ("gadget2_gassphere_littleendian.dat", None),
        ("gadget2_gassphere_bigendian.dat", None),
        ("test_g2_snap", 3000),
        ("tipsy_run581.20000", None),
    ],
)
def test_binary_files(dunlin, package, reference, tmp_path, name, box):
    path = reference / "data" / name
    theirs = package("pynbody").load(str(path))
    check_file(dunlin, tmp_path, path, theirs["pos"], np.asarray(theirs["mass"]), box)


def test_arborx_files(dunlin, reference, tmp_path):
    text, binary = reference / "data/arborx_input.txt", reference / "data/arborx_input.arborx"
    check_file(dunlin, tmp_path, text, np.loadtxt(text, skiprows=1), None, None)
    check_file(dunlin, tmp_path, binary, np.fromfile(binary, "f4")[2:].reshape(8, 2), None, None)


def test_gadgets_initial_conditions_run(dunlin, reference, tmp_path):
    dunlin(tmp_path, "init", "wave", "--size", 4)
    path = reference / "data/gadget2_gassphere_bigendian.dat"
    flags = ["-P", f"InitialConditions:file_name:{path}", "-P", "InitialConditions:periodic:0"]
    dunlin(tmp_path, "run", "wave.yml", "--steps", 2, *flags)
    with h5py.File(tmp_path / "wave_0000.hdf5") as f:
        np.testing.assert_allclose(f["PartType0/InternalEnergies"][:], np.full(1472, 0.05), 1e-6)
        np.testing.assert_allclose(f["PartType0/Masses"][:].sum(), 1, 1e-5)


@pytest.mark.parametrize(
    ("types", "files", "precision"), [(2, 1, "f4"), (6, 1, "f8"), (7, 100, "f4")]
)
def test_gadget_and_arepo_dialects(dunlin, tmp_path, types, files, precision):
    """No high words, masses only in the header, a stretched box and a user block."""
    x = (np.random.default_rng(1).random((3000, 3)) * [2, 1, 1]).astype("f4")
    units = {"UnitLength_in_cm": 3e21, "UnitMass_in_g": 2e43, "UnitVelocity_in_cm_per_s": 1e5}
    for k, part in enumerate(np.array_split(x, files)):
        name = f"s.{k}.hdf5" if files > 1 else "s.hdf5"
        with h5py.File(tmp_path / name, "w", userblock_size=1024) as f:
            dm = np.arange(types) == 1
            f.create_group("Header").attrs.update(
                BoxSize=1.0,
                NumPart_Total=dm * len(x),
                NumPart_ThisFile=dm * len(part),
                MassTable=dm * 0.1,
                NumFilesPerSnapshot=files,
                Time=0.5,
                Redshift=1.0,
            )
            f.create_group("Parameters").attrs.update(units, HubbleParam=0.5)
            f.create_group("Config").attrs["LONG_X"] = {2: 2.0, 6: "2", 7: np.bytes_("2")}[types]
            f["PartType1/Coordinates"] = part.astype(precision)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (64, limits[1]))
    try:
        check_file(dunlin, tmp_path, "s", x, np.full(len(x), 0.1), [2, 1, 1])
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    dunlin(tmp_path, "fof", "s", "-b", 0.8, "-o", "g.hdf5")
    with h5py.File(tmp_path / "g.hdf5") as f:
        assert f["Units"].attrs["Unit length in cgs (U_L)"] == 6e21
        assert f["Header"].attrs["Scale-factor"] == 0.5
        assert f["Groups/Centres"].attrs["a-scale exponent"] == 1
