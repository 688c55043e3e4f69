"""``--fill-lesions``: each channel on its own grid, with normal tissue in place of the lesions."""

from collections.abc import Iterator

from ...core.measures import Sidecar
from ...core.options import Declaration
from ..declaration import Output, Stage

FILLED = Output(
    "filled",
    "desc-filled_{contrast}.nii.gz",
    "{contrast} image with its lesions filled, on its own grid",
    "{contrast}_filled",
)


def _methods(record: Sidecar) -> Iterator[str]:
    if record.parameters.get("fill_lesions") and record.quality.get("Lesions"):
        extent = "" if record.lesion_mask else ", with a rim of one voxel and any enclosed core,"
        yield (
            f"In the filled images, which were not bias-corrected, the lesions{extent} were "
            "replaced by the local mean of normal tissue and the texture of nearby white matter."
        )


STAGE = Stage(
    name="filling",
    option=Declaration(
        "fill_lesions",
        bool,
        False,
        "also write each channel with normal tissue in place of its lesions",
        methods=("pv",),
    ),
    run=f"{__name__}.run:run",
    outputs=(FILLED,),
    methods=_methods,
    needs_frames=True,
    needs_lesions=True,
)
