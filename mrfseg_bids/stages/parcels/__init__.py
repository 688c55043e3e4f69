"""``--parcels``: the cerebral cortex, divided among the Desikan-Killiany gyri and their lobes."""

from collections.abc import Iterator, Sequence

from ...core.measures import Measure, Sidecar
from ...core.options import Declaration
from ..declaration import Key, Output, Stage
from ..regions import Volumes, volume_columns

TERMS = "That parcellation is for research only: its terms forbid clinical use."
LABELS = Output(
    "parcels", "seg-aparc_dseg.nii.gz", "labels of the cortex's gyri, in FreeSurfer's codes"
)
TABLE = Output(
    "parcels_table", "seg-aparc_dseg.tsv", "table of the gyri and lobes, and their volumes in ml"
)


def _columns(records: Sequence[Sidecar]) -> list[Measure]:
    """Return the columns of the lobes and of the parcels, which are too many for a report."""
    return [*volume_columns("lobe", records), *volume_columns("parcel", records, shown=False)]


def _methods(record: Sidecar) -> Iterator[str]:
    if record.parcels is not None:
        yield (
            "The cortex was divided among the 34 gyri of each side of a Desikan-Killiany "
            "parcellation (Cammoun et al., 2012; Desikan et al., 2006), whose borders follow the "
            f"warped atlas and not the subject's own sulci. {TERMS}"
        )


STAGE = Stage(
    name="parcels",
    option=Declaration(
        "parcels",
        bool,
        False,
        "also divide the cortex into the Desikan-Killiany gyri, whose atlas is for research only "
        "and not for clinical use; this includes the regions",
    ),
    needs=("warp", "regions"),
    run=f"{__name__}.run:run",
    outputs=(LABELS, TABLE),
    keys=(Key("parcels", Volumes, "parcels_ml"), Key("lobes", Volumes, "lobes_ml")),
    columns=_columns,
    methods=_methods,
    references={
        "Cammoun et al., 2012": "Cammoun L, et al. (2012). Mapping the human connectome at "
        "multiple scales with diffusion spectrum MRI. Journal of Neuroscience Methods 203:386-397.",
        "Desikan et al., 2006": "Desikan RS, et al. (2006). An automated labeling system for "
        "subdividing the human cerebral cortex on MRI scans into gyral based regions of interest. "
        "NeuroImage 31:968-980.",
    },
)
