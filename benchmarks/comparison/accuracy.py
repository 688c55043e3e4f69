"""The default command's labels, volumes and field against the references."""

import numpy as np

from .heads import BRAIN, dice, print_table, read, slashed
from .processes import measure, participant


def _volume_error(head, out, tissue, label):
    """Against the true fractions if the dataset has them, and else against the labels."""
    ending = f"label-{tissue}_probseg"
    exact = head.reference(ending).exists()
    truth = read(head.reference(ending)) if exact else read(head.reference()) == label
    error = read(head.file(out, ending)).sum(dtype=float) / truth.sum(dtype=float) - 1
    return f"{100 * error:+.1f} %" + ("" if exact else " (labels)")


def _field_correlations(head, out):
    brain = np.isin(read(head.reference()), BRAIN)
    truth = read(head.reference("desc-biasfield_PDw"))[brain]
    fields = (read(head.file(out, f"desc-biasfield_{contrast}")) for contrast in head.echoes)
    return slashed(np.corrcoef(field[brain], truth)[0, 1] for field in fields)


def report(heads, peers, scratch):
    out = scratch / "accuracy"
    measure(*participant(heads[0].dataset, out, *(head.name for head in heads)))
    rows = []
    for head in heads:
        found = [read(head.file(out, "dseg")), *(run(head)[0] for run in peers.runs.values())]
        rows.append([head.name, *(slashed(dice(own, read(head.reference()))) for own in found)])
    print_table("Dice: GM / WM / CSF / brain", ["Head", "mrfseg", *peers.runs], rows)

    rows = [
        [
            head.name,
            _volume_error(head, out, "GM", 1),
            _volume_error(head, out, "WM", 2),
            _field_correlations(head, out),
        ]
        for head in heads
        if head.reference("desc-biasfield_PDw").exists()
    ]
    header = ["Head", "GM volume", "WM volume", "Field's correlation, PD / T2"]
    print_table("Simulated heads", header, rows)
