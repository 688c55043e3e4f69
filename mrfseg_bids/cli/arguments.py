"""Arguments that several commands share. Those of the fit derive from their declarations."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..core.contrasts import CONTRASTS
from ..core.options import METHODS, Declaration
from ..stages.registry import DECLARATIONS, SWITCHES

_MEGABYTES = {"K": 2**-10, "M": 1, "G": 2**10, "T": 2**20}


def _checked(kind: type, check: Callable[[Any], Any]) -> Callable[[str], Any]:
    """Make an argparse type. It bears the name of ``kind``, for tools that describe the parser."""

    def convert(text: str) -> Any:
        value = kind(text)
        try:
            return check(value)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    convert.__name__ = kind.__name__
    return convert


def _above_zero(value: float) -> float:
    if not 0 < value < math.inf:
        raise ValueError("must be more than 0")
    return value


def positive(kind: type) -> Callable[[str], Any]:
    """Make an argparse type for a finite number above 0."""
    return _checked(kind, _above_zero)


def megabytes(text: str) -> float:
    """Parse an amount of memory, as Slurm and fMRIPrep take it, into MB.

    >>> megabytes("500"), megabytes("8G"), megabytes("1.5gb")
    (500.0, 8192.0, 1536.0)
    """
    number = text.upper().removesuffix("B")
    if number[-1:] in _MEGABYTES:
        return _above_zero(float(number[:-1]) * _MEGABYTES[number[-1]])
    return _above_zero(float(number))


def add_contrasts_argument(
    group: argparse._ArgumentGroup, default: str, lying: str = "outputs"
) -> None:
    """Add ``--contrasts``, with the words for its default and for what lies on the first grid."""
    group.add_argument(
        "--contrasts",
        nargs="+",
        choices=tuple(CONTRASTS),
        metavar="NAME",
        help=f"the channels, of {', '.join(CONTRASTS)}; the {lying} lie on the first one's grid "
        f"(default: {default})",
    )


def _add_option(group: argparse._ArgumentGroup, option: Declaration) -> None:
    text = option.help.replace("%", "%%")
    notes = [] if option.methods == METHODS else [f"for {', '.join(option.methods)}"]
    details: dict[str, Any]
    if option.type is bool:
        text = f"do not {text}" if option.default else text
        details = {"action": "store_true"}
    elif option.type is tuple:
        notes.append(" or ".join(option.choices or ()))
        each = _checked(str, option.choose)
        details = {"type": each, "choices": option.choices, "nargs": "+", "metavar": "NAME"}
    else:
        notes.append(f"default: {option.default}")
        details = {
            "type": option.type if option.choices else _checked(option.type, option.check),
            "choices": option.choices,
            "default": option.default,
            "metavar": None if option.choices else "N" if option.type is int else "X",
        }
    group.add_argument(
        option.flag, help=f"{text} ({'; '.join(notes)})" if notes else text, **details
    )


def add_fit_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``--model``, and a flag for each option of the fit and of the stages."""
    group, further = (parser.add_argument_group(name) for name in ("the fit", "further outputs"))
    for option in DECLARATIONS:
        _add_option(further if option in SWITCHES else group, option)
    group.add_argument(
        "--model", type=Path, metavar="FILE", help="a model from mrfseg-train (default: self-train)"
    )


def fit_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the values of the options of the fit and of the stages, by their names in Python."""
    return {
        o.name: not getattr(args, f"no_{o.name}") if o.default is True else getattr(args, o.name)
        for o in DECLARATIONS
    }


def add_output_arguments(group: argparse._ArgumentGroup) -> None:
    """Add ``--corrections``, ``--overwrite`` and ``--no-reports``."""
    # These two were enough of --contrasts before there was --corrections.
    group.add_argument(
        "--c", "--co", dest="contrasts", nargs="+", choices=tuple(CONTRASTS), help=argparse.SUPPRESS
    )
    group.add_argument(
        "--corrections",
        type=Path,
        metavar="DIR",
        help="a folder of your edited copies of the tissue labels, the regions or the brain mask, "
        "under the outputs' own names",
    )
    group.add_argument(
        "--overwrite",
        action="store_true",
        help="segment again even if nothing has changed, or the result has more channels",
    )
    group.add_argument("--no-reports", action="store_true", help="write no HTML report")
