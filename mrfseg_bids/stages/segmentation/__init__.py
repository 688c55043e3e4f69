"""The fit itself, as files: labels, tissue maps, corrected channels, fields and transforms."""

from ...core.tissues import BRAIN, LESION, NB
from ..declaration import Output, Stage

#: What the sidecar of a label map says of the volumes in the map's table.
VOLUME_COLUMN = {
    "volume_ml": {"Description": "Column of the label table: a class's volume.", "Units": "mL"}
}

DSEG = Output(
    "dseg", "dseg.nii.gz", "labels: 0 background, 1 GM, 2 WM, 3 CSF, 6 non-brain, 7 lesion"
)
TABLE = Output(
    "table", "dseg.tsv", "table of the labels, their volumes in ml and colours", "volumes"
)
PROBSEG = Output(
    "probseg",
    "label-{tissue}_probseg.nii.gz",
    "{tissue} map, from 0 to 1",
    "{tissue}",
    tissues=(*BRAIN, NB, LESION),
)
BRAIN_MASK = Output(
    "brain_mask", "desc-brain_mask.nii.gz", "GM, WM, CSF, lesions and any extra class"
)
PREPROC = Output(
    "preproc",
    "desc-preproc_{contrast}.nii.gz",
    "bias-corrected {contrast} image",
    "{contrast}_preproc",
)
BIASFIELD = Output(
    "biasfield",
    "desc-biasfield_{contrast}.nii.gz",
    "bias field of the {contrast} image: corrected = input / field",
    "{contrast}_biasfield",
)
TRANSFORM = Output(
    "transforms",
    "from-{contrast}_to-{first}_mode-image_xfm.txt",
    "ITK transform that aligns the {contrast} image",
    "{contrast}_transform",
    bidsignore=("*_xfm.txt",),
    option="align",
)
VISIT_TRANSFORM = Output(
    "visit_transform",
    "from-{before}_to-{session}_mode-image_xfm.txt",
    "rigid ITK transform that aligns the visit before with this one",
    since_before=True,
)
#: The pipeline writes these two, after all stages. A dataset has one report for each subject.
SIDECAR = Output("provenance", "dseg.json", "JSON with sources, parameters, statistics and quality")
REPORT = Output("report", "report.html", "HTML report", bidsignore=("*.html", "figures"))
#: How a name ends that every result has, and that other programs do not write.
HALLMARK = PROBSEG.pattern.format(tissue=NB.abbreviation)

STAGE = Stage(
    name="segmentation",
    always=True,
    run=f"{__name__}.run:run",
    outputs=(
        DSEG,
        TABLE,
        PROBSEG,
        BRAIN_MASK,
        PREPROC,
        BIASFIELD,
        TRANSFORM,
        VISIT_TRANSFORM,
        SIDECAR,
        REPORT,
    ),
)
