"""The Nipype node that segments a scan of a dataset, and the outputs that it has."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    SimpleInterface,
    TraitedSpec,
    traits,
)
from nipype.pipeline.engine import Node, Workflow

from ..engine.contrasts import CONTRASTS
from ..pipeline.job import Failure, Job, Result
from ..pipeline.steps import process


def _channel_traits() -> Iterator[tuple[str, Any]]:
    for contrast in CONTRASTS.values():
        descriptions = {
            "preproc": f"bias-corrected {contrast.title} image",
            "biasfield": f"bias field of the {contrast.title} image: corrected = input / field",
        }
        for kind, text in descriptions.items():
            yield f"{contrast.argument}_{kind}", File(exists=True, desc=text)


_ChannelsSpec: Any = type(
    "_ChannelsSpec", (TraitedSpec,), {"__module__": __name__, **dict(_channel_traits())}
)


class ScanOutputSpec(_ChannelsSpec):
    dseg = File(exists=True, desc="labels: 0 background, 1 GM, 2 WM, 3 CSF, 6 non-brain")
    gm = File(exists=True, desc="gray matter map, from 0 to 1")
    wm = File(exists=True, desc="white matter map, from 0 to 1")
    csf = File(exists=True, desc="cerebrospinal fluid map, from 0 to 1")
    nb = File(exists=True, desc="non-brain map, from 0 to 1")
    extra_probsegs = traits.Dict(
        traits.Str, File(exists=True), desc="maps of a model's extra classes, by abbreviation"
    )
    brain_mask = File(exists=True, desc="GM, WM, CSF and any extra class")
    volumes = File(exists=True, desc="table of the labels and their volumes in ml")
    provenance = File(exists=True, desc="JSON with sources, parameters, statistics and quality")
    report = File(exists=True, desc="HTML report")


def named_outputs(result: Result) -> dict[str, Any]:
    maps = {name: str(path) for name, path in result.probseg.items()}
    files = {
        "dseg": result.dseg,
        **{name.lower(): maps.pop(name, None) for name in ("GM", "WM", "CSF", "NB")},
        "brain_mask": result.brain_mask,
        "volumes": result.table,
        "provenance": result.provenance,
        "report": result.report,
    }
    for name, contrast in CONTRASTS.items():
        files[f"{contrast.argument}_preproc"] = result.preproc.get(name)
        files[f"{contrast.argument}_biasfield"] = result.biasfield.get(name)
    return {**{name: str(path) for name, path in files.items() if path}, "extra_probsegs": maps}


class _ProcessScanInputSpec(BaseInterfaceInputSpec):
    job = traits.Any(mandatory=True, nohash=True, desc="the scan, its target and the settings")
    keep_going = traits.Bool(False, usedefault=True, desc="return an error instead of raising it")


class _ProcessScanOutputSpec(ScanOutputSpec):
    outcome = traits.Any(desc="the Result, or with keep_going a Failure")


class ProcessScan(SimpleInterface):
    """Segment a scan of a BIDS dataset straight into the derivatives.

    It always runs: the provenance says what is current, which Nipype's cache cannot know.
    """

    input_spec = _ProcessScanInputSpec
    output_spec = _ProcessScanOutputSpec
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        try:
            result = process(self.inputs.job)
            self._results = {**named_outputs(result), "outcome": result}
        except Exception as error:
            if not self.inputs.keep_going:
                raise
            self._results = {"outcome": Failure.of(error)}
        return runtime


def _nipype_name(name: str) -> str:
    return re.sub(r"[^\w-]", lambda match: f"_{ord(match[0]):x}_", name, flags=re.ASCII)


def scan_node(job: Job, mem_gb: float, *, keep_going: bool = False) -> Node:
    """A node that loads, segments and writes one scan.

    Those steps share one process, since handing arrays on through files would cost as much as
    the fit, and on a cluster a wait in the queue as well.
    """
    return Node(
        ProcessScan(job=job, keep_going=keep_going),
        name=_nipype_name(job.target.stem),
        n_procs=job.settings.threads,
        mem_gb=mem_gb,
    )


def subject_workflow(subject: str, nodes: Iterable[Node]) -> Workflow:
    workflow = Workflow(name=f"{_nipype_name(subject)}_wf")
    workflow.add_nodes(list(nodes))
    return workflow
