"""What is implausible about one result, in words. docs/choosing.md gives each limit's reason."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ..core.contrasts import shows_lesions
from ..core.findings import NOTE, WARNING, Finding
from ..core.tissues import BRAIN, CSF, GM, LESION, NB, WM, Tissue, is_intracranial
from ..engine.types import Misfit, Segmentation, Volume
from .anatomy import Anatomy
from .contrasts import check_names
from .neck import check_neck
from .wording import join

LOWEST_SNR = 10.0
LOWEST_CNR = 1.5
LOWEST_DISTANCE = 1.0
LARGEST_FIELD_RANGE = 3.0
LARGEST_GHOSTS = 0.06
#: Shifts are found in whole voxels, so under 1 mm can read as the diagonal of a 1 mm voxel.
LARGEST_SHIFT_MM = 1.75
LARGEST_UNCERTAIN_SHARE = 0.5
LARGEST_UNCLASSIFIED_SHARE = 0.05
LARGEST_LAST_CHANGE = 0.01
INTRACRANIAL_ML = (800.0, 2300.0)
GM_OVER_WM = (0.6, 3.0)
PARENCHYMAL_FRACTION = (0.55, 0.98)
#: The share of a cube of ``anatomy.CUBE_MM`` that a mass fills, and that a cavity does.
MASS_SHARE, CAVITY_SHARE = 0.9, 0.65
#: The share of such a cube that has lost its WM, less that which has kept it.
LOST_WHITE_SHARE = 0.3
WIDE_VENTRICLES_ML = 150.0
#: A stripped scan has less non-brain than this share of its brain.
STRIPPED_SHARE = 0.05

#: For a symptom's code, that of the loader's finding which gives its cause.
_CAUSES = {"misaligned": "alignment_failed", "contrast_order": "wrong_contrast"}


def find_flags(
    quality: dict[str, Any],
    volume: Volume,
    segmentation: Segmentation,
    volumes: Mapping[Tissue, float],
    anatomy: Anatomy | None,
    earlier: Iterable[Finding],
) -> list[Finding]:
    """Judge a scan by its quality figures. Return causes, then symptoms, then notes."""
    ventricles = anatomy.ventricles_ml if anatomy else 0.0
    wide = ventricles if ventricles > WIDE_VENTRICLES_ML else 0.0
    doubts = {finding.code for finding in segmentation.findings}
    found = [
        *(check_neck(volume) if doubts & {"poor_match", "orientation"} == {"poor_match"} else ()),
        *_shifts(quality, volume.contrasts[0]),
        *_images(quality),
        *check_names(volume, segmentation),
        *_unexplained(segmentation.misfit),
        *(_foci(anatomy, volume, segmentation) if anatomy else ()),
        *_fit(quality),
        *_settling(segmentation.convergence),
        *_volumes(quality["BrainCut"], volumes, wide),
        *_ventricles(wide),
        *_cut(quality),
        *_stripped(segmentation, volumes),
    ]
    said = {finding.code for finding in earlier}
    return [finding for finding in found if _CAUSES.get(finding.code) not in said]


def is_stripped(parameters: Mapping[str, Any], volumes: Mapping[Tissue, float]) -> bool:
    """Tell whether a scan lacks its scalp, by its fit's parameters and its volumes in ml."""
    bare = volumes.get(NB, 0.0) < STRIPPED_SHARE * sum(volumes.get(t, 0.0) for t in BRAIN)
    return bare or bool(parameters.get("skull_stripped"))


def _known(by_channel: dict[str, float | None]) -> list[float]:
    return [value for value in by_channel.values() if value is not None]


def _shifts(quality: dict[str, Any], first: str) -> Iterator[Finding]:
    pairs = {f"The {name} and {first} images": mm for name, mm in quality["Shift"].items()}
    for pair, shift in ({"The echoes": quality["EchoShift"]} | pairs).items():
        if shift is not None and shift > LARGEST_SHIFT_MM:
            message = (
                f"{pair} do not line up: they lie about {shift:.0f} mm apart, so tissue borders "
                "are wrong. If you gave --no-align, run again without it."
            )
            yield Finding("misaligned", WARNING, message)


def _images(quality: dict[str, Any]) -> Iterator[Finding]:
    snr, cnr, fields = (_known(quality[key]) for key in ("SNR", "CNR", "FieldRange"))
    if snr and max(snr) < LOWEST_SNR:
        message = f"The scan is noisy: its best SNR is {max(snr):.1f}, below {LOWEST_SNR:g}."
        yield Finding("noisy", WARNING, message)
    if cnr and (joint := math.hypot(*cnr)) < LOWEST_CNR:
        message = (
            f"GM and WM differ by only {joint:.1f} times the noise, below {LOWEST_CNR:g}, so the "
            "border between them is unreliable."
        )
        yield Finding("low_contrast", WARNING, message)
    for name, share in quality["Ghosts"].items():
        if share is not None and share > LARGEST_GHOSTS:
            message = (
                f"The {name} has ghosts of {share:.0%} of the brain's signal, as when the head "
                "moves. They blur the tissues' borders and hide small lesions."
            )
            yield Finding("motion", WARNING, message)
    if fields and max(fields) > LARGEST_FIELD_RANGE:
        message = (
            f"The bias field varies {max(fields):.1f}-fold across the brain. Check that it is "
            "smooth and does not follow the anatomy."
        )
        yield Finding("strong_field", WARNING, message)


def _unexplained(misfit: Misfit | None) -> Iterator[Finding]:
    if misfit and misfit.is_large:
        centre = ", ".join(str(round(mm)) for mm in misfit.centre)
        message = (
            f"No tissue or lesion explains the region around ({centre}) mm, as with metal, "
            "fold-over or a subdural collection. The labels there are a guess, so the volumes may "
            "be off. The report shows the place. This is no diagnosis."
        )
        yield Finding("unexplained", WARNING, message)


def _foci(anatomy: Anatomy, volume: Volume, segmentation: Segmentation) -> list[Finding]:
    """Warn of a mass or a cavity, or else of lost WM. A cavity has lost its WM too."""
    return list(_masses(anatomy)) or list(_lost_white(anatomy, volume, segmentation))


def _masses(anatomy: Anatomy) -> Iterator[Finding]:
    kinds = (
        ("mass", anatomy.mass, MASS_SHARE, "thick region of abnormal signal", "lesion"),
        ("cavity", anatomy.cavity, CAVITY_SHARE, "large cavity with the signal of fluid", "CSF"),
    )
    for code, focus, limit, what, label in kinds:
        if focus and focus.share > limit:
            where = f" on the {focus.side}" if focus.side else ""
            message = (
                f"There is a {what}{where}, and it is counted as {label}. Check the labels around "
                "it. This measures abnormal signal, and is no diagnosis."
            )
            yield Finding(code, WARNING, message)


def _lost_white(anatomy: Anatomy, volume: Volume, segmentation: Segmentation) -> Iterator[Finding]:
    """Warn of what bright lesions would have shown. The paper's methods are too noisy for it."""
    shown = shows_lesions(volume.contrasts) or volume.lesions is not None
    if (shown and LESION in segmentation.maps) or segmentation.map_kind != "fractions":
        return
    if (focus := anatomy.lost_white) and focus.share > LOST_WHITE_SHARE:
        where = f" on the {focus.side}" if focus.side else ""
        message = (
            f"A large region{where} is counted as GM or CSF where the other side has WM, as after "
            "an infarct. Check its labels. This measures abnormal signal, and is no diagnosis."
        )
        yield Finding("asymmetry", WARNING, message)


def _stripped(segmentation: Segmentation, volumes: Mapping[Tissue, float]) -> Iterator[Finding]:
    if is_stripped(segmentation.parameters, volumes):
        message = (
            "The scan is stripped or masked, so the CSF, the intracranial volume and the "
            "parenchymal fraction depend on the mask. For the head's size, take etiv_ml."
        )
        yield Finding("stripped", NOTE, message)


def _ventricles(wide_ml: float) -> Iterator[Finding]:
    if wide_ml:
        message = f"The ventricles are very wide: about {round(wide_ml, -1):.0f} ml of the CSF."
        yield Finding("wide_ventricles", NOTE, message)


def _fit(quality: dict[str, Any]) -> Iterator[Finding]:
    distance = quality["Mahalanobis"]
    if distance is not None and distance < LOWEST_DISTANCE:
        message = (
            f"The fitted GM and WM can hardly be told apart: their Mahalanobis distance is "
            f"{distance:.1f}, below {LOWEST_DISTANCE:g}."
        )
        yield Finding("overlap", WARNING, message)
    if (share := quality["UncertainShare"] or 0) > LARGEST_UNCERTAIN_SHARE:
        yield Finding(
            "uncertain", WARNING, f"No tissue clearly leads in {share:.0%} of the brain's voxels."
        )
    if (share := quality["UnclassifiedShare"] or 0) > LARGEST_UNCLASSIFIED_SHARE:
        message = f"{share:.0%} of the head resembles no trained tissue and was left unclassified."
        yield Finding("unclassified", WARNING, message)


def _settling(changes: list[float]) -> Iterator[Finding]:
    """Warn if the share of changed labels rises. Annealing never stops changing some."""
    if changes and changes[-1] > max(LARGEST_LAST_CHANGE, 1.5 * min(changes)):
        message = (
            f"The fit did not settle: its last iteration changed {changes[-1]:.1%} of the labels, "
            "more than an earlier one."
        )
        yield Finding("diverging", WARNING, message)


def _volumes(partial: bool, volumes: Mapping[Tissue, float], wide_ml: float) -> Iterator[Finding]:
    """Warn of implausible volumes. For a slab, only the upper limit of size holds.

    Disease is no failure of the fit, so lesions count as WM, and wide ventricles are set aside.
    """
    gm, wm, csf = (volumes.get(tissue, 0.0) for tissue in (GM, WM, CSF))
    total = sum(ml for tissue, ml in volumes.items() if is_intracranial(tissue))
    empty = [t.abbreviation for t in (GM, WM, CSF) if volumes.get(t, 0.0) <= total / 1000]
    if empty:
        yield Finding("empty_tissue", WARNING, f"Next to no {join(empty)} was found.")
        return
    aside = " without the ventricles" if wide_ml else ""
    total, csf, wm = total - wide_ml, csf - wide_ml, wm + volumes.get(LESION, 0.0)
    checks = [("size", f"The intracranial volume{aside} in ml", total, INTRACRANIAL_ML, ".0f")]
    if not partial:
        fraction = f"The parenchymal fraction{aside}"
        checks += [
            ("gm_wm_ratio", "The ratio of GM to WM", gm / wm, GM_OVER_WM, ".2f"),
            ("csf_share", fraction, 1 - csf / total, PARENCHYMAL_FRACTION, ".2f"),
        ]
    for code, name, value, (low, high), form in checks:
        if value > high or (value < low and not partial):
            message = f"{name} is {value:{form}}, outside the plausible {low:g} to {high:g}."
            yield Finding(code, WARNING, message)


def _cut(quality: dict[str, Any]) -> Iterator[Finding]:
    if not quality["BrainCut"]:
        return
    where = f" at the {join(quality['CutSides'])}" if quality["CutSides"] else ""
    coverage = quality["Coverage"]
    share = f" About {coverage:.0%} of it is in view." if coverage and coverage < 0.99 else ""
    message = (
        f"The field of view or a mask cuts the brain{where}, so the volumes are partial.{share}"
    )
    yield Finding("partial", NOTE, message)
