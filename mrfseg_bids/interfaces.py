"""Nipype interfaces: thin shells over ``pipeline``. Only ``MRFSegment`` is public."""

from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    SimpleInterface,
    TraitedSpec,
    traits,
)

from .engine.options import DECLARATIONS, Declaration
from .job import Failure, Result
from .pipeline import process, segment
from .scan import PD, T2

__all__ = ["MRFSegment"]


def _trait(option: Declaration) -> Any:
    metadata = {"usedefault": True, "desc": option.help}
    if option.choices:
        return traits.Enum(option.default, option.choices, **metadata)
    limits = (option.minimum, option.maximum)
    low, high = (None if limit is None else option.type(limit) for limit in limits)
    return traits.Range(low, high, option.default, **metadata)


_OptionsSpec: Any = type(
    "_OptionsSpec",
    (BaseInterfaceInputSpec,),
    {"__module__": __name__, **{option.name: _trait(option) for option in DECLARATIONS}},
)


class _MRFSegmentInputSpec(_OptionsSpec):
    pd_file = File(exists=True, resolve=True, desc="PD-weighted image, or both echoes in 4D")
    t2_file = File(exists=True, resolve=True, desc="T2-weighted image")
    mask_file = File(exists=True, resolve=True, desc="brain mask; by default the brain is found")
    model_file = File(exists=True, resolve=True, desc="model from mrfseg-train")
    report = traits.Bool(False, usedefault=True, desc="write an HTML report")
    num_threads = traits.Range(
        low=1, value=1, usedefault=True, nohash=True, desc="threads; they do not change the result"
    )


class _MRFSegmentOutputSpec(TraitedSpec):
    dseg = File(exists=True, desc="labels: 0 background, 1 GM, 2 WM, 3 CSF, 6 non-brain")
    gm = File(exists=True, desc="gray matter map, from 0 to 1")
    wm = File(exists=True, desc="white matter map, from 0 to 1")
    csf = File(exists=True, desc="cerebrospinal fluid map, from 0 to 1")
    nb = File(exists=True, desc="non-brain map, from 0 to 1")
    extra_probsegs = traits.Dict(
        traits.Str, File(exists=True), desc="maps of a model's extra classes, by abbreviation"
    )
    brain_mask = File(exists=True, desc="GM, WM, CSF and any extra class")
    pd_preproc = File(exists=True, desc="bias-corrected PD image")
    t2_preproc = File(exists=True, desc="bias-corrected T2 image")
    pd_biasfield = File(exists=True, desc="bias field of the PD image: corrected = input / field")
    t2_biasfield = File(exists=True, desc="bias field of the T2 image: corrected = input / field")
    volumes = File(exists=True, desc="table of the labels and their volumes in ml")
    provenance = File(exists=True, desc="JSON with sources, parameters, statistics and quality")
    report = File(exists=True, desc="HTML report")


def _named_outputs(result: Result) -> dict[str, Any]:
    maps = {name: str(path) for name, path in result.probseg.items()}
    files = {
        "dseg": result.dseg,
        **{name.lower(): maps.pop(name, None) for name in ("GM", "WM", "CSF", "NB")},
        "brain_mask": result.brain_mask,
        "volumes": result.table,
        "provenance": result.provenance,
        "report": result.report,
    }
    for prefix, contrast in (("pd", PD), ("t2", T2)):
        files[f"{prefix}_preproc"] = result.preproc.get(contrast)
        files[f"{prefix}_biasfield"] = result.biasfield.get(contrast)
    return {**{name: str(path) for name, path in files.items() if path}, "extra_probsegs": maps}


class MRFSegment(SimpleInterface):
    """Segment a PD/T2 head into GM, WM, CSF and non-brain, and correct its bias field.

    Give ``pd_file``, ``t2_file`` or both. The outputs of an absent echo stay undefined.

    >>> segment = MRFSegment(method="icm2", num_threads=2)
    >>> segment.inputs.iterations
    6
    """

    input_spec = _MRFSegmentInputSpec
    output_spec = _MRFSegmentOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        inputs = self.inputs
        result = segment(
            inputs.pd_file or None,
            inputs.t2_file or None,
            output_dir=runtime.cwd,
            mask=inputs.mask_file or None,
            model=inputs.model_file or None,
            threads=inputs.num_threads,
            report=inputs.report,
            **{option.name: getattr(inputs, option.name) for option in DECLARATIONS},
        )
        self._results = _named_outputs(result)
        return runtime


class _ProcessScanInputSpec(BaseInterfaceInputSpec):
    job = traits.Any(mandatory=True, nohash=True, desc="the scan, its target and the settings")
    keep_going = traits.Bool(False, usedefault=True, desc="return an error instead of raising it")


class _ProcessScanOutputSpec(_MRFSegmentOutputSpec):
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
            self._results = {**_named_outputs(result), "outcome": result}
        except Exception as error:
            if not self.inputs.keep_going:
                raise
            self._results = {"outcome": Failure.of(error)}
        return runtime
