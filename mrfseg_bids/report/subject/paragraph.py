"""A methods paragraph for a paper, written from the sidecar: what was really done, and no more."""

from collections.abc import Iterator, Sequence

from ...core.contrasts import CONTRASTS
from ...core.tissues import STANDARD, UNCLASSIFIED
from ...derivatives.provenance import Echo, Provenance
from ...quality.wording import join, size_mm
from ...stages.registry import STAGES, SWITCHES

_REFERENCES = {
    "Held et al., 1997": "Held K, Rota Kops E, Krause BJ, Wells WM, Kikinis R, Müller-Gärtner HW "
    "(1997). Markov random field segmentation of brain MR images. IEEE Transactions on Medical "
    "Imaging 16:878-886.",
    "Wells et al., 1996": "Wells WM, Grimson WEL, Kikinis R, Jolesz FA (1996). Adaptive "
    "segmentation of MRI data. IEEE Transactions on Medical Imaging 15:429-442.",
    "Fonov et al., 2011": "Fonov V, Evans AC, Botteron K, Almli CR, McKinstry RC, Collins DL "
    "(2011). Unbiased average age-appropriate atlases for pediatric studies. NeuroImage "
    "54:313-327.",
}
_MRF = "a Markov random field model (Held et al., 1997) with Parzen-window intensity distributions"
_METHODS = {
    "pv": "a Markov random field model after Held et al. (1997), extended to partial volume: pure "
    "and mixed brain tissues have Gaussian intensities, non-brain tissue has Parzen-window "
    "intensities, labels follow a six-neighbour prior solved by mean field, and the bias field "
    "has a Gaussian-process prior",
    "icm1": f"{_MRF} and a Markov prior on the bias field, optimized by iterated conditional modes",
    "icm2": f"{_MRF}, optimized by iterated conditional modes, with a bias field from low-pass "
    "filtered residuals (Wells et al., 1996)",
    "sa": f"{_MRF} and a Markov prior on the bias field, optimized by simulated annealing",
    "as": "adaptive segmentation (Wells et al., 1996), which alternates classification with a "
    "low-pass estimate of the bias field, as implemented after Held et al. (1997)",
}
_SETTINGS = {
    "epsilon": "epsilon = {}",
    "iterations": "{} iterations",
    "em_rounds": "{} rounds of expectation maximization",
    "mean_field_sweeps": "{} mean-field sweeps",
    "bias_length_mm": "bias length scale = {} mm",
    "sweeps": "{} sweeps",
    "filter_fwhm_mm": "filter FWHM = {} mm",
    "scalp_penalty": "scalp-to-brain penalty = {}",
    "seed": "random seed {}",
}
#: Parameters that have sentences of their own.
_TOLD = ("method", "contrasts", "align", "lesions", *(option.name for option in SWITCHES))
_ATLAS = "with the registered ICBM152 2009a atlas (Fonov et al., 2011) as a spatial prior"
_NETWORK = (
    "The labels had a further prior from a convolutional network, which was trained mostly on "
    "synthetic heads."
)


def methods_paragraph(sidecar: Provenance) -> tuple[str, list[str]]:
    """Return the paragraph for a result, and the references that it cites."""
    paragraph = " ".join(_sentences(sidecar))
    cited = paragraph.replace("al. (", "al., ")
    known = _REFERENCES | {key: text for stage in STAGES for key, text in stage.references.items()}
    return paragraph, [reference for key, reference in known.items() if key in cited]


def _sentences(sidecar: Provenance) -> Iterator[str]:
    method = sidecar.method
    yield (
        f"{_images(sidecar)} corrected for intensity inhomogeneity and segmented into "
        f"{_classes(sidecar)} with mrfseg {sidecar.software['mrfseg']}."
    )
    yield from _placing(sidecar.echoes)
    if method in _METHODS:
        yield f"The method, {method}, is {_METHODS[method]}."
    yield f"Its settings were: {_settings(sidecar)}."
    yield _training(sidecar)
    if any(finding.code == "enhanced" for finding in sidecar.findings):
        yield "Vessels and meninges that a contrast agent had brightened were counted as fluid."
    if sidecar.mask:
        yield "The brain was confined to a mask supplied beforehand."
    if sidecar.corrected:
        yield "The automatic result was then corrected, and the edited voxels were taken as given."
    yield from _visits(sidecar)
    maps = {"fractions": "partial-volume fractions", "posteriors": "posterior probabilities"}
    yield f"Tissue volumes are sums of the {maps[sidecar.map_kind]}."
    if sidecar.quality.get("BrainCut"):
        yield "The field of view or a mask cut the brain, so the volumes are partial."
    for stage in STAGES:
        yield from stage.methods(sidecar)


def _named(echoes: Sequence[Echo], aside: str = "") -> str:
    """Return the subject of a sentence, with its verb."""
    noun, verb = ("image", "was") if len(echoes) == 1 else ("images", "were")
    return f"The {join(CONTRASTS[echo.contrast].title for echo in echoes)} {noun}{aside} {verb}"


def _images(sidecar: Provenance) -> str:
    echoes = sidecar.echoes
    facts = [f"voxel size {size_mm(sidecar.voxel_size)}"]
    times = [echo.echo_time for echo in echoes if echo.echo_time]
    if len(times) == len(echoes):
        facts.insert(0, f"TE = {join(f'{1000 * time:.4g}' for time in times)} ms")
    return _named(echoes, f" ({'; '.join(facts)})")


def _placing(echoes: Sequence[Echo]) -> Iterator[str]:
    first = f"the {CONTRASTS[echoes[0].contrast].title} image"
    if aligned := [echo for echo in echoes if echo.alignment and echo.alignment.applied]:
        yield (
            f"{_named(aligned)} first aligned rigidly with {first} by mutual information, and "
            "interpolated once onto its grid."
        )
    if placed := [echo for echo in echoes if echo.resampled and echo not in aligned]:
        yield f"{_named(placed)} first resampled onto the grid of {first}."


def _visits(sidecar: Provenance) -> Iterator[str]:
    if not (comparison := sidecar.comparison):
        return
    yield (
        f"The subject's {len(comparison.visits)} visits were each segmented, and then aligned to "
        "their mean, none of them favoured, by an affine map followed by a smooth nonlinear warp. "
        "Change was measured by unmixing each visit's difference from the mean into tissues and "
        "adding the warp's change of volume, over the part of the head that all visits cover, and "
        "each visit's maps were adjusted to it."
    )
    if comparison.skull:
        yield "The scanner's scale at each visit was calibrated on the skull, and divided out."
    elif comparison.scale != 1:
        yield (
            "As no skull could be used, the brain's stretch between visits was taken for the "
            "scanner's scale as far as the three axes disagreed, and divided out."
        )


def _classes(sidecar: Provenance) -> str:
    usual = {tissue.label for tissue in (*STANDARD, UNCLASSIFIED)}
    further = [entry.name.lower() for entry in sidecar.labels if entry.index not in usual]
    brain = ["gray matter", "white matter", "cerebrospinal fluid"]
    return join([*brain, *further, "non-brain tissue", "background"])


def _settings(sidecar: Provenance) -> str:
    """Every option in effect, and the constants that the paper leaves open."""
    fitted = {name: v for name, v in sidecar.fit_parameters.items() if name in _SETTINGS}
    values = {name: v for name, v in sidecar.parameters.items() if name not in _TOLD} | fitted
    return ", ".join(
        _SETTINGS.get(name, f"{name} = {{}}").format(f"{v:g}" if isinstance(v, float) else v)
        for name, v in sorted(values.items(), key=lambda item: item[0] == "seed")
    )


def _training(sidecar: Provenance) -> str:
    learnt = f"learnt from the scan itself, {_ATLAS}"
    if sidecar.method == "pv":
        extra = " Any further class came from a model trained on labelled voxels."
        # Release 0.1.0, which had no option for lesions, had no term for the nuclei either.
        deep = " The deep nuclei had a prior and intensities of their own."
        return (
            f"Tissue intensities were {learnt}."
            + (f" {_NETWORK}" if sidecar.fit_parameters.get("network") else "")
            + (deep if "lesions" in sidecar.parameters else "")
            + (extra if sidecar.model else "")
        )
    if sidecar.model:
        return "Tissue intensities came from labelled training voxels, scaled to the scan."
    return f"Training points were drawn from a first segmentation (method pv), {learnt}."
