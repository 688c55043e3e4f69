"""The Nipype nodes that segment the scans of a dataset, and the outputs that they have."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    OutputMultiObject,
    SimpleInterface,
    TraitedSpec,
    traits,
)
from nipype.pipeline.engine import Node, Workflow

from ..core.contrasts import CONTRASTS
from ..core.tissues import LESION
from ..errors import MrfsegError
from ..pipeline.job import Failure, InSpace, Result, Series
from ..pipeline.visits import process_series


def _in_spaces(text: str) -> Any:
    """One file, or a list with one for each of ``output_spaces``."""
    return OutputMultiObject(File(exists=True), desc=f"{text}, in standard space")


def _channel_traits() -> Iterator[tuple[str, Any]]:
    for contrast in CONTRASTS.values():
        descriptions = {
            "preproc": f"bias-corrected {contrast.title} image",
            "biasfield": f"bias field of the {contrast.title} image: corrected = input / field",
            "transform": f"ITK transform that aligns the {contrast.title} image",
            "filled": f"{contrast.title} image with its lesions filled, on its own grid",
        }
        for kind, text in descriptions.items():
            yield f"{contrast.argument}_{kind}", File(exists=True, desc=text)
        yield f"std_{contrast.argument}_preproc", _in_spaces(descriptions["preproc"])


_ChannelsSpec: Any = type(
    "_ChannelsSpec", (TraitedSpec,), {"__module__": __name__, **dict(_channel_traits())}
)


class ScanOutputSpec(_ChannelsSpec):
    dseg = File(exists=True, desc="labels: 0 background, 1 GM, 2 WM, 3 CSF, 6 non-brain, 7 lesion")
    gm = File(exists=True, desc="gray matter map, from 0 to 1")
    wm = File(exists=True, desc="white matter map, from 0 to 1")
    csf = File(exists=True, desc="cerebrospinal fluid map, from 0 to 1")
    nb = File(exists=True, desc="non-brain map, from 0 to 1")
    lesion = File(exists=True, desc="lesion map, from 0 to 1")
    extra_probsegs = traits.Dict(
        traits.Str, File(exists=True), desc="maps of any other class, by abbreviation"
    )
    brain_mask = File(exists=True, desc="GM, WM, CSF, lesions and any extra class")
    volumes = File(exists=True, desc="table of the labels and their volumes in ml")
    regions = File(exists=True, desc="labels of the regions, in FreeSurfer's codes")
    regions_table = File(exists=True, desc="table of the regions and their volumes in ml")
    parcels = File(exists=True, desc="labels of the cortex's gyri, in FreeSurfer's codes")
    parcels_table = File(exists=True, desc="table of the gyri and lobes, and their volumes in ml")
    std_gm = _in_spaces("gray matter map")
    std_wm = _in_spaces("white matter map")
    std_csf = _in_spaces("cerebrospinal fluid map")
    std_lesion = _in_spaces("lesion map")
    std_gm_modulated = _in_spaces("gray matter map that keeps its volume")
    std_wm_modulated = _in_spaces("white matter map that keeps its volume")
    anat2std_xfm = File(exists=True, desc="displacement field for ANTs, to standard space")
    std2anat_xfm = File(exists=True, desc="displacement field for ANTs, from standard space")
    lesion_table = File(exists=True, desc="table of each lesion's volume, centre and place")
    provenance = File(exists=True, desc="JSON with sources, parameters, statistics and quality")
    report = File(exists=True, desc="HTML report")


def _standard_outputs(spaces: Iterable[InSpace]) -> dict[str, list[str]]:
    maps = {"GM": "gm", "WM": "wm", "CSF": "csf", LESION.abbreviation: "lesion"}
    outputs = defaultdict(list)
    for space in spaces:
        files = {maps[name]: path for name, path in space.probseg.items() if name in maps}
        files |= {f"{maps[name]}_modulated": path for name, path in space.modulated.items()}
        files |= {f"{CONTRASTS[c].argument}_preproc": path for c, path in space.preproc.items()}
        for name, path in files.items():
            outputs[f"std_{name}"].append(str(path))
    return outputs


def named_outputs(result: Result) -> dict[str, Any]:
    maps = {name: str(path) for name, path in result.probseg.items()}
    files = {
        "dseg": result.dseg,
        **{name.lower(): maps.pop(name, None) for name in ("GM", "WM", "CSF", "NB")},
        "lesion": maps.get(LESION.abbreviation),
        "regions": result.regions,
        "regions_table": result.regions_table,
        "parcels": result.parcels,
        "parcels_table": result.parcels_table,
        "anat2std_xfm": result.anat2std_xfm,
        "std2anat_xfm": result.std2anat_xfm,
        "lesion_table": result.lesion_table,
        "brain_mask": result.brain_mask,
        "volumes": result.table,
        "provenance": result.provenance,
        "report": result.report,
    }
    for name, contrast in CONTRASTS.items():
        files[f"{contrast.argument}_preproc"] = result.preproc.get(name)
        files[f"{contrast.argument}_biasfield"] = result.biasfield.get(name)
        files[f"{contrast.argument}_transform"] = result.transforms.get(name)
        files[f"{contrast.argument}_filled"] = result.filled.get(name)
    named = {name: str(path) for name, path in files.items() if path}
    return {**named, **_standard_outputs(result.spaces.values()), "extra_probsegs": maps}


def _named_or_raise(stem: str, outcome: Result | Failure) -> dict[str, Any]:
    if isinstance(outcome, Failure):
        error = MrfsegError(outcome.message)
        error.add_note(outcome.traceback)
        raise error
    outcome.log_findings(f"{stem}: ")
    return named_outputs(outcome)


class _ProcessSeriesInputSpec(BaseInterfaceInputSpec):
    series = traits.Any(mandatory=True, nohash=True, desc="the scans, their targets and settings")
    keep_going = traits.Bool(False, usedefault=True, desc="return an error instead of raising it")


class _ProcessSeriesOutputSpec(ScanOutputSpec):
    outcomes = traits.Any(desc="a Result or a Failure for each scan, by its stem")


class ProcessSeries(SimpleInterface):
    """Segment scans of a BIDS dataset straight into the derivatives.

    It always runs: the provenance says what is current, which Nipype's cache cannot know. Without
    ``keep_going`` it takes one scan, and has that scan's outputs.
    """

    input_spec = _ProcessSeriesInputSpec
    output_spec = _ProcessSeriesOutputSpec
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        outcomes = process_series(self.inputs.series)
        self._results = {"outcomes": outcomes}
        if not self.inputs.keep_going:
            self._results |= _named_or_raise(*next(iter(outcomes.items())))
        return runtime


class _SelectVisitInputSpec(BaseInterfaceInputSpec):
    outcomes = traits.Any(mandatory=True, nohash=True, desc="those of a series")
    stem = traits.Str(mandatory=True, desc="the visit's name")


class SelectVisit(SimpleInterface):
    """The outputs of one visit of a series, or its error."""

    input_spec = _SelectVisitInputSpec
    output_spec = ScanOutputSpec
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        stem = self.inputs.stem
        self._results = _named_or_raise(stem, self.inputs.outcomes[stem])
        return runtime


def _nipype_name(name: str) -> str:
    return re.sub(r"[^\w-]", lambda match: f"_{ord(match[0]):x}_", name, flags=re.ASCII)


def series_node(series: Series, mem_gb: float, *, keep_going: bool = False) -> Node:
    """A node that loads, segments and writes a series.

    Those steps share one process, since handing arrays on through files would cost as much as
    the fit, and on a cluster a wait in the queue as well.
    """
    return Node(
        ProcessSeries(series=series, keep_going=keep_going),
        name=_nipype_name(series.name),
        n_procs=series.threads,
        mem_gb=mem_gb,
    )


def visit_node(stem: str) -> Node:
    return Node(SelectVisit(stem=stem), name=_nipype_name(stem), run_without_submitting=True)


def subject_workflow(subject: str, nodes: Iterable[Node]) -> Workflow:
    workflow = Workflow(name=f"{_nipype_name(subject)}_wf")
    workflow.add_nodes(list(nodes))
    return workflow
