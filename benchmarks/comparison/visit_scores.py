"""Pairs of visits with a known change: their joint fits, and how well the intervals hold."""

from typing import NamedTuple

import numpy as np

from mrfseg_bids.core.comparison import ENLARGING, NEW
from mrfseg_bids.core.findings import WARNING
from mrfseg_bids.engine.longitudinal.joint import fit_visits
from mrfseg_bids.quality.assess import assess

from .heads import print_table

#: Each measure's names in a table of volumes. A region's two sides count as a trial each.
MEASURES = {
    "brain": ("brain",),
    "GM": ("GM",),
    "WM": ("WM",),
    "CSF": ("CSF",),
    "lesions": ("L",),
    "ventricles": ("Left-Lateral-Ventricle", "Right-Lateral-Ventricle"),
    "thalamus": ("Left-Thalamus", "Right-Thalamus"),
    "hippocampus": ("Left-Hippocampus", "Right-Hippocampus"),
}


class Score(NamedTuple):
    """``figures`` holds, by name, the ml before, the true and the found change, and its error.

    ``active`` counts the new and the enlarging lesions.
    """

    name: str
    groups: tuple[str, ...]
    figures: dict[str, tuple[float, float, float, float]]
    warnings: list[str]
    active: int


def _with_brain(volumes):
    return volumes | {"brain": sum(volumes.get(name, 0) for name in ("GM", "WM", "L"))}


def true_change(case, name, ml):
    """In ml. A region's is scaled to the ``ml`` that were found, since outlines differ."""
    if case.first.truth is None:
        return 0.0
    before, after = (_with_brain(visit.truth).get(name, 0) for visit in (case.first, case.second))
    return (after - before) * (ml / before if name.startswith(("Left", "Right")) else 1)


def score(case):
    visits = list(fit_visits({"a": case.first.load, "b": case.second.load}))
    before, after = (_with_brain(v.comparison.regions | v.comparison.volumes) for v in visits)
    found = visits[1].comparison.errors["a"]
    errors = found.regions | found.volumes | {"brain": found.brain}
    figures = {
        name: (ml, true_change(case, name, ml), after[name] - ml, errors[name])
        for names in MEASURES.values()
        for name in names
        if (ml := before.get(name))
    }
    if not (case.first.truth or {}).get("L"):
        figures.pop("L", None)
    findings = [one for visit in visits for one in visit.segmentation.findings]
    if case.first.truth is None:  # a real rescan is also to show no disease
        for visit, scan in zip(visits, (case.first, case.second), strict=True):
            findings += assess(scan.volume, visit.segmentation).findings
    codes = [one.code for one in findings if one.level == WARNING]
    active = sum(one.status in (NEW, ENLARGING) for one in visits[1].segmentation.history.lesions)
    return Score(case.name, case.groups, figures, codes, active)


def _rows(scores):
    for measure, names in MEASURES.items():
        if figures := [
            one.figures[name] for one in scores for name in names if name in one.figures
        ]:
            ml, true, found, error = np.transpose(figures)
            large = np.abs(true) > (0.1 if measure == "lesions" else 0.01) * ml
            yield [
                measure,
                len(ml),
                f"{np.mean(np.abs(found - true) <= error):.0%}",
                f"{100 * np.sqrt(np.mean(np.square((found - true) / ml))):.2f}",
                f"{100 * np.median(error / ml):.2f}",
                f"{np.median(found[large] / true[large]):.2f}" if large.any() else "",
            ]


def print_coverage(title, scores):
    """A table for all the pairs, and one for each of their groups."""
    header = ["", "intervals", "truth held", "RMS miss, %", "median error, %", "share seen"]
    for group in ("all", *dict.fromkeys(name for one in scores for name in one.groups)):
        own = [one for one in scores if group in ("all", *one.groups)]
        warned = ", ".join(code for one in own for code in one.warnings) or "none"
        print_table(f"{title}, {group}; warnings: {warned}", header, list(_rows(own)))


def print_each(title, scores):
    """Each pair's miss and error in per cent. A star marks an interval that lacks the truth."""

    def cell(ml, true, found, error):
        return f"{100 * (found - true) / ml:+.1f} ± {100 * error / ml:.1f}" + "*" * int(
            abs(found - true) > error
        )

    rows = [
        [
            one.name,
            *(
                ", ".join(cell(*one.figures[name]) for name in names if name in one.figures)
                for names in MEASURES.values()
            ),
            one.active,
            ", ".join(one.warnings),
        ]
        for one in scores
    ]
    header = ["pair", *MEASURES, "new or enlarging", "warnings"]
    print_table(f"{title}: miss ± error in per cent", header, rows)
