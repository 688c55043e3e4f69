"""``--regions``: the tissues, divided among FreeSurfer's regions."""

from collections.abc import Iterator, Sequence
from functools import partial

from ...core.measures import Measure, Sidecar
from ...core.options import Declaration
from ..declaration import Key, Output, Stage

#: Volumes in ml by name. That of a part which the scan cuts off is None.
Volumes = dict[str, float | None]

LABELS = Output("regions", "desc-aseg_dseg.nii.gz", "labels of the regions, in FreeSurfer's codes")
TABLE = Output(
    "regions_table", "desc-aseg_dseg.tsv", "table of the regions and their volumes in ml"
)


def column_stem(kind: str, name: str) -> str:
    """Return how the group's columns of a region, a lobe or a parcel begin.

    >>> column_stem("region", "Left-Thalamus"), column_stem("parcel", "ctx-lh-cuneus")
    ('region_left_thalamus', 'parcel_lh_cuneus')
    """
    return f"{kind}_" + name.removeprefix("ctx-").lower().replace("-", "_")


def volume_columns(kind: str, records: Sequence[Sidecar], shown: bool = True) -> Iterator[Measure]:
    """Yield a column for each ``"region"``, ``"lobe"`` or ``"parcel"`` that any sidecar has."""

    def volumes(record: Sidecar) -> Volumes:
        return getattr(record, f"{kind}s") or {}

    for name in dict.fromkeys(name for record in records for name in volumes(record)):
        column, meaning = column_stem(kind, name), f"Volume of {name}; n/a if the scan cuts it off"
        value = partial(lambda name, record: volumes(record).get(name), name)
        yield Measure(f"{column}_ml", name, meaning, value, units="ml", shown=shown)


def _methods(record: Sidecar) -> Iterator[str]:
    if record.regions is None:
        return
    atlas = (
        "an atlas of the SynthSeg training label maps (Billot et al., 2023)"
        if record.has_own_structures
        else "a Desikan-Killiany parcellation (Cammoun et al., 2012; Desikan et al., 2006)"
    )
    yield (
        f"The tissues were divided into FreeSurfer's regions by warping {atlas} to the scan. The "
        "deep nuclei were parted by the atlas and their intensities, and the ventricles by a "
        "watershed in the cerebrospinal fluid."
    )
    if record.comparison:
        yield "At all visits, each place then got the region that most of them gave it."


STAGE = Stage(
    name="regions",
    option=Declaration(
        "regions", bool, False, "also divide the brain into regions, with FreeSurfer's codes"
    ),
    needs=("warp",),
    prepare=f"{__name__}.run:prepare",
    run=f"{__name__}.run:run",
    outputs=(LABELS, TABLE),
    keys=(Key("regions", Volumes, "regions_ml"),),
    columns=partial(volume_columns, "region"),
    methods=_methods,
    references={
        "Billot et al., 2023": "Billot B, et al. (2023). SynthSeg: Segmentation of brain MRI scans "
        "of any contrast and resolution without retraining. Medical Image Analysis 86:102789.",
    },
)
