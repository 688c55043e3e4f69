"""People and protocols that vary as those of different sites do."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.tissues import BRAIN, LESION
from .phantom import Phantom

#: So many consecutive seeds cover every range evenly, as a Latin hypercube.
_BLOCK = 32
#: The range of each setting. Times are in seconds.
_RANGES = {
    "repetition_time": (2, 7),
    "first_echo": (0.01, 0.035),
    "second_echo": (0.08, 0.12),
    "tesla": (1.5, 3),
    "pixel": (0.9, 1.3),
    "thickness": (0.5, 7.5),
    "gap": (-0.1, 0.3),
    "noise": (0.01, 0.04),
    "field": (0.1, 0.6),
    "texture": (0.02, 0.08),
    "age": (0, 1),
    "perivascular": (30, 400),
    "severity": (0, 1),
}
#: What each seed in turn has, and the least and the most of it.
_PLAQUES = ("plaques", 1, 50)
_DISEASES = (
    *(None, _PLAQUES) * 3,
    *(("mass", 15, 80), _PLAQUES, None, _PLAQUES, ("cavity", 10, 50), _PLAQUES),
    *(None, _PLAQUES, ("ventricles", 6, 15), _PLAQUES),
)
WIDEST_VENTRICLES = 15
#: What the oldest person has lost of GM and WM, and the factor on their ventricles.
_OLD_ATROPHY, _OLD_VENTRICLES = 0.1, 3.5


def _draw(seed: int) -> dict[str, float]:
    block, place = divmod(seed, _BLOCK)
    rng = np.random.default_rng([block, 3])
    return {
        name: float(low + (high - low) * (rng.permutation(_BLOCK)[place] + 0.5) / _BLOCK)
        for name, (low, high) in _RANGES.items()
    }


def cohort_settings(seed: int) -> dict[str, Any]:
    """Return the arguments of ``simulate_head`` for the person and the site that a seed picks."""
    drawn = _draw(seed)
    pixel, thickness = round(drawn["pixel"], 2), round(drawn["thickness"])
    # Thin slices are contiguous. A gap is a share of the thickness here, and of the spacing below.
    spacing = round(thickness * (1 + max(drawn["gap"], 0) * (thickness > 2)), 1)
    settings: dict[str, Any] = {
        "voxel": (pixel, pixel, spacing),
        "gap": round(1 - thickness / spacing, 3),
        "repetition_time": round(drawn["repetition_time"], 2),
        "echo_times": (round(drawn["first_echo"], 3), round(drawn["second_echo"], 3)),
        **{name: round(drawn[name], 3) for name in ("tesla", "noise", "field", "texture")},
        "scatter": 0.04,
        "sulci": True,
        "perivascular": round(drawn["perivascular"]),
        "atrophy": round(_OLD_ATROPHY * drawn["age"] ** 2, 3),
        "ventricles": round(_OLD_VENTRICLES ** drawn["age"], 1),
        **dict.fromkeys(("plaques", "mass", "cavity"), 0),
    }
    if disease := _DISEASES[seed % len(_DISEASES)]:
        name, least, most = disease
        settings[name] = round(least * (most / least) ** drawn["severity"], 1)
    return settings


def participant_row(settings: Mapping[str, Any], scan: Phantom) -> dict[str, float]:
    """Return a subject's row in participants.tsv, from their settings and their first scan."""
    pixel, _, spacing = scan.volume.spacing
    return {
        "tr_ms": 1000 * scan.repetition_time,
        **{f"te{n}_ms": 1000 * time for n, time in enumerate(scan.echo_times, start=1)},
        "tesla": settings["tesla"],
        "pixel_mm": pixel,
        "slice_mm": round(spacing * (1 - settings["gap"]), 1),
        "gap_mm": round(spacing * settings["gap"], 1),
        **{f"{n}_percent": 100 * settings[n] for n in ("noise", "field", "texture", "atrophy")},
        **{name: settings[name] for name in ("ventricles", "perivascular")},
        **{f"{name}_ml": settings[name] for name in ("plaques", "mass", "cavity")},
        **{f"true_{t.abbreviation}_ml": scan.volume_ml(t) for t in (*BRAIN, LESION)},
    }
