"""What is implausible about one result, in words. docs/reports.md gives each limit's reason."""

import math
from collections.abc import Iterator
from typing import Any

from ..engine.contrasts import BRIGHTER, CONTRASTS, DARKER, EITHER
from ..engine.findings import NOTE, WARNING, Finding
from ..engine.tissues import CSF, GM, WM, is_intracranial
from ..engine.types import Segmentation, Volume
from .wording import join

LOWEST_SNR = 10.0
LOWEST_CNR = 1.5
LOWEST_DISTANCE = 1.0
LARGEST_FIELD_RANGE = 3.0
LARGEST_SHIFT_MM = 1.5
LARGEST_UNCERTAIN_SHARE = 0.5
LARGEST_UNCLASSIFIED_SHARE = 0.05
LARGEST_LAST_CHANGE = 0.01
INTRACRANIAL_ML = (800.0, 2300.0)
GM_OVER_WM = (0.6, 3.0)
PARENCHYMAL_FRACTION = (0.55, 0.98)


def find_flags(
    quality: dict[str, Any], volume: Volume, segmentation: Segmentation
) -> list[Finding]:
    """The findings on a scan with these quality figures: causes, then symptoms, then notes."""
    return [
        *_images(quality),
        *_contrast_order(volume, segmentation),
        *_fit(quality),
        *_settling(segmentation.convergence),
        *_volumes(quality["BrainCut"], volume, segmentation),
        *_cut(quality),
    ]


def _known(by_echo: dict[str, float | None]) -> list[float]:
    return [value for value in by_echo.values() if value is not None]


def _images(quality: dict[str, Any]) -> Iterator[Finding]:
    snr, cnr, fields = (_known(quality[key]) for key in ("SNR", "CNR", "FieldRange"))
    if (shift := quality["EchoShift"] or 0) > LARGEST_SHIFT_MM:
        yield Finding(
            "misaligned",
            WARNING,
            f"The echoes do not line up: they lie about {shift:.0f} mm apart, so tissue borders "
            "are wrong. Register one echo to the other and run again.",
        )
    if snr and max(snr) < LOWEST_SNR:
        yield Finding(
            "noisy",
            WARNING,
            f"The scan is noisy: its best SNR is {max(snr):.1f}, below {LOWEST_SNR:g}.",
        )
    if cnr and (joint := math.hypot(*cnr)) < LOWEST_CNR:
        yield Finding(
            "low_contrast",
            WARNING,
            f"GM and WM differ by only {joint:.1f} times the noise, below {LOWEST_CNR:g}, so the "
            "border between them is unreliable.",
        )
    if fields and max(fields) > LARGEST_FIELD_RANGE:
        yield Finding(
            "strong_field",
            WARNING,
            f"The bias field varies {max(fields):.1f}-fold across the brain. Check that it is "
            "smooth and does not follow the anatomy.",
        )


def _contrast_order(volume: Volume, segmentation: Segmentation) -> Iterator[Finding]:
    statistics = segmentation.statistics
    if not {GM, WM, CSF} <= statistics.keys():
        return
    for echo, contrast in enumerate(volume.contrasts):
        gm, wm, csf = (statistics[tissue].mean[echo] for tissue in (GM, WM, CSF))
        looks = CONTRASTS[contrast]
        if looks.csf == BRIGHTER and csf < max(gm, wm):
            problem = "CSF is not the brightest tissue"
        elif looks.csf == EITHER and looks.wm == DARKER and wm > 1.05 * gm:
            problem = "WM is brighter than GM"
        else:
            continue
        yield Finding(
            "contrast_order",
            WARNING,
            f"{problem} in the {contrast} image. Either the image has another contrast, or the "
            "tissues were confused.",
        )


def _fit(quality: dict[str, Any]) -> Iterator[Finding]:
    distance = quality["Mahalanobis"]
    if distance is not None and distance < LOWEST_DISTANCE:
        yield Finding(
            "overlap",
            WARNING,
            f"The fitted GM and WM can hardly be told apart: their Mahalanobis distance is "
            f"{distance:.1f}, below {LOWEST_DISTANCE:g}.",
        )
    if (share := quality["UncertainShare"] or 0) > LARGEST_UNCERTAIN_SHARE:
        yield Finding(
            "uncertain", WARNING, f"No tissue clearly leads in {share:.0%} of the brain's voxels."
        )
    if (share := quality["UnclassifiedShare"] or 0) > LARGEST_UNCLASSIFIED_SHARE:
        yield Finding(
            "unclassified",
            WARNING,
            f"{share:.0%} of the head resembles no trained tissue and was left unclassified.",
        )


def _settling(changes: list[float]) -> Iterator[Finding]:
    """Annealing never stops changing labels, so only a rise counts."""
    if changes and changes[-1] > max(LARGEST_LAST_CHANGE, 1.5 * min(changes)):
        yield Finding(
            "diverging",
            WARNING,
            f"The fit did not settle: its last iteration changed {changes[-1]:.1%} of the labels, "
            "more than an earlier one.",
        )


def _volumes(partial: bool, volume: Volume, segmentation: Segmentation) -> Iterator[Finding]:
    """Only the upper limit of size holds for part of a brain: a slab may have any make-up."""
    volumes = segmentation.volumes_ml(volume.voxel_ml)
    gm, wm, csf = (volumes.get(tissue, 0.0) for tissue in (GM, WM, CSF))
    total = sum(ml for tissue, ml in volumes.items() if is_intracranial(tissue))
    empty = [t.abbreviation for t in (GM, WM, CSF) if volumes.get(t, 0.0) <= total / 1000]
    if empty:
        yield Finding("empty_tissue", WARNING, f"Next to no {join(empty)} was found.")
        return
    checks = [("size", "The intracranial volume in ml", total, INTRACRANIAL_ML, ".0f")]
    if not partial:
        checks += [
            ("gm_wm_ratio", "The ratio of GM to WM", gm / wm, GM_OVER_WM, ".2f"),
            ("csf_share", "The parenchymal fraction", 1 - csf / total, PARENCHYMAL_FRACTION, ".2f"),
        ]
    for code, name, value, (low, high), form in checks:
        if value > high or (value < low and not partial):
            yield Finding(
                code,
                WARNING,
                f"{name} is {value:{form}}, outside the plausible {low:g} to {high:g}.",
            )


def _cut(quality: dict[str, Any]) -> Iterator[Finding]:
    if not quality["BrainCut"]:
        return
    where = f" at the {join(quality['CutSides'])}" if quality["CutSides"] else ""
    coverage = quality["Coverage"]
    share = f" About {coverage:.0%} of it is in view." if coverage and coverage < 0.99 else ""
    yield Finding(
        "partial",
        NOTE,
        f"The field of view cuts the brain{where}, so the volumes are partial.{share}",
    )
