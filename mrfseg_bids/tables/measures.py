"""The measures of scans: volumes, quality and alignment, and those that the stages declare."""

from collections.abc import Iterator, Sequence
from functools import partial

from ..core.contrasts import CONTRASTS
from ..core.measures import Measure, quality_figure
from ..core.tissues import BRAIN, CSF, LESION, Tissue
from ..derivatives.provenance import Provenance
from ..stages.registry import STAGES

_volume = partial(Measure, form=".0f", units="ml", worry="both", least_spread=0.1, whole_brain=True)
_shift = partial(Measure, units="mm", worry="high", least_spread=0.5, relative=False)


def _class_ml(abbreviation: str, record: Provenance) -> float | None:
    return record.volumes.get(abbreviation)


def _total_ml(record: Provenance, without: Tissue | None = None) -> float:
    classes = (t for t in record.brain_classes if not without or t.label != without.label)
    return sum(record.volumes[tissue.abbreviation] for tissue in classes)


def _parenchymal_fraction(record: Provenance) -> float | None:
    return _total_ml(record, CSF) / total if (total := _total_ml(record)) else None


def volume_measures(records: Sequence[Provenance]) -> Iterator[Measure]:
    """Yield the volumes of these scans' classes, and the measures of the stages that always run."""
    for name in (tissue.abbreviation for tissue in BRAIN):
        yield _volume(
            f"{name.lower()}_ml", name, f"Sum of the {name} map", partial(_class_ml, name)
        )
    labels = {t.abbreviation: t.label for record in records for t in record.brain_classes}
    for name, label in sorted(labels.items()):
        if all(label != tissue.label for tissue in BRAIN):  # these vary too much to have outliers
            meaning, value = f"Sum of the map of the class {name}", partial(_class_ml, name)
            shown = label != LESION.label  # it has a measure of its own
            yield Measure(f"class_{name}_ml", name, meaning, value, units="ml", shown=shown)
    meaning = "GM, WM, lesions and any trained class"
    yield _volume("brain_ml", "Brain", meaning, partial(_total_ml, without=CSF))
    yield _volume("icv_ml", "Intracranial", "Brain and CSF", _total_ml)
    meaning = "Intracranial volume from the scale of the registered atlas; it needs no outer CSF"
    yield Measure("etiv_ml", "Estimated intracranial", meaning, quality_figure("ETIV"), ".0f", "ml")
    yield Measure(
        "parenchymal_fraction",
        "Parenchymal fraction",
        "Brain volume over intracranial volume",
        _parenchymal_fraction,
        ".3f",
        worry="both",
        least_spread=0.025,
        relative=False,
        whole_brain=True,
    )
    yield from (one for stage in STAGES if stage.always for one in stage.columns(records))


def optional_measures(records: Sequence[Provenance]) -> list[Measure]:
    """List the measures of the stages that run on request, such as the regions' volumes."""
    return [one for stage in STAGES if not stage.always for one in stage.columns(records)]


#: The figures of each channel: the column, title, key in ``Quality`` and meaning, and the rest.
_OF_A_CHANNEL: tuple[tuple[str, str, str, str, dict], ...] = (
    ("snr", "SNR", "SNR", "Mean of GM over the noise in {}", {"worry": "low"}),
    (
        *("cnr", "CNR", "CNR", "Difference of GM and WM over the noise in {}"),
        {"worry": "low", "least_spread": 0.12},
    ),
    (
        *("field_range", "Field range", "FieldRange"),
        "99th over 1st percentile of the {} field in the brain",
        {"form": ".2f", "worry": "high"},
    ),
    (
        *("ghosts", "Ghosts", "Ghosts"),
        "Ghosts in the air, which motion makes, over the brain's signal in {}",
        {"form": ".2f", "worry": "high", "least_spread": 0.02, "relative": False},
    ),
)


def quality_measures(records: Sequence[Provenance]) -> Iterator[Measure]:
    """Yield the quality figures, with columns for each contrast that any of the scans has."""
    contrasts = [name for name in CONTRASTS if any(name in one.contrasts for one in records)]
    for stem, title, key, meaning, details in _OF_A_CHANNEL:
        for name in contrasts:
            column, value = f"{stem}_{CONTRASTS[name].column}", quality_figure(key, name)
            yield Measure(column, f"{title} {name}", meaning.format(name), value, **details)
    yield Measure(
        "mahalanobis_gm_wm",
        "GM/WM distance",
        "Mahalanobis distance of the fitted GM and WM",
        quality_figure("Mahalanobis"),
        worry="low",
        least_spread=0.12,
    )
    yield Measure(
        "uncertain_share",
        "Uncertain share",
        "Share of brain voxels where no map reaches 2/3",
        quality_figure("UncertainShare"),
        ".2f",
        worry="high",
        least_spread=0.025,
        relative=False,
    )
    meaning = "Largest share of a 21 mm cube that no class explains"
    value = quality_figure("Unexplained", "Share")
    yield Measure("unexplained_share", "Unexplained share", meaning, value, ".2f")
    meaning = "Misalignment of the echoes, to the nearest voxel"
    yield _shift("echo_shift_mm", "Echo shift", meaning, quality_figure("EchoShift"))


def _alignment_figure(contrast: str, name: str, record: Provenance) -> float | None:
    alignment = next((echo.alignment for echo in record.echoes if echo.contrast == contrast), None)
    return getattr(alignment, name, None)


def _alignment_measures(name: str) -> Iterator[Measure]:
    column, of_head = CONTRASTS[name].column, f"of the head in {name} against the first channel"
    shift, turn, agreement = (
        partial(_alignment_figure, name, figure)
        for figure in ("shift_mm", "rotation_degrees", "agreement")
    )
    yield Measure(f"moved_{column}_mm", f"Move {name}", f"Mean move {of_head}", shift, units="mm")
    meaning = f"Rotation {of_head}"
    yield Measure(f"turned_{column}_degrees", f"Turn {name}", meaning, turn, units="degrees")
    meaning = f"Share of the head's parts that fit the alignment of {name}"
    title = f"Agreement {name}"
    yield Measure(
        f"agreement_{column}", title, meaning, agreement, ".2f", "", "low", relative=False
    )
    meaning = f"Misalignment of {name} that is left, to the nearest voxel"
    yield _shift(f"shift_{column}_mm", f"Shift {name}", meaning, quality_figure("Shift", name))


def alignment_measures(records: Sequence[Provenance]) -> list[Measure]:
    """List the figures of the channels' alignment that any of the scans has."""
    measures = (measure for contrast in CONTRASTS for measure in _alignment_measures(contrast))
    return [one for one in measures if any(one.value(record) is not None for record in records)]


def usual_measures(records: Sequence[Provenance]) -> list[Measure]:
    """List the volumes, quality and alignment of these scans: all that needs no option."""
    return [*volume_measures(records), *quality_measures(records), *alignment_measures(records)]
