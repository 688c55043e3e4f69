"""A stage for the tests: ``--toy`` masks the thalami in each channel, and counts their voxels."""

from ..core.findings import NOTE, Finding
from ..core.measures import Measure
from ..core.options import Declaration
from .declaration import File, Key, Output, Product, Stage

THALAMI = Output("thalami", "desc-thalami_{contrast}.nii.gz", "the thalami in the {contrast} image")
COUNT = Output("toy_table", "toy.tsv", "the number of their voxels", bidsignore=("*_toy.*",))


def run(context):
    inside = (context.fit.regions.labels == 10) | (context.fit.regions.labels == 49)
    volume, count = context.scan.volume, int(inside.sum())
    sidecar = context.channel_sidecar("Toy.", resampled=False)
    files = [
        File(THALAMI, lambda own=own: (own * inside, 1.0), sidecar, contrast=name)
        for name, own in zip(volume.contrasts, volume.channels, strict=True)
    ]
    return Product(
        [*files, File(COUNT, f"voxels\n{count}\n")],
        {"toy_voxels": count},
        [Finding("toy", NOTE, "The toy has run.")],
    )


STAGE = Stage(
    name="toy",
    option=Declaration("toy", bool, False, "also mask the thalami"),
    needs=("regions",),
    run=f"{__name__}:run",
    outputs=(THALAMI, COUNT),
    keys=(Key("toy_voxels", int, "toy_voxels"),),
    columns=lambda records: [Measure("toy_voxels", "Toy", "Voxels", lambda r: r.toy_voxels)],
    methods=lambda record: ["It was a toy (Toy et al., 2000)."] if record.toy_voxels else [],
    references={"Toy et al., 2000": "A reference to the toy."},
    memory_gb=7,
)
