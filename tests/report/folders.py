"""Output folders that hold only the small files, in format version 1."""

import base64
import io
import json
import re
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from mrfseg_bids.derivatives.layout import figures_path
from mrfseg_bids.derivatives.provenance import read_provenance

CLASSES = {
    "BG": (0, "Background"),
    "GM": (1, "Gray Matter"),
    "WM": (2, "White Matter"),
    "CSF": (3, "Cerebrospinal Fluid"),
    "NB": (6, "Non-brain"),
}
NASTY = "=1+1\t\"<img src=x onerror=alert(1)>\n</script><script>alert(2)</script> 'é' # &amp;"


def sidecar(*, gm=700.0, wm=500.0, csf=300.0, lesion=None, echoes=2, quality=(), **changes):
    """``lesion`` is a trained class's name. ``quality`` and ``changes`` replace keys."""
    contrasts = ["PDw", "T2w"][:echoes]
    classes = CLASSES | ({lesion: (7, lesion)} if lesion else {})
    means = {"GM": [1040, 400], "WM": [870, 260], "CSF": [1290, 1040]}
    covariance = [row[:echoes] for row in [[1600, 200], [200, 1100]][:echoes]]
    return {
        "FormatVersion": 1,
        "Echoes": [
            {
                "Contrast": c,
                "Source": f"bids:raw:{c}.nii",
                "Volume": 0,
                "EchoTime": te,
                "Resampled": False,
            }
            for c, te in zip(contrasts, (0.02, 0.12), strict=False)
        ],
        "Sources": [f"bids:raw:{c}.nii" for c in contrasts],
        "Inputs": [],
        "Seed": 0,
        "Container": None,
        "EchoOrder": "names",
        "Coverage": None,
        "Contrasts": contrasts,
        "Method": "pv",
        "Parameters": {"method": changes.get("Method", "pv"), "seed": 0},
        "FitParameters": {},
        "Model": None,
        "Mask": None,
        "MapKind": "fractions",
        "Shape": [60, 76, 66],
        "VoxelSize": [0.9375, 0.9375, 3.0],
        "Labels": [{"Index": i, "Abbreviation": a, "Name": n} for a, (i, n) in classes.items()],
        "Volumes": {"GM": gm, "WM": wm, "CSF": csf, "NB": 1800.0}
        | ({lesion: 10.0} if lesion else {}),
        "TissueStatistics": {
            name: {"Mean": mean[:echoes], "Covariance": covariance} for name, mean in means.items()
        },
        "Convergence": [0.2, 0.02, 0.001],
        "Warnings": [],
        "Quality": {
            "SNR": dict.fromkeys(contrasts, 25.0),
            "CNR": dict.fromkeys(contrasts, 4.0),
            "Mahalanobis": 4.2,
            "FieldRange": dict.fromkeys(contrasts, 1.2),
            "UncertainShare": 0.1,
            "EchoShift": 0.0 if echoes == 2 else None,
            "BrainCut": False,
            "Flags": [],
            **dict(quality),
        },
        "Software": {"mrfseg": "0.1.0"},
    } | changes


def provenance(**changes):
    """The same sidecar, as its reader gives it."""
    with tempfile.TemporaryDirectory() as folder:
        return read_provenance(_write(Path(folder, "dseg.json"), sidecar(**changes)))


def with_t1():
    """The keys of a sidecar whose second channel is a T1w that had moved."""
    first, second = sidecar()["Echoes"]
    moved = {"ShiftMm": 12.5, "RotationDegrees": 4, "Agreement": 0.9, "Applied": True}
    second |= {"Contrast": "T1w", "Resampled": True, "Alignment": moved}
    return {"Contrasts": ["PDw", "T1w"], "Echoes": [first, second]}


def flagged(message, level="warning", code="noisy"):
    return {"Flags": [{"Code": code, "Level": level, "Message": message}]}


def _write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content))
    return path


def add_scan(out, name, figures=None, **changes):
    folders = [part for part in name.split("_") if part.startswith(("sub-", "ses-"))]
    path = _write(out.joinpath(*folders, "anat", f"{name}_dseg.json"), sidecar(**changes))
    if figures:
        _write(figures_path(path), figures)
    return path


def listed(page):
    """The scans of a group report's text, as its scripts get them, in the order of review."""
    return json.loads(re.search("^const study = (.*);$", page, re.MULTILINE)[1])["scans"]


def pixels(uri, mode="RGB"):
    image = Image.open(io.BytesIO(base64.b64decode(uri.partition(",")[2])))
    return np.asarray(image.convert("RGBA").convert(mode))


def add_series(out, names, quality=(), years=None, figures=(), errors=False):
    """Visits with 1 % less GM, 1 ml more lesion and one new lesion each. Some are by name."""
    dates = zip(names, years or [None] * len(names), strict=True)
    visits = [{"Name": name, "Digest": "", "Years": year} for name, year in dates]
    for n, name in enumerate(names):
        comparison = {
            "Visits": names,
            "ToCommon": np.eye(4).tolist(),
            "Covered": 0.9,
            "Volumes": {"GM": 600 - 6 * n, "WM": 450, "CSF": 250 + 5 * n, "L": n},
            "Regions": {"Left-Thalamus": 8 - n, "Brain-Stem": None},
            "NewLesions": [{"Centre": [20, 0, 25], "Volume": 0.5}][:n],
        }
        if errors:
            volumes, regions = {"GM": 3, "WM": 1.26, "CSF": 24, "L": 0.2}, {"Left-Thalamus": 0.4}
            each = {"Volumes": volumes, "Brain": 5.25, "Regions": regions}
            comparison["Errors"] = dict.fromkeys(names[:n], each)
        own = {"Visits": visits, "Comparison": comparison, "quality": dict(quality).get(name, ())}
        add_scan(out, name, dict(figures).get(name), lesion="L", **own)


def add_failure(out, name, error):
    path = out / "logs" / name.partition("_")[0] / f"{name}_failure.json"
    _write(path, {"FormatVersion": 1, "Scan": name, "Sources": [], "Error": error})
