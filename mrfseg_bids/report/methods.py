"""A methods paragraph for a paper, written from the sidecar: what was really done, and no more."""

from collections.abc import Iterator

from ..derivatives.provenance import Echo, Provenance
from ..engine.contrasts import CONTRASTS
from ..engine.tissues import STANDARD, UNCLASSIFIED
from ..quality.wording import join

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
_ATLAS = "with the registered ICBM152 2009a atlas (Fonov et al., 2011) as a spatial prior"


def describe(sidecar: Provenance) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    paragraph = " ".join(_sentences(sidecar))
    cited = paragraph.replace("al. (", "al., ")
    return paragraph, [reference for key, reference in _REFERENCES.items() if key in cited]


def voxel_size(sidecar: Provenance) -> str:
    sizes = (f"{round(size, 2):g}" for size in sidecar.voxel_size)
    return " \N{MULTIPLICATION SIGN} ".join(sizes) + " mm"


def _sentences(sidecar: Provenance) -> Iterator[str]:
    method = sidecar.method
    yield (
        f"{_images(sidecar)} corrected for intensity inhomogeneity and segmented into "
        f"{_classes(sidecar)} with mrfseg {sidecar.software['mrfseg']}."
    )
    for echo in sidecar.echoes:
        if echo.resampled:
            yield f"The {_contrast(echo)} image was first resampled to this grid."
    if method in _METHODS:
        yield f"The method, {method}, is {_METHODS[method]}."
    yield f"Its settings were: {_settings(sidecar)}."
    yield _training(sidecar)
    if sidecar.mask:
        yield "The brain was confined to a mask supplied beforehand."
    maps = {"fractions": "partial-volume fractions", "posteriors": "posterior probabilities"}
    yield f"Tissue volumes are sums of the {maps[sidecar.map_kind]}."
    if sidecar.quality.get("BrainCut"):
        yield "The field of view did not cover the whole brain, so the volumes are partial."


def _contrast(echo: Echo) -> str:
    return CONTRASTS[echo.contrast].title


def _images(sidecar: Provenance) -> str:
    echoes = sidecar.echoes
    facts = [f"voxel size {voxel_size(sidecar)}"]
    times = [echo.echo_time for echo in echoes if echo.echo_time]
    if len(times) == len(echoes):
        facts.insert(0, f"TE = {join(f'{1000 * time:.4g}' for time in times)} ms")
    noun, verb = ("image", "was") if len(echoes) == 1 else ("images", "were")
    return f"The {join(map(_contrast, echoes))} {noun} ({'; '.join(facts)}) {verb}"


def _classes(sidecar: Provenance) -> str:
    usual = {tissue.label for tissue in (*STANDARD, UNCLASSIFIED)}
    trained = [entry.name.lower() for entry in sidecar.labels if entry.index not in usual]
    brain = ["gray matter", "white matter", "cerebrospinal fluid"]
    return join([*brain, *trained, "non-brain tissue", "background"])


def _settings(sidecar: Provenance) -> str:
    """Every option in effect, and the constants that the paper leaves open."""
    fitted = {name: v for name, v in sidecar.fit_parameters.items() if name in _SETTINGS}
    values = {name: v for name, v in sidecar.parameters.items() if name != "method"} | fitted
    return ", ".join(
        _SETTINGS.get(name, f"{name} = {{}}").format(f"{v:g}" if isinstance(v, float) else v)
        for name, v in sorted(values.items(), key=lambda item: item[0] == "seed")
    )


def _training(sidecar: Provenance) -> str:
    learnt = f"learnt from the scan itself, {_ATLAS}"
    if sidecar.method == "pv":
        extra = " Any further class came from a model trained on labelled voxels."
        return f"Tissue intensities were {learnt}." + (extra if sidecar.model else "")
    if sidecar.model:
        return "Tissue intensities came from labelled training voxels, scaled to the scan."
    return f"Training points were drawn from a first segmentation (method pv), {learnt}."
