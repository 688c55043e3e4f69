"""What only the simulator can tell: volumes against true fractions, and what a channel adds."""

from dataclasses import replace

from mrfseg_bids.core.contrasts import CONTRASTS
from mrfseg_bids.core.options import Options
from mrfseg_bids.core.tissues import BRAIN, LESION
from mrfseg_bids.engine.fit import fit
from mrfseg_bids.images.atlas import load_atlas
from mrfseg_bids.simulation.head import simulate_head

from .heads import dice, print_table, slashed
from .processes import CORES

#: Slices in mm, and channels.
CASES = (
    *((mm, "PDw T2w") for mm in (1, 3, 5)),
    *(
        (3, names)
        for names in ("PDw T2w T1w", "PDw T2w FLAIR", "PDw T2w T1w FLAIR", "T1w", "FLAIR")
    ),
)


def _row(mm, names):
    head, contrasts = simulate_head((1, 1, mm), seed=7, contrasts=tuple(CONTRASTS)), names.split()
    channels = head.volume.channels[[list(CONTRASTS).index(name) for name in contrasts]]
    volume = replace(head.volume, channels=channels, contrasts=tuple(contrasts))
    result = fit(volume, load_atlas(), Options(), threads=CORES)
    ml = result.volumes_ml(volume.voxel_ml)
    errors = " / ".join(f"{100 * (ml[t] / head.volume_ml(t) - 1):+.1f}" for t in BRAIN)
    lesions = f"{ml[LESION]:.2f}" if LESION in ml else "n/a"
    return [
        f"{mm} mm",
        ", ".join(contrasts),
        slashed(dice(result.labels, head.labels)),
        errors,
        lesions,
    ]


def report():
    header = ["Slices", "Channels", "Dice", "Error of GM / WM / CSF, %", "Lesions, ml"]
    print_table("A healthy simulated head", header, (_row(*case) for case in CASES))
