"""Label maps, point tables and class names."""

import nibabel as nib
import numpy as np
import pytest

from mrfseg_bids.core.tissues import CSF, GM, NB, WM, Tissue
from mrfseg_bids.errors import InputError, UsageError
from mrfseg_bids.images import Grid
from mrfseg_bids.training.labels import UNLABELLED, read_labels
from mrfseg_bids.training.legend import Legend

#: Flipped and permuted, so that the file's axes are not those in memory.
AFFINE = np.array([[0, -1.5, 0, 10], [2, 0, 0, -4], [0, 0, 3, 0.25], [0, 0, 0, 1]])
GRID = Grid.from_affine((4, 5, 6), AFFINE)
POINTS = {(0, 1, 2): 1, (3, 4, 5): 2, (1, 0, 0): 3}
PLAIN = "i,j,k,label\n0,1,2,1\n3,4,5,2\n1,0,0,3\n"


def painted(path, *declarations):
    labels, tissues = read_labels(path, GRID, Legend(declarations))
    stored = GRID.to_stored(labels)
    return {tuple(v): stored[*v] for v in np.argwhere(stored != UNLABELLED).tolist()}, tissues


def write_map(path, points, dtype=np.int16):
    values = np.zeros(GRID.stored_shape, dtype=dtype)
    for voxel, value in points.items():
        values[voxel] = value
    nib.save(nib.Nifti1Image(values, AFFINE), path)
    return path


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8"),
        (PLAIN.replace("\n", "\r\n"), "utf-8-sig"),
        (PLAIN.replace(",", "\t").upper(), "utf-16"),
        (PLAIN.replace(",", "   "), "ascii"),
        ("sep=;\nMüller's points\n\n" + PLAIN.replace(",", " ; ") + ";;;\n# end", "latin-1"),
        ('Tissue,note,K,J,I\ngrey matter,"a, b",2,1,0\nwm,,5,4,3.0\nCSF,,0,0,1', "utf-8"),
        ("X (mm);Y (mm);Z (mm);Class\n8,5;-4;6,25;1\n4;2;15,25;2,0\n10;-2;0,25;csf", "utf-16"),
        ('x,y,z,label\n"8,5",\N{MINUS SIGN}4,6.9,1\n4,2,15,2\n10,-2,0,3\n10,-2,0,3', "utf-8"),
    ],
)
def test_tables_in_any_dialect_give_the_same_points(tmp_path, text, encoding):
    (tmp_path / "points.csv").write_bytes(text.encode(encoding))
    assert painted(tmp_path / "points.csv") == (POINTS, [GM, WM, CSF])


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "needs a header"),
        ("0,1,2,1\n", "needs a header"),
        ("i,j,k,label\n", "labels no voxel"),
        (PLAIN + "4,0,0,1", "line 5: the point lies outside"),
        (PLAIN + "-1,0,0,1", "line 5: the point lies outside"),
        (PLAIN + "0,0,x,1", "line 5: 'x' is not a number"),
        (PLAIN + "#N/A,0,0,1", "line 5: '#N/A' is not a number"),
        (PLAIN + "0,0,0.5,1", "line 5: '0.5' is not a whole number"),
        (PLAIN + "0,0,0", "line 5: the label is missing"),
        (PLAIN + "0,0,0,GN", "line 5: 'GN' is none of"),
        (PLAIN + "0,1,2,WM", "line 5: an earlier line"),
        (PLAIN + "0,5,1,2,1", "line 5 has more columns"),
    ],
)
def test_a_bad_table_is_refused_with_the_line(tmp_path, text, reason):
    (tmp_path / "points.csv").write_text(text)
    with pytest.raises(InputError, match=f"points.csv.*{reason}"):
        painted(tmp_path / "points.csv")


def test_a_label_map_forgives_rounding_but_not_fractions(tmp_path):
    nearly = {voxel: value - 2e-5 for voxel, value in POINTS.items()}
    assert painted(write_map(tmp_path / "a.nii.gz", nearly, np.float32))[0] == POINTS
    with pytest.raises(InputError, match="not whole numbers"):
        painted(write_map(tmp_path / "b.nii", {(0, 0, 0): 0.4}, np.float32))


@pytest.mark.parametrize(
    ("name", "kind"), [("a.mgh", nib.MGHImage), ("a.MGZ", nib.MGHImage), ("a.img", nib.Nifti1Pair)]
)
def test_a_label_map_in_another_format(tmp_path, name, kind):
    values = np.asarray(nib.load(write_map(tmp_path / "a.nii", POINTS)).dataobj)
    kind(values, AFFINE).to_filename(tmp_path / name)
    assert painted(tmp_path / name) == (POINTS, [GM, WM, CSF])


def test_declared_values_are_translated_and_others_become_extra_classes(tmp_path):
    path = write_map(tmp_path / "a.nii", {(0, 0, n): v for n, v in enumerate((1, 4, 8, 9))})
    points, tissues = painted(path, "1=csf", "4=scalp", "8=Tumor core")
    assert list(points.values()) == [3, 6, 8, 9]
    assert tissues == [
        CSF,
        NB,
        Tissue(8, "Tumorcore", "Tumor core"),
        Tissue(9, "Class9", "Class 9"),
    ]


@pytest.mark.parametrize(
    "declarations", [["Edema"], ["0=Edema"], ["2=Edema"], ["300=Edema"], ["8=a/b"], ["8=A", "9=a"]]
)
def test_unusable_declarations_are_refused(declarations):
    with pytest.raises(UsageError, match="--class"):
        Legend(declarations)
