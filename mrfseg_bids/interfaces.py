"""The Nipype interface: a thin shell over ``segment``."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    InputMultiObject,
    SimpleInterface,
    traits,
)
from nipype.interfaces.base.traits_extension import BasePath
from nipype.utils.misc import flatten

from .core.contrasts import CONTRASTS
from .core.options import Declaration
from .execution.direct import segment
from .execution.nodes import ScanOutputSpec, named_outputs
from .images import companions
from .stages.registry import DECLARATIONS

__all__ = ["MRFSegment"]


def _trait(option: Declaration) -> Any:
    metadata = {"usedefault": True, "desc": option.help}
    if option.type is tuple:
        return InputMultiObject(traits.Enum(option.choices), **metadata)
    if option.choices:
        return traits.Enum(option.default, option.choices, **metadata)
    if option.type is bool:
        return traits.Bool(option.default, **metadata)
    limits = (option.minimum, option.maximum)
    low, high = (None if limit is None else option.type(limit) for limit in limits)
    return traits.Range(low, high, option.default, **metadata)


# An image may be any path, so that a folder of DICOM files gets our advice.
_DeclaredSpec: Any = type(
    "_DeclaredSpec",
    (BaseInterfaceInputSpec,),
    {
        "__module__": __name__,
        **{option.name: _trait(option) for option in DECLARATIONS},
        **{c.trait: BasePath(exists=True, resolve=True, desc=c.help) for c in CONTRASTS.values()},
    },
)


class _WholeImagesSpec(BaseInterfaceInputSpec):
    named = traits.Str(desc="hash of the inputs")
    unnamed = traits.List(File(), desc="the other files of their images")


class _MRFSegmentInputSpec(_DeclaredSpec):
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
    model_file = File(exists=True, resolve=True, desc="model from mrfseg-train")
    report = traits.Bool(False, usedefault=True, desc="write an HTML report")
    overwrite = traits.Bool(
        False, usedefault=True, nohash=True, desc="replace any result in the working folder"
    )
    num_threads = traits.Range(
        low=1, value=1, usedefault=True, nohash=True, desc="threads; they do not change the result"
    )

    def get_hashval(self, hash_method: str | None = None) -> tuple[list[Any], str]:
        """Nipype's, but of all the files of an image, such as both halves of an Analyze pair."""
        hashed, named = super().get_hashval(hash_method)
        images = [self.mask_file, self.lesion_mask_file]
        images += [getattr(self, c.trait) for c in CONTRASTS.values()]
        paths = filter(None, flatten(images))  # a MapNode's are lists
        unnamed = [part for path in paths for part in companions(Path(path))[1:]]
        more, whole = _WholeImagesSpec(named=named, unnamed=unnamed).get_hashval(hash_method)
        return hashed + more, whole


class MRFSegment(SimpleInterface):
    """Segment a head into GM, WM, CSF, lesions and non-brain, and correct its bias fields.

    Give any of ``pd_file``, ``t2_file``, ``t1_file`` and ``flair_file``. The outputs of an absent
    channel stay undefined.

    >>> segment = MRFSegment(method="icm2", num_threads=2)
    >>> segment.inputs.iterations
    6
    """

    input_spec = _MRFSegmentInputSpec
    output_spec = ScanOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        inputs = self.inputs
        files: dict[str, Any] = {
            c.argument: getattr(inputs, c.trait) or None for c in CONTRASTS.values()
        }
        result = segment(
            output_dir=runtime.cwd,
            contrasts=inputs.contrasts or None,
            overwrite=inputs.overwrite,
            mask=inputs.mask_file or None,
            lesion_mask=inputs.lesion_mask_file or None,
            model=inputs.model_file or None,
            threads=inputs.num_threads,
            report=inputs.report,
            **files,
            **{option.name: getattr(inputs, option.name) for option in DECLARATIONS},
        )
        self._results = named_outputs(result)
        return runtime
