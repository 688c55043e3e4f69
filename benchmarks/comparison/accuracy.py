"""The default command's labels and field against the references."""

import json

import numpy as np

from .heads import BRAIN, dice, print_table, read, slashed
from .processes import measure, participant


def _lesion_ml(head, out):
    sidecar = head.file(out, "dseg").with_suffix("").with_suffix(".json")
    return f"{json.loads(sidecar.read_text())['Volumes']['L']:.2f}"


def _field_correlations(head, out):
    if not head.reference("desc-biasfield_PDw").exists():
        return ""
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
        scores = (slashed(dice(own, read(head.reference()))) for own in found)
        rows.append([head.name, *scores, _lesion_ml(head, out), _field_correlations(head, out)])
    header = ["Head", "mrfseg", *peers.runs, "Lesions, ml", "Field, PD / T2"]
    print_table("Dice: GM / WM / CSF / brain", header, rows)
