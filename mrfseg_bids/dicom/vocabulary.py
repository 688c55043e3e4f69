"""The words of radiographers, as patterns that are sought in a description."""

import re
from collections.abc import Iterable

from .people import words_of
from .series import Fields

_HEAD = (
    "head headneck brain skull cranium cranial cerebral cerebrum cerebro cerebri neuro kopf "
    "schadel schaedel hirn gehirn tete crane cerveau encephale encefalo cabeza craneo cranio "
    "hoofd hersenen"
)
_ELSEWHERE = (
    "spine cspine tspine lspine sspine spinal cord cervical thoracic lumbar sacrum hws bws lws "
    "rachis columna neck carotid carotids hals orbit orbits orbita iac iam pituitary sella tmj "
    "sinus sinuses knee knie genou shoulder schulter hip ankle foot wrist hand elbow arm leg thigh "
    "extremity breast mamma heart cardiac chest thorax abdomen abd liver kidney pelvis prostate "
    "phantom abdomenpelvis chestabdomen chestabdpelvis wholespine ctspine tlspine lsspine coccyx "
    "femur calf forearm humerus finger toe eye jaw larynx thyroid lung pancreas spleen colon "
    "rectum uterus bladder aorta fetus"
)
#: What a series is if its description has one of these words, and its sequence could be that.
LOOKALIKES = {
    "a scout": "scout aascout aahead localizer localiser loc locator survey smartbrain pilot "
    "scano scanogram calibration cal refscan",
    "a field map": "fieldmap field fmap fm",
    "an angiogram": "tof mra mrv angio pca inflow",
}
_AGENT = "gad gado gd gadolinium gadovist dotarem magnevist km contrast ce post postcontrast pc"
_NO_AGENT = "pre precontrast non no without wo ohne sans nativ native"
_SEQUENCES = (
    "pd pdw dp proton density dual double echo echoes de te tr ti se tse fse frfse cse rare haste "
    "ssfse ir tir tirm stir dir psir flair dark fluid darkfluid space spc spcir cube vista "
    "brainview mprage mpr rage mp memprage tfl fl flash spgr fspgr bravo tfe ffe gre gr fgre vibe "
    "ciss fiesta trufi blade propeller prop multivane ep epi diff diffusion dwi dti adc fa trace "
    "bold fmri rest perf perfusion asl swi swan star mt mtc me map mapping phase mag uni inv mip "
    "reformat recon screen save ax axial axi tra trans transverse transversal sag sagittal cor "
    "coronal obl oblique iso fs fat sat thin fast turbo hr hi res mm norm nd clear sense grappa "
    "repeat rpt routine plane plan with and xl ns"
)
#: All words that may be shown. Any other could be a name.
KNOWN = frozenset(
    " ".join([_HEAD, _ELSEWHERE, *LOOKALIKES.values(), _AGENT, _NO_AGENT, _SEQUENCES]).split()
)
_WEIGHTINGS = {
    "FLAIR": r"flair|dark ?fluid|\bda fl\b",
    "T1w": r"\b([sed]?t|[a-z]*(ax|sag|cor|tra|se)t) 1\b|mprage|spgr|bravo",
    "T2w": r"\b([sed]?t|[a-z]*(ax|sag|cor|tra|se|pd)t) 2\b(?! star)",
    "PDw": r"\b[sed]?(pd|pdw|pdt|dp)\b|proton",
}


def text_of(fields: Fields, *keys: str) -> str:
    """Return some fields as one text."""
    return " ".join(str(fields.get(key) or "") for key in keys)


def description(fields: Fields) -> str:
    """Return a series' description, or else the name of its protocol."""
    return str(fields.get("SeriesDescription") or fields.get("ProtocolName") or "")


def has_any(text: str, words: str | Iterable[str]) -> bool:
    """Tell whether a text has one of some words, in any case."""
    return not set(words_of(text)).isdisjoint(words.split() if isinstance(words, str) else words)


def names_head(text: str) -> bool:
    """Tell whether a text names the head."""
    return has_any(text, _HEAD)


def names_elsewhere(text: str) -> bool:
    """Tell whether a text names another part of the body, and not the head."""
    return has_any(text, _ELSEWHERE) and not names_head(text)


def weightings(text: str) -> set[str]:
    """Return the contrasts that a description names."""
    spaced = " ".join(words_of(text))
    return {name for name, pattern in _WEIGHTINGS.items() if re.search(pattern, spaced)}


def names_agent(text: str) -> bool:
    """Tell whether a description says that a contrast agent was given."""
    is_named = has_any(text, _AGENT) or re.search(r"\+ ?c(?![a-z])|(?<![a-z])c ?\+", text.lower())
    return bool(is_named) and not has_any(text, _NO_AGENT)
