"""The words of radiographers, as patterns that are sought in a description."""

import re

from .people import words_of
from .series import Fields

#: The starts of words for the head and for other parts, and such words that must stand whole.
_HEAD = (
    "head brain skull crani craneo cerebr neuro encef enceph kopf schadel schaedel hirn gehirn "
    "cerveau cabeza hoofd hersen",
    "tete crane",
)
_ELSEWHERE = (
    "spinal cspine tspine lspine sspine ctspine tlspine lsspine wholespine "
    "cervic thora lumb lomb sacr coccyx rachi columna colonn "
    "wirbel neck carotid orbit pituit hypophys sella sinus knee knie genou rodilla ginocchio "
    "shoulder schulter epaule hombro spalla ankle wrist elbow thigh femur forearm humerus finger "
    "extremit breast mamma heart cardiac chest abdom liver kidney pelvi prostat larynx thyroid "
    "pancreas spleen rectum uterus bladder aort fetus phantom",
    "spine cord hws bws lws hals iac iam tmj hip foot hand arm leg calf toe eye jaw lung colon abd",
)
#: What a gradient echo is if its description has one of these words, though its times are a T1w's.
LOOKALIKES = {
    "a scout": "scout aascout aahead localizer localiser localizador localizzatore reperage loc "
    "locator survey smartbrain pilot scano scanogram calibration cal refscan",
    "a field map": "fieldmap field fmap fm",
    "an angiogram": "tof mra mrv angio pca inflow willis cow",
    "a steady-state gradient echo": "ciss ci fiesta trufi bffe btfe",
}
DIFFUSION = "dwi dti diff diffusion difusion diffusione dwise adc trace"
_AGENT = (
    r"(post)?(gad\w*|gd|kontrast\w*|contrast\w*)|dotarem|magnevist|km|mdc|ce|injection"
    r"|post(?! (op|foss|surg|rad|rt|bio))"
)
NO_AGENT = "pre non no without wo o before ohne vor sans avant sin senza sem zonder"
_SEQUENCES = (
    "pd pdw dp proton density dual double echo echoes de te tr ti se tse fse frfse cse rare haste "
    "ssfse ir tir tirm stir dir psir flair dark fluid darkfluid space spc spcir cube vista "
    "brainview mprage mpr rage mp memprage tfl fl flash spgr fspgr bravo tfe ffe gre gr fgre vibe "
    "ciss fiesta trufi blade propeller prop multivane ep epi diff diffusion dwi dti adc fa trace "
    "bold fmri rest perf perfusion asl swi swan star mt mtc me map mapping phase mag uni inv mip "
    "reformat recon screen save ax axial axi tra trans transverse transversal sag sagittal cor "
    "coronal obl oblique iso fs fat sat thin fast turbo hr hi res mm norm nd clear sense grappa "
    "repeat rpt routine plane plan ac pc fossa op post gad gado gd "
    "km ce contrast native with and xl ns"
)
#: All words that may be shown. Any other could be a name.
KNOWN = frozenset(
    " ".join([*_HEAD, *_ELSEWHERE, *LOOKALIKES.values(), DIFFUSION, NO_AGENT, _SEQUENCES]).split()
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


def has_any(text: str, words: str, starts: str = "") -> bool:
    """Tell whether a text has one of some words, or a word with one of some ``starts``."""
    whole, begun = words.split(), tuple(starts.split())
    return any(word in whole or word.startswith(begun) for word in words_of(text))


def names_head(text: str) -> bool:
    """Tell whether a text names the head."""
    return has_any(text, _HEAD[1], _HEAD[0])


def names_elsewhere(text: str) -> bool:
    """Tell whether a text names another part of the body, and not the head."""
    return has_any(text, _ELSEWHERE[1], _ELSEWHERE[0]) and not names_head(text)


def weightings(text: str) -> set[str]:
    """Return the contrasts that a description names."""
    spaced = " ".join(words_of(text))
    return {name for name, pattern in _WEIGHTINGS.items() if re.search(pattern, spaced)}


def names_agent(text: str) -> bool:
    """Tell whether a description says that a contrast agent was given."""
    spaced, denials = " ".join(words_of(text)), NO_AGENT.replace(" ", "|")
    undenied = re.sub(rf"\b({denials}) ({_AGENT})\b", "", spaced)
    has_plus = re.search(r"\+ ?c(?![a-z])|(?<![a-z])c ?\+", text.lower())
    return bool(has_plus or re.search(rf"\b({_AGENT})\b", undenied))
