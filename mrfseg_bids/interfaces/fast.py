"""``FAST``: Nipype's interface to FSL's program, with mrfseg behind it."""

import logging
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar

import nibabel as nib
import numpy as np
from nipype.interfaces.base import isdefined, traits
from nipype.interfaces.fsl import preprocess
from numpy.typing import NDArray

from .._version import __version__
from ..core.contrasts import CONTRASTS, PD, T2
from ..errors import InputError, UsageError, writing
from ..execution.direct import segment
from ..images import Grid, read_image
from ..images.formats.read import read_header
from ..images.naming import name_contrasts
from ..pipeline.result import Result
from . import fast_images
from .cache import Hash, given_paths, whole_hash

log = logging.getLogger(__name__)

#: The contrast of each ``img_type``.
_TYPES = {1: "T1w", 2: T2, 3: PD}
#: The inputs that only tune FSL's fit.
_TUNING = (
    *("bias_iters", "bias_lowpass", "hyper", "init_seg_smooth", "init_transform"),
    *("iters_afterbias", "manual_seg", "mixel_smooth", "segment_iters", "use_priors"),
)


class _FASTInputSpec(preprocess.FASTInputSpec):
    # FSL takes 0 and Nipype does not, so sMRIPrep makes this change too.
    bias_iters = traits.Range(0, 10, argstr="-I %d", desc="0 is as no_bias; others have no effect")

    def get_hashval(self, hash_method: str | None = None) -> Hash:
        """Return Nipype's hash, with the release and the other files of the images."""
        return whole_hash(super().get_hashval(hash_method), [self.in_files], hash_method)


def _check_options(inputs: Any) -> None:
    """Refuse the inputs whose meaning mrfseg cannot give, and log those that have no effect."""
    refusals = {
        "number_classes": inputs.number_classes not in (traits.Undefined, 3)
        and "it gives the three classes CSF, GM and WM",
        "other_priors": inputs.other_priors and "it has its own atlas",
        "args": inputs.args and "it runs no program that could take them",
        "output_type": inputs.output_type == "GIFTI" and "it writes volumes, not surfaces",
    }
    for name, reason in refusals.items():
        if reason:
            raise UsageError(f"mrfseg's FAST cannot take {name}={getattr(inputs, name)}: {reason}.")
    if unused := [name for name in _TUNING if getattr(inputs, name)]:
        log.warning("mrfseg's FAST ignores what only tunes FSL's fit: %s.", ", ".join(unused))


def _common_grid(paths: Sequence[Path]) -> Grid:
    """Return the grid of some 3D images, which must all lie on it."""
    headers = [read_header(path) for path in paths]
    for path, header in zip(paths, headers, strict=True):
        if header.volumes > 1:
            raise InputError(f"{path} holds {header.volumes} volumes; give FAST a file for each.")
        if not header.grid.matches(headers[0].grid):
            raise InputError(
                f"{path} is not on the grid of {paths[0]}, as FAST's channels must be; "
                "MRFSegment would align them."
            )
    return headers[0].grid


def _values(path: Path) -> NDArray[np.float32]:
    return read_image(path).data[0]


class FAST(preprocess.FAST):
    """Takes the place of ``nipype.interfaces.fsl.FAST``, and needs neither FSL nor a stripped head.

    It has FAST's inputs, outputs and file names. The classes are CSF, GM and WM, in this order for
    every contrast, and lesions count as WM. The restored image is the input over the bias field.
    What only tunes FSL's fit has no effect, and is logged.

    >>> fast = FAST(in_files="t2.nii.gz", img_type=2, out_basename="head", output_type="NIFTI_GZ")
    >>> [Path(file).name for file in fast.run().outputs.partial_volume_files]
    ['head_pve_0.nii.gz', 'head_pve_1.nii.gz', 'head_pve_2.nii.gz']
    """

    input_spec = _FASTInputSpec
    # Neither the help nor the citations may speak of a program that is not run.
    _cmd = None
    _references: ClassVar[list[Any]] = []

    def __init__(self, command: str = "fast", **inputs: Any) -> None:
        super().__init__(command=command, **inputs)

    @property
    def version(self) -> str:
        """The version of mrfseg."""
        return __version__

    def _gen_fname(self, basename: str, cwd: str | None = None, **parts: Any) -> str:
        """Name an output. It lies in the folder of ``basename``, as that of FSL's program does."""
        return super()._gen_fname(basename, str(Path(basename).absolute().parent), **parts)

    def _run_interface(self, runtime: Any, correct_return_codes: Any = None) -> Any:
        inputs = self.inputs
        _check_options(inputs)
        paths = [path.absolute() for path in given_paths([inputs.in_files])]
        grid = _common_grid(paths)
        is_typed = len(paths) == 1 and isdefined(inputs.img_type)
        named = name_contrasts(paths, _TYPES[inputs.img_type] if is_typed else None)
        files: dict[str, Any] = {CONTRASTS[name].argument: path for name, path in named.items()}
        with writing(Path(runtime.cwd)):
            scratch = tempfile.TemporaryDirectory(prefix=".mrfseg_", dir=runtime.cwd)
        with scratch as folder:
            result = segment(
                **files,
                contrasts=list(named),
                output_dir=folder,
                align=False,
                threads=1,
                report=False,
                progress=bool(inputs.verbose),
            )
            header = read_header(result.dseg).grid.header
            if header.get_data_shape()[:3] != grid.stored_shape:
                raise InputError(f"{paths[0]} had to be mended onto another grid; use MRFSegment.")
            kind = nib.Nifti2Image if isinstance(header, nib.Nifti2Header) else nib.Nifti1Image
            for file, values in self._images(paths, result):
                with writing(Path(file)):
                    nib.save(kind(grid.to_stored(values), None, header, dtype=values.dtype), file)
        runtime.returncode = 0
        return runtime

    def _images(self, paths: Sequence[Path], result: Result) -> Iterator[tuple[str, NDArray]]:
        """Yield each file that Nipype's interface names, with its canonical array."""
        brain = _values(result.brain_mask) > 0
        maps = {name: _values(path) for name, path in result.probseg.items()}
        shares, images = fast_images.fractions(maps, brain), [_values(path) for path in paths]
        labels = fast_images.labels(shares)
        fields = [np.ones_like(image) for image in images]
        if not (self.inputs.no_bias or self.inputs.bias_iters == 0):
            gains = (_values(result.biasfield[result._contrast_of(path)]) for path in paths)
            fields = [
                fast_images.bias_field(*two, brain) for two in zip(gains, images, strict=True)
            ]
        arrays: dict[str, Any] = {
            "tissue_class_map": [labels],
            "tissue_class_files": ((labels == label).astype(np.int32) for label in (1, 2, 3)),
            "partial_volume_map": [labels],
            "partial_volume_files": shares,
            "probability_maps": shares,
            "mixeltype": [fast_images.mixel_types(shares)],
            "bias_field": fields,
            "restored_image": map(np.divide, images, fields),
        }
        outputs = self._list_outputs()
        for name, values in arrays.items():
            yield from zip(map(str, given_paths([outputs[name]])), values, strict=False)
        self._log_other_order(paths, fast_images.order_by_signal(images[-1], shares))

    def _log_other_order(self, paths: Sequence[Path], by_signal: list[str]) -> None:
        """Warn where a pipeline that was written for FSL's program may expect another order."""
        theirs = by_signal[::-1] if self.inputs.img_type == 2 else by_signal
        if theirs != [tissue.abbreviation for tissue in fast_images.CLASSES]:
            log.warning(
                "%s: The classes are CSF, GM and WM, in this order. FSL's program sorts them by "
                "their signal, and would give %s.",
                paths[-1],
                ", ".join(theirs),
            )
        if len(paths) > 1 and (self.inputs.output_biascorrected or self.inputs.output_biasfield):
            log.warning(
                "%s: The restored images and the fields are in the order of in_files. FSL's "
                "program counts them from the last.",
                paths[-1],
            )
