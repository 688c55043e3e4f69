"""Build a model from scans and their labels."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.contrasts import BRIGHTER, CONTRASTS
from ..core.options import Options
from ..core.tissues import BG, CSF, GM, LESION, NB, WM, Tissue
from ..engine.fit import fit
from ..engine.paper.points import MAX_POINTS, draw, draw_classes, foreground, match_heads
from ..engine.types import FitError, TissueModel
from ..errors import InputError
from ..images import Loaded, load_scan
from ..images.atlas import load_atlas
from ..images.formats.read import read_header
from ..images.masks import placement_doubts
from ..inputs.scan import Scan
from .labels import UNLABELLED, is_label_map, read_labels
from .legend import Legend
from .model import FIXED, check_classes, check_filled, check_points

log = logging.getLogger(__name__)

_FEW_POINTS = 10
#: Below this share of the head, what the default method calls non-brain is no scalp.
_MIN_SCALP = 0.1
#: Labels that were drawn on another channel miss the first if the head moved this far between them.
_MOVED_MM = 1.0


class Example(NamedTuple):
    """A training scan, and its labels, which lie on its first channel."""

    scan: Scan
    labels: Path
    align: bool = True


def _corrected(
    channels: NDArray[np.float32], gain: NDArray[np.float32], labels: NDArray[np.uint8]
) -> NDArray[np.float32]:
    """Divide the images by the bias field, unless that spreads the labelled GM and WM further."""

    def spread(images: NDArray[np.float32]) -> float:
        members = (images[:, labels == tissue.label] for tissue in (GM, WM))
        with_signal = (m for m in members if m.any(axis=1).all())
        return sum(float((m.var(axis=1) / (m**2).mean(axis=1)).sum()) for m in with_signal)

    return min(channels / gain, channels, key=spread)


def _from_scan(
    example: Example, legend: Legend, rng: np.random.Generator, threads: int
) -> TissueModel:
    """Draw one scan's points. Background and non-brain are found where the labels have none."""
    scan = load_scan(example.scan, threads=threads, align=example.align)
    if any(finding.code == "slice_order" for finding in scan.findings):
        message = "The slices of %s were out of order, so its labels must be drawn on the outputs."
        log.warning(message, example.scan)
    labels, tissues = read_labels(example.labels, scan.grid, legend)
    channels = raw = scan.volume.channels
    head = foreground(raw)
    try:
        first = fit(scan.volume, load_atlas(), Options(), threads=threads)
    except FitError as error:
        log.warning("%s is used without bias correction, as pv fails: %s", example.scan, error)
    else:
        channels = _corrected(raw, np.asarray(first.gain), labels)
        scalp = (first.labels == NB.label) & (labels == UNLABELLED)
        if NB not in tissues and (scalp & head).sum() > _MIN_SCALP * head.sum():
            labels[scalp] = NB.label
    if BG not in tissues:
        labels[~head & (labels == UNLABELLED)] = BG.label
    points = draw_classes(channels, labels, dict.fromkeys((BG, *tissues, NB)), rng)
    return TissueModel(scan.volume.contrasts, points, draw(raw, head, rng))


def _pool(models: Sequence[TissueModel], rng: np.random.Generator) -> TissueModel:
    """Pool the points of all scans, on the intensity scale of the first."""

    def merge(parts: list[NDArray[np.floating]]) -> NDArray[np.float32]:
        return rng.permutation(np.vstack(parts))[:MAX_POINTS].astype(np.float32)

    heads = [model.foreground for model in models if model.foreground is not None]
    scales = [match_heads(head, heads[0]).gain for head in heads]
    tissues = sorted({tissue for model in models for tissue in model.points}, key=lambda t: t.label)
    points = {
        t: merge([m.points[t] * s for m, s in zip(models, scales, strict=True) if t in m.points])
        for t in tissues
    }
    pooled = merge([head * scale for head, scale in zip(heads, scales, strict=True)])
    return TissueModel(models[0].contrasts, points, pooled)


def _warnings(model: TissueModel, legend: Legend) -> Iterator[str]:
    """Yield messages about what a model may have, but the user may not have meant."""
    for tissue, points in model.points.items():
        if len(points) < _FEW_POINTS:
            yield f"{tissue.abbreviation} has only {len(points)} points; label some more."
        if tissue not in (*FIXED.values(), *legend.declared.values()):
            yield (
                f"The value {tissue.label} became an extra class inside the brain; "
                f"name it with --class {tissue.label}=NAME."
            )
    for index, name in enumerate(model.contrasts):
        sign = CONTRASTS[name].csf
        gm, wm, csf = (sign * np.median(model.points[t][:, index]) for t in (GM, WM, CSF))
        if csf < max(gm, wm):
            extreme = "brightest" if sign == BRIGHTER else "darkest"
            yield f"CSF is not the {extreme} tissue on {name}. Are 1 GM, 2 WM and 3 CSF?"
    if LESION in model.points and all(CONTRASTS[c].lesion != BRIGHTER for c in model.contrasts):
        yield (
            f"Lesions are not bright on {' + '.join(model.contrasts)}, so the model will confuse "
            "them with GM and CSF; add a channel that shows them."
        )


def _check_label_grid(path: Path, scan: Loaded) -> None:
    """Refuse a label map that was drawn on a later channel, if the head lay elsewhere in that."""
    header = read_header(path)
    for finding in placement_doubts(path, scan.grid) or header.findings:
        log.warning("%s", finding.message)
    if header.grid.matches(scan.grid):
        return
    for channel in scan.channels:
        shift = channel.alignment.shift_mm if channel.alignment else 0
        if shift > _MOVED_MM and header.grid.matches(read_header(channel.source.path).grid):
            raise InputError(
                f"{path} is on the grid of {channel.source.path}, where the head has moved by "
                f"{shift:.0f} mm; name {channel.contrast} first in --contrasts."
            )


def _check_examples(examples: Sequence[Example], legend: Legend, threads: int) -> list[Tissue]:
    """Read every file, so that mistakes show before the slow part, and return the classes."""
    tissues: set[Tissue] = set()
    first = ""
    for example in examples:
        scan = load_scan(example.scan, threads=threads, align=example.align)
        for finding in scan.findings:
            log.warning("%s", finding.message)
        own = " + ".join(scan.volume.contrasts)
        if own != (first := first or own):
            raise InputError(f"{example.scan} has {own}, but the first scan {first}.")
        if is_label_map(example.labels):
            _check_label_grid(example.labels, scan)
        tissues.update(read_labels(example.labels, scan.grid, legend)[1])
    return list(tissues)


def train(examples: Sequence[Example], legend: Legend, *, threads: int = 1) -> TissueModel:
    """Pool the labelled points of scans of one sequence, or raise ``InputError``."""
    rng = np.random.default_rng(0)
    tissues = _check_examples(examples, legend, threads)
    try:
        check_classes(list({BG, NB, *tissues}))
        check_filled(tissues, legend.declared.values())
        model = _pool([_from_scan(example, legend, rng, threads) for example in examples], rng)
        check_points(model)
    except (ValueError, FitError) as error:
        files = ", ".join(str(example.labels) for example in examples)
        raise InputError(f"No model can be made from {files}: {error}.") from error
    for warning in _warnings(model, legend):
        log.warning("%s", warning)
    return model
