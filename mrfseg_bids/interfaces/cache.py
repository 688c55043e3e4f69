"""What Nipype's cache must see beside a node's inputs: the release, and whole images."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from nipype.interfaces.base import BaseInterfaceInputSpec, File, traits
from nipype.utils.misc import flatten

from .._version import __version__
from ..images import companions

#: What Nipype's ``get_hashval`` returns: a list of what was hashed, and the hash.
Hash = tuple[list[Any], str]


class _WholeSpec(BaseInterfaceInputSpec):
    named = traits.Str(desc="hash of the inputs")
    unnamed = traits.List(File(), desc="the other files of their images")
    release = traits.Str(desc="the version of mrfseg")


def given_paths(values: list[Any]) -> list[Path]:
    """Return the paths in some traits, each of which may be undefined, a path or a list."""
    return [Path(path) for path in flatten(values) if path]


def whole_hash(
    own: Hash, images: list[Any], hash_method: str | None, others: Iterable[Path] = ()
) -> Hash:
    """Add the release to the hash of some inputs, and such files as an Analyze pair's other half.

    ``images`` holds the values of those inputs that name images, and ``others`` any further files.
    """
    hashed, named = own
    unnamed = [part for path in given_paths(images) for part in companions(path)[1:]]
    spec = _WholeSpec(named=named, unnamed=[*unnamed, *others], release=__version__)
    more, whole = spec.get_hashval(hash_method)
    return hashed + more, whole
