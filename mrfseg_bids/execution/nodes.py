"""The Nipype nodes that segment the scans of a dataset, and the outputs that they have."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import asdict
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
from ..core.tissues import LESION, STANDARD
from ..errors import MrfsegError
from ..pipeline.job import Series
from ..pipeline.result import Failure, Result
from ..pipeline.visits import process_series
from ..stages.declaration import Output
from ..stages.registry import OUTPUTS


def _traits_of(output: Output) -> Iterator[tuple[str, str, str]]:
    """Yield each trait of an output: its name, its key in ``Result`` if any, and its help."""
    words = {
        "": [("", "", "")],
        "contrast": [(c.name, c.argument, c.title) for c in CONTRASTS.values()],
        "tissue": [
            (t.abbreviation, (t.name if t == LESION else t.abbreviation).lower(), t.name.lower())
            for t in output.tissues
        ],
    }
    pattern = output.trait or (f"{{{output.per}}}_" if output.per else "") + output.name
    for key, name, title in words[output.per]:
        description = output.description.format(contrast=title, tissue=title)
        yield pattern.format(contrast=name, tissue=name), key, description


def _file_trait(output: Output, description: str) -> Any:
    """Make the trait of one file. In standard space it is a list if there are several spaces."""
    if output.has("space"):
        return OutputMultiObject(File(exists=True), desc=description)
    return File(exists=True, desc=description)


_FileSpec: Any = type(
    "_FileSpec",
    (TraitedSpec,),
    {"__module__": __name__}
    | {name: _file_trait(o, text) for o in OUTPUTS for name, _, text in _traits_of(o)},
)


class ScanOutputSpec(_FileSpec):
    """The outputs of a scan's node: a trait for each file that a stage declares, and findings."""

    probsegs = traits.List(File(exists=True), desc="all maps: GM, WM, CSF, and then the others")
    extra_probsegs = traits.Dict(
        traits.Str, File(exists=True), desc="maps of any other class, by abbreviation"
    )
    findings = traits.List(
        traits.Dict(traits.Str, traits.Str),
        desc="what there is to know about the scan, each with a code, a level and a message",
    )
    needs_review = traits.Bool(desc="whether any finding is a warning, which doubts the result")


def named_outputs(result: Result) -> dict[str, Any]:
    """Return the values of ``ScanOutputSpec`` for a result. Files that it lacks are left out."""
    named: dict[str, Any] = {}
    for output in OUTPUTS:
        holders = result.spaces.values() if output.has("space") else [result]
        held = [getattr(holder, output.name) for holder in holders]
        for name, key, _ in _traits_of(output):
            if paths := [str(path) for one in held if (path := one.get(key) if key else one)]:
                named[name] = paths if output.has("space") else paths[0]
    usual = [tissue.abbreviation for tissue in STANDARD]
    maps = {name: str(path) for name, path in result.probseg.items()}
    extra = {name: path for name, path in maps.items() if name not in usual}
    return named | {
        "probsegs": [*(maps[name] for name in usual if name in maps), *extra.values()],
        "extra_probsegs": extra,
        "findings": [asdict(finding) for finding in result.findings],
        "needs_review": result.needs_review,
    }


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


class _OutcomesSpec(ScanOutputSpec):
    outcomes = traits.Any(desc="a Result or a Failure for each scan, by its stem")


class ProcessSeries(SimpleInterface):
    """Segment scans of a BIDS dataset straight into the derivatives.

    It always runs: the provenance says what is current, which Nipype's cache cannot know. Without
    ``keep_going`` it takes one scan, and has that scan's outputs.
    """

    input_spec = _ProcessSeriesInputSpec
    output_spec = _OutcomesSpec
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
    output_spec = _OutcomesSpec
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        stem, outcome = self.inputs.stem, self.inputs.outcomes[self.inputs.stem]
        self._results = _named_or_raise(stem, outcome) | {"outcomes": {stem: outcome}}
        return runtime


def _nipype_name(name: str) -> str:
    return re.sub(r"[^\w-]", lambda match: f"_{ord(match[0]):x}_", name, flags=re.ASCII)


def series_node(series: Series, mem_gb: float, *, keep_going: bool = False) -> Node:
    """Make a node that loads, segments and writes a series.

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
    """Make a node that hands on the outputs of one visit of a series."""
    return Node(SelectVisit(stem=stem), name=_nipype_name(stem), run_without_submitting=True)


def subject_workflow(subject: str, nodes: Iterable[Node]) -> Workflow:
    """Make the workflow of a subject, such as ``sub-01_wf``, from unconnected nodes."""
    workflow = Workflow(name=f"{_nipype_name(subject)}_wf")
    workflow.add_nodes(list(nodes))
    return workflow
