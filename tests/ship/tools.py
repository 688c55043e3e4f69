import os
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent
COMPILING = "Compiling kernels"


def run(*command, code=0, env=None, timeout=900, **options):
    """Run a command with this environment's scripts on the PATH, and check its exit code."""
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"} | (env or {})
    done = subprocess.run(
        [str(word) for word in command],
        env=environment,
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )
    assert done.returncode == code, f"{done.args}: {done.returncode}\n{done.stdout}\n{done.stderr}"
    return done


def labels(out, subject=None):
    path = out / (f"sub-{subject}/anat/sub-{subject}_dseg.nii.gz" if subject else "dseg.nii.gz")
    return np.asarray(nib.load(path).dataobj)
