"""The files of simulation codes, with the units and boxes in their headers."""

import h5py
import numpy as np
import pytest
from counterparts import BOX, assert_same, run, warnings_of

import dmcl

pytestmark = pytest.mark.filterwarnings("ignore::dmcl.DmclWarning")

POSITIONS, H, MPC = BOX[list("xyz")].to_numpy(), 0.68, 3.08567758e24


def subfind(path, rows=slice(None), settings="Header"):
    with h5py.File(path, "w") as file:
        file.create_group("Header").attrs.update(BoxSize=20_000.0, HubbleParam=H)
        if settings:
            file.require_group(settings).attrs["UnitLength_in_cm"] = 3.085678e21
        groups, subhaloes = file.create_group("Group"), file.create_group("Subhalo")
        if len(POSITIONS[rows]):
            groups.update(GroupPos=POSITIONS[:9], GroupNsubs=np.ones(9))
            subhaloes.update(SubhaloPos=POSITIONS[rows] * 1000, id=BOX["id"][rows])


def swift(path, redshift=None):
    """With a redshift, the positions are physical, as SOAP may have them."""
    with h5py.File(path, "w") as file:
        file.create_group("Header").attrs.update(BoxSize=np.full(3, 20 / H), Redshift=[redshift or 0])
        file.create_group("Cosmology").attrs["h"] = [H]
        file.create_group("Units").attrs["Unit length in cgs (U_L)"] = [MPC]
        file.update({"Haloes/HaloCentre": POSITIONS / H / (1 + (redshift or 0)), "Haloes/id": BOX["id"]})
        file["Haloes/HaloCentre"].attrs.update(
            {
                "Conversion factor to CGS (not including cosmological corrections)": [MPC],
                "h-scale exponent": [0.0],
                "a-scale exponent": [0.0 if redshift else 1.0],
            }
        )


def chunks(path):
    path.mkdir()
    for number, rows in enumerate([slice(0), slice(60), slice(0), slice(60, None)]):
        subfind(path / f"tab.{number}.hdf5", rows)


def halo_list(header, columns, factor=1, separator=" "):
    table = BOX.assign(**{axis: BOX[axis] * factor for axis in "xyz"}, other=-1)[columns.split()]
    return lambda path: path.write_text(header + table.to_csv(sep=separator, index=False, header=False))


ROCKSTAR = """\
#ID DescID X Y Z
#a = 1.000000
#Om = 0.3; Ol = 0.7; h = 0.68
#Box size: 20.000000 Mpc/h
#Np is an internal quantity.
"""
TREES = """\
#scale(0) id(1) x(2) y(3) z(4)
#Omega_M = 0.3; Omega_L = 0.7; h0 = 0.68
#Full box size = 20.000000 Mpc/h
#ID: of the halo
"""
WITH_A_BOX = {
    "Subfind": subfind,
    "Gadget-4": lambda path: subfind(path, settings="Parameters"),
    "Illustris": lambda path: subfind(path, settings=None),
    "empty chunks": chunks,
    "SWIFT": swift,
    "SWIFT, physical": lambda path: swift(path, 1.5),
    "Rockstar": halo_list(ROCKSTAR, "id other x y z"),
    "Consistent Trees": halo_list(TREES, "other id x y z"),
}


@pytest.mark.parametrize("name", WITH_A_BOX)
def test_a_header_gives_the_units_and_the_box(cli, tmp_path, name):
    WITH_A_BOX[name](tmp_path / "file")
    assert_same(run("file"))
    assert not warnings_of(run("file", box=20))
    assert "header gives a periodic box of 20 Mpc/h" in cli("run", "file").err


def test_a_given_box_is_checked_against_the_header(tmp_path):
    swift(path := tmp_path / "file")
    in_own_unit = run(path, box=20 / H)
    assert "the size in Mpc" in warnings_of(in_own_unit)
    assert_same(in_own_unit)
    assert_same(run(path, length_unit="Mpc", little_h=H))
    assert "but --box 21 is used" in warnings_of(run(path, box=21))
    assert_same(run(path, box="open"), run(BOX))


def test_ahf_is_in_kpc(tmp_path):
    halo_list("#ID(1)\thostHalo(2)\tXc(3)\tYc(4)\tZc(5)\t\n", "id other x y z", 1000, "\t")(
        tmp_path / "a.AHF_halos"
    )
    assert_same(run(tmp_path, box=20))


def test_an_empty_list_is_an_empty_catalogue_and_trees_are_refused(tmp_path):
    (tmp_path / "out.list").write_text(ROCKSTAR)
    assert run(tmp_path / "out.list").summary["galaxies"] == 0
    halo_list(TREES + "1\n#tree 100\n", "other id x y z")(tmp_path / "tree.dat")
    with pytest.raises(dmcl.DmclError, match="every snapshot"):
        run(tmp_path / "tree.dat")


def test_a_group_for_each_core_is_one_table(tmp_path):
    with h5py.File(path := tmp_path / "model.hdf5", "w") as file:
        for core, rows in zip((2, 9, 10), np.array_split(np.arange(len(BOX)), 3), strict=True):
            for snapshot, shift in ((62, 1), (63, 0)):
                columns = {f"Pos{axis}": BOX[axis][rows] + shift for axis in "xyz"} | {"id": BOX["id"][rows]}
                file.create_group(f"Core_{core}/Snap_{snapshot}").update(
                    columns | {"particles": np.ones(400)}
                )
    with pytest.raises(dmcl.DmclError, match=r"--table: Core_\*/Snap_62, Core_\*/Snap_63"):
        run(path)
    with h5py.File(path):  # which the user may have open
        for table in ("Snap_63", "Core_*/Snap_63"):
            assert_same(run(path, box=20, table=table))


def test_some_of_subfinds_chunks_are_not_taken_for_the_box(tmp_path):
    chunks(tmp_path / "all")
    for path in (tmp_path / "all").iterdir():
        with h5py.File(path, "a") as file:
            file["Header"].attrs.update(NumFiles=4, Nsubgroups_Total=150)
    assert not warnings_of(run(tmp_path / "all"))
    with pytest.raises(dmcl.DmclError, match="1 of 4 files with 60 of 150 rows"):
        run(tmp_path / "all" / "tab.1.hdf5")
    assert "60 of 150 rows" in warnings_of(run(tmp_path / "all" / "tab.1.hdf5", box="open"))
    with h5py.File(tmp_path / "all" / "tab.1.hdf5", "a") as file:
        file["Header"].attrs["NumFiles"] = 1
    assert "60 of 150 rows" in warnings_of(run(tmp_path / "all" / "tab.1.hdf5"))


@pytest.mark.parametrize("has_attributes", [False, True])
@pytest.mark.parametrize(
    ("hubble_param", "hubble", "length"),
    [(1.0, 100 * H, MPC), (1.0, H / 10, MPC / 1000), (H, 100.0, MPC), (H, 0.1, MPC / 1000)],
)
def test_gadget_4_may_put_h_in_its_hubble_constant(tmp_path, hubble_param, hubble, length, has_attributes):
    scale = MPC / length * hubble_param / H
    with h5py.File(tmp_path / "t.hdf5", "w") as file:
        file.create_group("Header").attrs["BoxSize"] = 20 * scale
        file.create_group("Parameters").attrs.update(
            HubbleParam=hubble_param, Hubble=hubble, UnitLength_in_cm=length, UnitVelocity_in_cm_per_s=1e5
        )
        file.create_group("Subhalo").update(SubhaloPos=POSITIONS * scale, id=BOX["id"])
        if has_attributes:
            file["Subhalo/SubhaloPos"].attrs.update(to_cgs=length, h_scaling=-1.0, a_scaling=1.0)
    result = run(tmp_path / "t.hdf5")
    assert result.summary["parameters"]["box"] == pytest.approx(20)
    assert_same(result)


def test_soap_marks_a_physical_length_by_an_attribute(tmp_path):
    swift(tmp_path / "t.hdf5", 1.5)
    with h5py.File(tmp_path / "t.hdf5", "a") as file:
        file["Haloes/HaloCentre"].attrs.update({"a-scale exponent": [1.0], "Value stored as physical": [1]})
    assert_same(run(tmp_path / "t.hdf5"))


def test_ahf_under_mpi_has_its_header_in_the_first_file_only(tmp_path):
    table = BOX.assign(host=0, **{axis: BOX[axis] * 1000 for axis in "xyz"})[["id", "host", *"xyz"]]
    for number, piece in enumerate([table[:50], table[50:51], table[51:]]):
        header = "#ID(1)\thostHalo(2)\tXc(3)\tYc(4)\tZc(5)\n" * (number == 0)
        path = tmp_path / f"run.000{number}.z0.000.AHF_halos"
        path.write_text(header + piece.to_csv(sep="\t", index=False, header=False))
    assert_same(run(tmp_path, box=20))
