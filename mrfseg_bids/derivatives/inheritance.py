"""Keep pybids from giving a file the metadata of another.

By BIDS's inheritance, ``sub-01_dseg.json`` also applies to ``sub-01_seg-aparc_dseg.nii.gz``, and
the sidecar of a map to that map in standard space. Of the sidecars that apply, pybids lets the
first in the alphabet win, and not the nearest in name. So a sidecar that would lose has a copy
whose name comes first.
"""

COPY = "pybids"


def copy_for_pybids(sidecar: str, stem: str) -> str | None:
    """Return the name of the copy of a scan's sidecar, or None if it needs no copy.

    With its own entities in alphabetical order, a name comes before any with only some of them.

    >>> copy_for_pybids("sub-01_space-A_label-GM_probseg.json", "sub-01")
    'pybids_label-GM_space-A_sub-01_probseg.json'
    """
    *parts, ending = sidecar.split("_")
    own = sorted(set(parts).difference(stem.split("_")))
    if not any(part.startswith(("space-", "seg-")) for part in own):
        return None
    return "_".join([COPY, *own, stem, ending])
