# %% [markdown]
# # mrfseg in a notebook
#
# This file is a script and a notebook: VS Code, Spyder and Jupyter with jupytext run it cell by
# cell. It needs no data of your own, and writes only to a temporary folder.
#
# First, simulate two patients who have 15 ml of lesions each.

# %%
import subprocess
import tempfile
from pathlib import Path

import nibabel as nib
import pandas

from mrfseg_bids import segment

folder = Path(tempfile.mkdtemp(prefix="tutorial_"))
flags = ["--subjects", "2", "--plaques", "15", "--voxel-size", "2", "2", "3"]
subprocess.run(["mrfseg-simulate", folder / "bids", *flags], check=True)


def scan(subject, contrast):
    return folder / "bids" / subject / "anat" / f"{subject}_{contrast}.nii.gz"


# %% [markdown]
# ## Segment a head
#
# An image is a path or a nibabel image. The very first run compiles, and so takes longer. A
# notebook shows a result as its findings, a picture and its volumes.

# %%
result = segment(nib.load(scan("sub-01", "PDw")), scan("sub-01", "T2w"), progress=True)
result  # noqa: B018

# %% [markdown]
# ## Use the images
#
# `load` gives nibabel images, which nilearn takes as they are. A tissue's map holds its share of
# each voxel, so it can weigh a mean. Lesions are brighter than WM on the corrected T2w.

# %%
t2 = result.load("T2w").get_fdata()
for tissue in ("WM", "L"):
    share = result.load(tissue).get_fdata()
    print(f"Mean T2w signal of {tissue}: {(t2 * share).sum() / share.sum():.0f}")

# %% [markdown]
# The simulator knows the truth, so the labels can be scored.

# %%
labels = result.load("dseg").get_fdata()
truth = nib.load(folder / "bids/derivatives/reference/sub-01/anat/sub-01_dseg.nii.gz").get_fdata()
for tissue, label in {"GM": 1, "WM": 2, "CSF": 3}.items():
    found, true = labels == label, truth == label
    print(f"Dice of {tissue}: {2 * (found & true).sum() / (found.sum() + true.sum()):.2f}")

# %% [markdown]
# ## Keep the files, and tabulate a study
#
# Without `output_dir` the files last only as long as Python runs. With a prefix, heads can share a
# folder, and a second call finds its result there and returns at once.

# %%
results = [
    segment(scan(name, "PDw"), scan(name, "T2w"), output_dir=folder / "out", prefix=name)
    for name in ("sub-01", "sub-02")
]
table = pandas.concat(one.to_frame() for one in results)
print(table[["gm_ml", "wm_ml", "csf_ml", "lesion_ml"]])

# %% [markdown]
# ## Look before you trust
#
# `needs_review` says that a finding doubts the result. The report shows every slice that matters.

# %%
for one in results:
    print(one.report, "needs review:" if one.needs_review else "has no warning.", *one.warnings)
results[0].plot(folder / "sub-01.png")
