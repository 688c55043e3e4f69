"""Have dcm2niix convert one series, and see that it used every image."""

import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import dcm2niix

from .archive import GAPS, NO_GEOMETRY, TRUNCATED, Allowance, DamageError, stage
from .converted import beside, is_derived, read_sidecar
from .rewrite import inflate, sort_frames
from .series import File, Series
from .stacks import Stack

#: Ignore the user's ~/.dcm2nii.ini. Write plain NIfTI, unturned, under a neutral name, and in
#: signed numbers if they do, as no others are interpolated over a gap.
_OPTIONS = ("-g", "i", "-b", "y", "-ba", "y", "-z", "n", "-x", "i", "-l", "n", "-f", "image")
_TIMEOUT_SECONDS = 600
#: The fields that pydicom reads better, as it knows their character set.
_DECODED = ("SeriesDescription", "ProtocolName", "StudyDescription")
#: What dcm2niix prints, and what that means. Its own words may hold names, so none is passed on.
_COMPLAINTS = {
    "FileSize < (ImageSize+HeaderSize)": TRUNCATED,
    "File not large enough": TRUNCATED,
    "Unsupported transfer syntax": "dcm2niix does not know its compression",
    "Failed to decode": "a compressed image is damaged",
    "Unable to decode": "a compressed image is damaged",
    "No space left": "the temporary folder is full",
    "Unable to write": "the temporary folder is full",
    "Slice positions repeated": "some slices occur more often than others",
    "Interslice distance varies": GAPS,
    "Unable to determine spatial orientation": NO_GEOMETRY,
}


@dataclass(frozen=True)
class Conversion:
    """The ``stacks`` of a series, and the ``damage`` that makes them unfit for use, if any."""

    stacks: list[Stack]
    damage: str = ""


def _stacks(folder: Path, series: Series) -> list[Stack]:
    """Read what dcm2niix wrote. An image with evened slices stands in for its original."""
    paths = sorted(folder.glob("*.nii*"))
    chosen = {beside((str(path),), ""): path for path in paths if not is_derived(path.name)}
    for path in filter(lambda path: is_derived(path.name), paths):
        original = beside((str(path),), "")
        chosen[original] = path if "_Eq_" in path.name else chosen.get(original, path)
    stacks = []
    for (stem,), path in chosen.items():
        fields = read_sidecar((str(path),))
        if not series.is_converted:  # the times of one file are not those of each stack
            ours = {key: one for key, one in series.fields.items() if not key.endswith("Time")}
            texts = {key: ours[key] for key in ours.keys() & _DECODED}
            fields = ours | fields | texts
        if fields and (part := Path(stem).name.rpartition("_")[2]) in ("ph", "real", "imaginary"):
            fields["ComplexImageComponent"] = part
        stacks.append(Stack.load(path, fields, "_Eq_" in path.name))
    return stacks


def _take(series: Series, files: list[File], folder: Path) -> Conversion:
    """Bring a series that is already converted into a folder, under names that say nothing."""
    allowance, stems = Allowance(), sorted({beside(file.location, "") for file in files})
    for file in files:
        name, stem = file.location[-1], beside(file.location, "")
        part = "".join(p for p in ("_ph", "_real", "_imaginary") if stem[-1].endswith(p))
        plain = f"{stems.index(stem)}{part}"
        mark = "".join(m for m in ("_Eq_1", "_Crop_1", "_Tilt_1") if m in Path(name).name)
        target = folder / f"{plain}{mark}.nii{'.gz' * name.endswith('.gz')}"
        if not any(folder.glob(f"{plain}{mark}.nii*")):
            stage(file.location, target, allowance)
        if read_sidecar(file.location) and not (folder / f"{plain}.json").exists():
            stage(beside(file.location, ".json"), folder / f"{plain}.json", allowance)
    stacks = _stacks(folder, series)
    return Conversion(stacks, GAPS * any(stack.is_uneven for stack in stacks))


def _run(source: Path, folder: Path) -> tuple[int, str]:
    """Convert a folder or a file, and return dcm2niix's status and all that it printed."""
    alone = "y" if source.is_file() else "n"
    try:
        done = subprocess.run(
            [dcm2niix.bin, *_OPTIONS, "-s", alone, "-o", folder, source],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_TIMEOUT_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise DamageError(f"dcm2niix did not finish in {_TIMEOUT_SECONDS} s") from None
    return done.returncode, (done.stdout + done.stderr).decode("latin-1")


def convert(series: Series, files: list[File], folder: Path) -> Conversion:
    """Convert a series' files in a new folder. It may raise ``DamageError``, or ``OSError``."""
    source, allowance = folder / "source", Allowance()
    (slices := source / "slices").mkdir(parents=True)
    if series.is_converted:
        return _take(series, files, source)
    for number, file in enumerate(files):
        path = (source if file.frames > 1 else slices) / f"{number}.dcm"
        stage(file.location, path, allowance)
        if file.is_deflated:
            inflate(path, allowance)
        if file.frames > 1:
            sort_frames(path, slices)
    # Given several compressed multi-frame files, dcm2niix seeks the frames of one in another.
    inputs = [slices] * any(slices.iterdir()) + sorted(source.glob("*.dcm"))
    runs = [_run(one, folder) for one in inputs]
    status, said = max(run[0] for run in runs), "".join(run[1] for run in runs)
    stacks = _stacks(folder, series)
    shutil.rmtree(source)
    damage = next((cause for words, cause in _COMPLAINTS.items() if words in said), "")
    if not damage and (status or not stacks):
        damage = f"dcm2niix could not convert it (its status is {status})"
    made, given = sum(s.slices * s.volumes for s in stacks), sum(file.frames for file in files)
    if not all(file.has_spacing for file in files):  # dcm2niix would take 1 mm
        damage = damage or NO_GEOMETRY
    if not damage and made < given:
        damage = f"only {made} of its {given} images could be read"
    return Conversion(stacks, damage)
