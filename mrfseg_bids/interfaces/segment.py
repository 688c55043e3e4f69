"""``MRFSegment``: all that ``segment`` does, as a Nipype interface."""

from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    Directory,
    File,
    InputMultiObject,
    SimpleInterface,
    traits,
)
from nipype.interfaces.base.traits_extension import BasePath

from .._version import __version__
from ..core.contrasts import CONTRASTS
from ..core.options import METHODS, Declaration
from ..derivatives.corrections import find_corrections
from ..derivatives.target import Target
from ..execution.direct import segment
from ..execution.nodes import ScanOutputSpec, named_outputs
from ..pipeline.job import absolute
from ..stages.registry import DECLARATIONS
from .cache import Hash, whole_hash


def _trait(option: Declaration) -> Any:
    methods = "" if option.methods == METHODS else f" (only for {', '.join(option.methods)})"
    metadata = {"usedefault": True, "desc": option.help + methods}
    if option.type is tuple:
        return InputMultiObject(traits.Enum(option.choices), **metadata)
    if option.choices:
        return traits.Enum(option.default, option.choices, **metadata)
    if option.type is bool:
        return traits.Bool(option.default, **metadata)
    limits = (option.minimum, option.maximum)
    low, high = (None if limit is None else option.type(limit) for limit in limits)
    return traits.Range(low, high, option.default, **metadata)


# Nipype's help lists the traits of a subclass first, so the images are added last.
_OptionsSpec: Any = type(
    "_OptionsSpec",
    (BaseInterfaceInputSpec,),
    {"__module__": __name__} | {option.name: _trait(option) for option in DECLARATIONS},
)


class _RunSpec(_OptionsSpec):
    contrasts = traits.List(
        traits.Enum(*CONTRASTS),
        desc="the channels to use; the outputs lie on the first one's grid. By default all given",
    )
    mask_file = File(exists=True, resolve=True, desc="brain mask; by default the brain is found")
    lesion_mask_file = File(
        exists=True,
        resolve=True,
        desc="lesion mask on any channel's grid; by default they are found",
    )
    corrections = Directory(
        exists=True,
        resolve=True,
        desc="folder of edited copies of the labels, regions or brain mask, under their own names",
    )
    model_file = File(exists=True, resolve=True, desc="model from mrfseg-train")
    out_prefix = traits.Str(
        hash_files=False, desc="begin the outputs' names so, as in <prefix>_dseg.nii.gz"
    )
    report = traits.Bool(False, usedefault=True, desc="write an HTML report")
    overwrite = traits.Bool(
        False, usedefault=True, nohash=True, desc="replace any result in the working folder"
    )
    num_threads = traits.Range(
        low=1, value=1, usedefault=True, nohash=True, desc="threads; they do not change the result"
    )

    def get_hashval(self, hash_method: str | None = None) -> Hash:
        """Return Nipype's hash, with the release, the images' other files and corrections."""
        images = [self.mask_file, self.lesion_mask_file]
        images += [getattr(self, c.trait) for c in CONTRASTS.values()]
        target = Target.loose(".", self.out_prefix or None)
        edited = find_corrections(absolute(self.corrections or None), target).values()
        return whole_hash(super().get_hashval(hash_method), images, hash_method, edited)


# An image may be any path, so that a folder of DICOM files gets our advice.
_MRFSegmentInputSpec: Any = type(
    "_MRFSegmentInputSpec",
    (_RunSpec,),
    {"__module__": __name__}
    | {c.trait: BasePath(exists=True, resolve=True, desc=c.help) for c in CONTRASTS.values()},
)


class MRFSegment(SimpleInterface):
    """Segment a head into GM, WM, CSF, lesions and non-brain, and correct its bias fields.

    Give any of ``pd_file``, ``t2_file``, ``t1_file`` and ``flair_file``. The outputs of an absent
    channel stay undefined. Look at a result that ``needs_review``: its ``findings`` say why.

    >>> segment = MRFSegment(pd_file="pd.nii.gz", t2_file="t2.nii.gz", out_prefix="sub-01")
    >>> outputs = segment.run().outputs
    >>> outputs.gm  # doctest: +ELLIPSIS
    '.../sub-01_label-GM_probseg.nii.gz'
    >>> outputs.needs_review
    False
    """

    input_spec = _MRFSegmentInputSpec
    output_spec = ScanOutputSpec
    _version = __version__

    def _run_interface(self, runtime: Any) -> Any:
        inputs = self.inputs
        files: dict[str, Any] = {
            c.argument: getattr(inputs, c.trait) or None for c in CONTRASTS.values()
        }
        result = segment(
            output_dir=runtime.cwd,
            prefix=inputs.out_prefix or None,
            contrasts=inputs.contrasts or None,
            overwrite=inputs.overwrite,
            mask=inputs.mask_file or None,
            lesion_mask=inputs.lesion_mask_file or None,
            corrections=inputs.corrections or None,
            model=inputs.model_file or None,
            threads=inputs.num_threads,
            report=inputs.report,
            **files,
            **{option.name: getattr(inputs, option.name) for option in DECLARATIONS},
        )
        self._results = named_outputs(result)
        return runtime
