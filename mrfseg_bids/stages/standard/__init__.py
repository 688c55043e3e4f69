"""``--output-spaces``: the maps and the channels in standard space, and the warp both ways."""

from collections.abc import Iterator

from ...core.measures import Sidecar
from ...core.options import Declaration
from ...core.spaces import NO_OTHER_SPACE, SPACES, TEMPLATE
from ...core.tissues import BRAIN, GM, LESION, WM
from ..declaration import Output, Stage

PROBSEG = Output(
    "probseg",
    "space-{space}_label-{tissue}_probseg.nii.gz",
    "{tissue} map, in standard space",
    "std_{tissue}",
    tissues=(*BRAIN, LESION),
)
MODULATED = Output(
    "modulated",
    "space-{space}_label-{tissue}_desc-modulated_probseg.nii.gz",
    "{tissue} map that keeps its volume, in standard space",
    "std_{tissue}_modulated",
    tissues=(GM, WM),
)
PREPROC = Output(
    "preproc",
    "space-{space}_desc-preproc_{contrast}.nii.gz",
    "bias-corrected {contrast} image, in standard space",
    "std_{contrast}_preproc",
)
TO_TEMPLATE = Output(
    "anat2std_xfm",
    f"from-{{first}}_to-{TEMPLATE}_mode-image_xfm.nii.gz",
    "displacement field for ANTs, to standard space",
    bidsignore=("*_xfm.nii.gz", "*_xfm.json"),
)
FROM_TEMPLATE = Output(
    "std2anat_xfm",
    f"from-{TEMPLATE}_to-{{first}}_mode-image_xfm.nii.gz",
    "displacement field for ANTs, from standard space",
)


def _methods(record: Sidecar) -> Iterator[str]:
    if record.spaces:
        sizes = " and ".join(str(SPACES[name]) for name in record.spaces)
        yield (
            f"The tissue maps{' of each visit' if record.comparison else ''} were registered "
            f"nonlinearly to the {TEMPLATE} template (Fonov et al., 2011), and resampled with the "
            f"corrected images to voxels of {sizes} mm, without smoothing. The modulated maps of "
            "gray and white matter were multiplied by the Jacobian determinant of the whole "
            "transform, its affine part included."
        )


STAGE = Stage(
    name="standard",
    option=Declaration(
        "output_spaces",
        tuple,
        (),
        "also write the maps and the corrected channels in standard space, and the warp",
        choices=tuple(SPACES),
        advice=f": {NO_OTHER_SPACE}",
    ),
    needs=("warp",),
    run=f"{__name__}.run:run",
    outputs=(PROBSEG, MODULATED, PREPROC, TO_TEMPLATE, FROM_TEMPLATE),
    methods=_methods,
    memory_gb=0.3,  # to resample onto the atlas's grid, whatever the scan's size
    needs_frames=True,
)
