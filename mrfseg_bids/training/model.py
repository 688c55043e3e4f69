"""The model file: training points as versioned JSON. docs/training.md describes the format."""

import json
import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._version import __version__
from ..core.contrasts import CONTRASTS
from ..core.tissues import BRAIN, LESION, STANDARD, UNCLASSIFIED, Tissue
from ..engine.types import TissueModel
from ..errors import InputError
from ..files.atomic import write_text
from ..files.text import read_json

FORMAT = "mrfseg-model"
FORMAT_VERSION = 1
MAX_CLASSES = 16
#: Control characters but white space, halves of characters, and the mark of a lost one.
_DAMAGE = re.compile(r"(?!\s)[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffd]")

#: The classes whose values and names are the same in every model.
FIXED = {tissue.label: tissue for tissue in (*STANDARD, LESION)}


def check_classes(tissues: Sequence[Tissue]) -> None:
    """Raise ValueError with the reason unless these classes can stand side by side in outputs."""
    if len(tissues) > MAX_CLASSES:
        raise ValueError(f"there are {len(tissues)} classes, and the limit is {MAX_CLASSES}")
    taken = {t.abbreviation.casefold(): t for t in (*FIXED.values(), UNCLASSIFIED)}
    for tissue in tissues:
        name = tissue.abbreviation
        if not 0 <= tissue.label < UNCLASSIFIED.label:
            raise ValueError(f"class {name} has the value {tissue.label}, outside 0 to 254")
        if not re.fullmatch(r"[A-Za-z0-9]{1,32}", name):
            raise ValueError(f"the class name {name!r} must be 1 to 32 ASCII letters and digits")
        if taken.setdefault(name.casefold(), tissue) != tissue:
            raise ValueError(f"two classes are called {name}")
        if sum(other.label == tissue.label for other in tissues) > 1:
            raise ValueError(f"two classes have the value {tissue.label}")


def check_filled(filled: Collection[Tissue], expected: Iterable[Tissue]) -> None:
    """Raise ValueError with the reason if a brain tissue or an expected class has no points."""
    for tissue in (*BRAIN, *expected):
        if tissue not in filled:
            raise ValueError(f"class {tissue.abbreviation} (value {tissue.label}) is empty")


def check_points(model: TissueModel) -> None:
    """Raise ValueError with the reason if a class is empty or the brain has no signal."""
    check_filled([tissue for tissue, points in model.points.items() if len(points)], model.points)
    for tissue in BRAIN:
        if (np.median(model.points[tissue], axis=0) <= 0).any():
            raise ValueError(f"the points of class {tissue.abbreviation} have no signal")


def _entry(content: object, key: str, kind: type) -> Any:
    """Return a required value of a JSON object, whatever the case of its key."""
    entries = content.items() if isinstance(content, dict) else ()
    value = next((value for name, value in entries if name.casefold() == key.casefold()), None)
    if kind is int and isinstance(value, float) and value.is_integer():
        return int(value)
    if type(value) is not kind:
        noun = {int: "a whole number", str: "text", list: "a list"}[kind]
        raise ValueError(f"{key} is missing or is not {noun}")
    return value


def _points(rows: list[Any], channels: int, owner: str) -> NDArray[np.float32]:
    problem = ValueError(f"each point of {owner} must be a list of {channels} finite numbers")
    try:
        points = np.array(rows or np.empty((0, channels)), dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise problem from None
    if points.shape[1:] != (channels,) or not (abs(points) <= np.finfo(np.float32).max).all():
        raise problem
    return points.astype(np.float32)


def _tissue(entry: object) -> Tissue:
    label, abbreviation = _entry(entry, "Index", int), _entry(entry, "Abbreviation", str)
    if label in FIXED and abbreviation.upper() != FIXED[label].abbreviation:
        raise ValueError(f"the value {label} stands for {FIXED[label].abbreviation} in every model")
    if label in FIXED:
        return FIXED[label]
    name = _entry(entry, "Name", str)
    if _DAMAGE.search(name):
        raise ValueError(f"the name of class {abbreviation}, {name!a}, holds a stray character")
    return Tissue(label, abbreviation, name)


def _parse(content: dict[str, Any]) -> TissueModel:
    if _entry(content, "Format", str) != FORMAT:
        raise ValueError(f'its Format is not "{FORMAT}"')
    version = _entry(content, "FormatVersion", int)
    if not 1 <= version <= FORMAT_VERSION:
        raise ValueError(f"it has format version {version}, which mrfseg {__version__} cannot read")
    contrasts = tuple(str(name) for name in _entry(content, "Contrasts", list))
    if not contrasts or len(CONTRASTS.keys() & contrasts) < len(contrasts):
        raise ValueError(f"Contrasts must be among {', '.join(CONTRASTS)}, each at most once")
    entries = _entry(content, "Classes", list)
    tissues = [_tissue(entry) for entry in entries]
    check_classes(tissues)
    points = {
        tissue: _points(_entry(entry, "Points", list), len(contrasts), tissue.abbreviation)
        for tissue, entry in sorted(zip(tissues, entries, strict=True), key=lambda p: p[0].label)
    }
    foreground = _points(_entry(content, "Foreground", list), len(contrasts), "Foreground")
    model = TissueModel(contrasts, points, foreground if len(foreground) else None)
    check_points(model)
    return model


def check_model_channels(path: str | Path, trained_on: Sequence[str], given: Sequence[str]) -> None:
    """Raise ``InputError`` unless the model at ``path`` was trained on just the given contrasts."""
    if set(given) != set(trained_on):
        raise InputError(
            f"The model {path} was trained on {' + '.join(trained_on)}, but the scan has "
            f"{' + '.join(given)}; run it with --contrasts {' '.join(trained_on)}, "
            "or train one on the scan's channels."
        )


def load_model(path: str | Path, contrasts: Sequence[str] | None = None) -> TissueModel:
    """Read and check a model. It must be for just the ``contrasts``, and takes on their order."""
    try:
        model = _parse(read_json(path, warn=True))
    except ValueError as error:
        raise InputError(f"{path} is not a usable model: {error}.") from None
    contrasts = contrasts or model.contrasts
    check_model_channels(path, model.contrasts, contrasts)
    order = [model.contrasts.index(name) for name in contrasts]
    points = {tissue: rows.take(order, axis=1) for tissue, rows in model.points.items()}
    foreground = None if model.foreground is None else model.foreground.take(order, axis=1)
    return TissueModel(tuple(contrasts), points, foreground)


def _rows(points: NDArray[np.float32] | None) -> list[list[float]]:
    return [] if points is None else [[float(f"{v:.6g}") for v in row] for row in points]


def save_model(path: str | Path, model: TissueModel) -> None:
    """Write a model, with one line for each class."""
    head = {
        "Format": FORMAT,
        "FormatVersion": FORMAT_VERSION,
        "Software": {"mrfseg": __version__},
        "Contrasts": model.contrasts,
    }
    classes = (
        {"Index": t.label, "Abbreviation": t.abbreviation, "Name": t.name, "Points": _rows(points)}
        for t, points in model.points.items()
    )
    entries = [f'"{key}": {json.dumps(value)}' for key, value in head.items()]
    entries.append('"Classes": [\n    ' + ",\n    ".join(map(json.dumps, classes)) + "\n  ]")
    entries.append(f'"Foreground": {json.dumps(_rows(model.foreground))}')
    write_text(path, "{\n  " + ",\n  ".join(entries) + "\n}\n")
