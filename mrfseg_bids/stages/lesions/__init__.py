"""The table of lesions: their count, places and change. docs/outputs.md defines them."""

from collections.abc import Iterator, Sequence
from functools import partial

from ...core.contrasts import shows_lesions
from ...core.measures import Measure, Sidecar, quality_figure
from ...core.tissues import LESION, SMALLEST_ML
from ..declaration import Output, Stage

#: Each lesion has one place, by what it touches.
PLACES = ("periventricular", "juxtacortical", "infratentorial", "deep")
#: A lesion touches what lies this many mm from it: past its own rim, which can look like GM.
TOUCH_MM = 2.0
#: The periventricular share goes by voxel instead: within this distance of a lateral ventricle.
PERIVENTRICULAR_MM = 10.0

TABLE = Output(
    "lesion_table",
    "lesions.tsv",
    "table of each lesion's volume, centre and place",
    bidsignore=("*_lesions.*",),
)
CHANGE = Output(
    "lesion_change",
    "seg-lesionchange_dseg.nii.gz",
    "each lesion's status since the visit before: 1 new, 2 enlarging, 3 stable, 4 shrinking, "
    "5 resolved",
    since_before=True,
)
CHANGE_TABLE = Output(
    "lesion_change_table",
    "seg-lesionchange_dseg.tsv",
    "table of the lesions' statuses and their volumes in ml",
    since_before=True,
)

_figure = partial(quality_figure, "Lesions")
#: Reads the rows of a sidecar's table: None if no lesions were looked for, or before release 0.3.0.
lesion_rows = _figure("Rows")


def _columns(records: Sequence[Sidecar]) -> Iterator[Measure]:
    meaning = "Sum of the map of abnormal signal, label 7"
    yield Measure("lesion_ml", "Lesions", meaning, lambda r: r.ml(LESION), units="ml")
    meaning = f"Connected parts of label 7 of at least {SMALLEST_ML:g} ml"
    yield Measure("lesion_count", "Lesion count", meaning, _figure("Count"), ".0f")
    for name, title, where in (
        ("Periventricular", "near", f"within {PERIVENTRICULAR_MM:g} mm of a lateral ventricle"),
        ("Deep", "far from", "that lie farther from the lateral ventricles"),
    ):
        # The titles avoid the names of the places, which go by lesion and not by voxel.
        column, meaning = f"lesion_{name.lower()}_share", f"Share of the lesions' voxels {where}"
        yield Measure(column, f"Share {title} ventricles", meaning, _figure(f"{name}Share"), ".2f")
    for place in PLACES:
        column, title, what = f"lesion_{place}", place.capitalize(), f"of the {place} lesions"
        count, ml = _figure("Places", place, "Count"), _figure("Places", place, "Volume")
        yield Measure(f"{column}_count", f"{title} count", f"Number {what}", count, ".0f")
        meaning = f"Volume of the whole voxels {what}, which can exceed lesion_ml"
        yield Measure(f"{column}_ml", title, meaning, ml, ".2f", "ml", shown=False)


def _methods(record: Sidecar) -> Iterator[str]:
    if not (figures := record.quality.get("Lesions")):
        return
    if record.lesion_mask:
        yield (
            "Lesions were taken from a mask supplied beforehand, and were left out of the "
            "estimates of the tissue intensities, the bias field and the atlas's warp."
        )
    elif record.fit_parameters.get("network"):
        yield (
            "Tissue of abnormal signal was classed as lesion by that network and its intensities."
            + ("" if shows_lesions(record.contrasts) else " A T1w alone shows only a part of it.")
        )
    elif record.parameters.get("lesions") and shows_lesions(record.contrasts):  # before 0.4
        yield (
            "Tissue of abnormal signal was classed as lesion by its intensities, its place and "
            "its surroundings."
        )
    yield f"Lesions were counted as 26-connected components of at least {SMALLEST_ML:g} ml."
    if figures.get("Places"):
        yield (
            "Each was classed as infratentorial if most of it lay in the atlas's cerebellum or "
            f"brainstem, else as periventricular if it came within about {TOUCH_MM:g} mm of a "
            "lateral ventricle, else as juxtacortical if it came as near to the cortex, and else "
            "as deep."
        )
    if figures["DeepShare"] is not None:
        yield (
            "The periventricular share was measured by voxel, as the share of lesion voxels within "
            f"{PERIVENTRICULAR_MM:g} mm of a lateral ventricle, and the deep share as the rest."
        )
    if "Compared" in figures:
        # A first visit does not know whether the later ones could be compared with it.
        start = "Lesion" if figures["Compared"] else "Where visits had a contrast in common, lesion"
        yield (
            f"{start} change was decided from the difference of the aligned, intensity-matched "
            "images, and each lesion was classed as new, enlarging, stable, shrinking or resolved."
        )


STAGE = Stage(
    name="lesions",
    always=True,
    run=f"{__name__}.run:run",
    outputs=(TABLE, CHANGE, CHANGE_TABLE),
    columns=_columns,
    methods=_methods,
    needs_lesions=True,
)
