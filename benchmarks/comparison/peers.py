"""N4 + Atropos and SAMSEG, each in a process of its own. A head is run once for each."""

import functools
import itertools
import subprocess
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.processing import resample_from_to

from .heads import BRAIN, dice, read
from .processes import CORES, measure

#: FreeSurfer's labels for GM, WM and CSF. Pallidum, brainstem, ventral diencephalon and
#: hypointensities count as WM.
_FREESURFER = {
    1: (3, 8, 10, 11, 12, 17, 18, 26, 42, 47, 49, 50, 51, 53, 54, 58, 80),
    2: (2, 7, 13, 16, 28, 41, 46, 52, 60, 77, 85),
    3: (4, 5, 14, 15, 24, 30, 31, 43, 44, 62, 63, 72),
}


class Peers:
    """``runs`` maps each installed peer's name to a function from a head to (labels, cost)."""

    def __init__(self, scratch, ants_python, samseg):
        self._scratch, self._ants_python, self.samseg = scratch, ants_python, samseg
        self.runs = {}
        probe = [ants_python, "-c", "import ants"]
        if ants_python and subprocess.run(probe, capture_output=True).returncode == 0:
            self.runs["N4 + Atropos"] = functools.cache(self._run_atropos)
        elif ants_python:
            print("antspyx is not installed, so N4 + Atropos is left out.")
        if samseg:
            self.runs["SAMSEG"] = functools.cache(self._run_samseg)

    def _run_atropos(self, head):
        """Its classes have no names, so they get the order that scores best."""
        out, script = self._scratch / "atropos.nii.gz", Path(__file__).with_name("atropos.py")
        cost = measure(self._ants_python, script, head.reference(), out, *head.echoes.values())
        found, truth = read(out).astype(int), read(head.reference())
        orders = (np.uint8([0, *order])[found] for order in itertools.permutations(BRAIN))
        return max(orders, key=lambda labels: sum(dice(labels, truth))), cost

    def time_samseg(self, files, out):
        options = ("-o", out, "--threads", CORES, "--pallidum-separate")
        return measure(self.samseg, "-i", *files, *options)

    def _run_samseg(self, head):
        out = self._scratch / f"samseg-{head.name}"
        cost = self.time_samseg(head.echoes.values(), out)
        found = resample_from_to(nib.load(out / "seg.mgz"), nib.load(head.reference()), order=0)
        values = np.asarray(found.dataobj)
        return sum(label * np.isin(values, own) for label, own in _FREESURFER.items()), cost
