"""From a history that is made by hand to the table, the label image and the group's counts."""

import csv
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from nibabel.affines import apply_affine
from report.folders import add_series
from tools import read_json, write_json

from mrfseg_bids.core.comparison import FollowedLesion
from mrfseg_bids.core.tissues import LESION
from mrfseg_bids.derivatives.provenance import read_provenance
from mrfseg_bids.engine.types import FULL, History
from mrfseg_bids.errors import InputError
from mrfseg_bids.images import Loaded
from mrfseg_bids.inputs.times import Time
from mrfseg_bids.report.group.page import write_group
from mrfseg_bids.report.subject.page import write_subject_report
from mrfseg_bids.stages.context import Context
from mrfseg_bids.stages.lesions.run import run
from mrfseg_bids.stages.registry import RunOptions
from mrfseg_bids.tables.records import read_subjects

NAMES = ["sub-01_ses-1", "sub-01_ses-2"]
#: Voxels of 0.027 ml, an id, a status and a change, in an order that is not the table's.
LESIONS = [
    (np.s_[30:32, 30, 20], 9, "new", 0.05),
    (np.s_[20:22, 40:42, 20:22], 1, "enlarging", 0.1004),
    (np.s_[24:27, 40, 20], 1, "stable", -0.0001),
    (np.s_[30:34, 50, 30], 2, "shrinking", -0.2),
    (np.s_[40, 30, 30], 3, None, None),
    (np.s_[10:15, 20, 40], 4, "enlarging", 0.07),
    (np.s_[0:0], 6, "resolved", -0.02),  # it lay between this visit's slices
    (np.s_[31:34, 30, 20], 5, "resolved", -0.3),  # its first voxel is now the new lesion's
]


def product(truth, lesions=LESIONS, *, followed=True, compared=True):
    volume, fit = truth
    labels, history, places = fit.labels.copy(), [], [np.empty((3, 0), np.intp)]
    for where, name, status, change in lesions:
        mask = np.zeros(volume.shape, bool)
        mask[where] = True
        if status == "resolved" and not compared:
            continue
        labels[mask & (status != "resolved")] = LESION.label
        places.append(voxels := np.argwhere(mask).T)
        centre = apply_affine(volume.affine, voxels.mean(axis=1)) if mask.any() else np.ones(3)
        ml = 0.0 if status == "resolved" else mask.sum() * volume.voxel_ml
        history.append(FollowedLesion(name, centre.tolist(), ml, *(status, change) * compared))
    numbers = np.repeat(np.arange(len(history)), [voxels.shape[1] for voxels in places[1:]])
    fit = replace(
        fit,
        labels=labels,
        maps=fit.maps | {LESION: np.uint8(FULL) * (labels == LESION.label)},
        history=History(history, np.hstack(places), numbers, compared) if followed else None,
    )
    return run(Context(Loaded(volume, None, (), "", ()), fit, RunOptions()))


def cells(file, *columns):
    rows = csv.DictReader(file.content.splitlines(), delimiter="\t")
    return [" ".join(row[column] for column in columns) for row in rows]


def test_each_row_has_its_own_history_and_the_resolved_come_last(truth):
    made = product(truth)
    table = made.files[0]
    assert cells(table, "index", "volume_ml", "lesion_id", "status", "change_ml") == [
        "1 0.216 1 enlarging 0.100",
        "2 0.135 4 enlarging 0.070",
        "3 0.108 2 shrinking -0.200",
        "4 0.081 1 stable 0.000",
        "5 0.054 9 new 0.050",
        "6 0.027 3 n/a n/a",
        "7 0.000 5 resolved -0.300",
        "8 0.000 6 resolved -0.020",
    ]
    place = " ".join(map(str, apply_affine(truth[0].affine, (32, 30, 20)).round(1)))
    assert cells(table, "x", "y", "z", "mean_probability")[6] == f"{place} n/a"
    assert table.content.partition("\n")[0].split("\t") == list(table.sidecar)[1:]
    assert made.quality["Lesions"]["Count"] == len(made.quality["Lesions"]["Rows"]) == 6


def test_the_history_only_adds_columns_and_rows(truth):
    [alone], followed = product(truth, followed=False).files, product(truth).files[0]
    lines = [line.rsplit("\t", 3)[0] for line in followed.content.splitlines()]
    assert alone.content.splitlines() == lines[:7]
    assert "status" not in alone.sidecar


def test_a_visit_that_is_not_compared_has_only_identities(truth):
    [table] = product(truth, compared=False).files
    assert cells(table, "lesion_id", "status", "change_ml") == [f"{n} n/a n/a" for n in "142193"]


def test_the_image_has_each_status_where_its_table_says(truth):
    _, image, table = product(truth).files
    expected = np.zeros(truth[0].shape, np.uint8)
    for (where, *_), label in zip(LESIONS[::-1], (5, 5, 2, 0, 4, 3, 2, 1), strict=True):
        expected[where] = label
    np.testing.assert_array_equal(image.content()[0], expected)
    assert cells(table, "index", "name", "volume_ml") == [
        "1 new 0.054",
        "2 enlarging 0.351",
        "3 stable 0.081",
        "4 shrinking 0.108",
        "5 resolved 0.054",
    ]


def stored(out, made):
    """Store a series whose later visit has these lesions, and return that visit's sidecar."""
    figures = made.quality["Lesions"] | {"Volume": 10.0}  # the ml that add_series gives its class
    add_series(out, NAMES, {NAMES[1]: {"Lesions": figures}})
    return out / "sub-01/ses-2/anat/sub-01_ses-2_dseg.json"


def counts(out, **options):
    write_group(out, **options)
    return pd.read_csv(out / "group_change.tsv", sep="\t").filter(like="_lesion_").iloc[0]


def test_the_groups_counts_are_those_of_the_rows(truth, out):
    stored(out, product(truth))
    assert counts(out).to_dict() == {
        "new_lesion_count": 1,
        "new_lesion_ml": 0.054,
        "enlarging_lesion_count": 2,
        "enlarging_lesion_ml": 0.351,
        "enlarging_lesion_change_ml": 0.17,
        "stable_lesion_count": 1,
        "stable_lesion_ml": 0.081,
        "shrinking_lesion_count": 1,
        "shrinking_lesion_ml": 0.108,
        "shrinking_lesion_change_ml": -0.2,
        "resolved_lesion_count": 2,
        "resolved_lesion_ml": 0.32,
    }
    subject = write_subject_report(out, "01").read_text()
    for page in (subject, (out / "group_report.html").read_text()):
        plain = page.replace('<br><span class="muted">', "; ").replace("</span>", "")
        assert ">1 new, 2 enlarging; 1 stable; 1 shrinking, 2 resolved<" in plain
    assert subject.count("Lesion change was decided from the difference") == 1


def test_the_group_level_keeps_the_counts_and_not_the_rows(truth, out):
    stored(out, product(truth))
    whole, light = (read_subjects(out, ["sub-01"], light=light)[0][1] for light in (False, True))
    assert light.tallies == whole.tallies
    assert light.sidecar.quality["Lesions"].keys().isdisjoint({"Rows", "Resolved"})
    assert light.sidecar.comparison.new_lesions == []


def test_a_head_without_lesions_counts_none(truth, out):
    stored(out, made := product(truth, []))
    assert not made.files[1].content()[0].any()
    assert (counts(out) == 0).all()


def test_what_was_not_looked_for_is_not_counted(truth, out):
    stored(out, product(truth))
    assert counts(out, times=lambda: {NAMES[0]: Time(1, 0), NAMES[1]: Time(0, 0)}).isna().all()
    stored(out, product(truth, compared=False))
    assert counts(out).isna().all()


def test_an_earlier_release_has_only_its_new_lesions(truth, out):
    stored(out, product(truth, followed=False))
    assert counts(out).dropna().to_dict() == {"new_lesion_count": 1, "new_lesion_ml": 0.5}
    page = write_subject_report(out, "01").read_text()
    assert ">1 new</td>" in page and "change was decided" not in page


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda own: own["Rows"][0].update(Status="grown"), "Status"),
        (lambda own: own["Rows"][0].update(Change="much"), "Change"),
        (lambda own: own["Rows"][0].update(Change=None), "only one of Status and Change"),
        (lambda own: own["Rows"][0].update(Status="resolved"), "is resolved"),
        (lambda own: own["Rows"][0].pop("Id"), "Id"),
        (lambda own: own["Resolved"][0].update(Volume=1), "still there"),
        (lambda own: own.update(Compared=False), "Compared is false"),
        (lambda own: own.update(Rows=None), "Rows"),
        (lambda own: own.pop("Compared"), "Compared"),
        (lambda own: own.pop("Resolved"), "Resolved"),
    ],
)
def test_a_damaged_history_is_named(truth, out, harm, cause):
    content = read_json(path := stored(out, product(truth)))
    harm(content["Quality"]["Lesions"])
    with pytest.raises(InputError, match=rf"ses-2_dseg\.json .*{cause}"):
        read_provenance(write_json(path, content))
