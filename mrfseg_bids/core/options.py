"""The options of a fit, each declared once. ``stages.registry`` adds those of the stages.

This module imports nothing heavy, so that ``--help`` stays quick.
"""

import math
import numbers
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

METHODS = ("pv", "icm1", "icm2", "sa", "as")


class Declaration(NamedTuple):
    """An option's type, default, inclusive range, help, and the methods that read it.

    A tuple holds any number of its ``choices``. The ``advice`` is for those who want another.
    """

    name: str
    type: type
    default: Any
    help: str
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] | None = None
    methods: tuple[str, ...] = METHODS
    advice: str = ""

    @property
    def flag(self) -> str:
        """Its flag. That of a switch turns it from its default."""
        return ("--no-" if self.default is True else "--") + self.name.replace("_", "-")

    def choose(self, value: Any) -> Any:
        """Return one of the choices, or raise ValueError."""
        if value not in (choices := self.choices or ()):
            raise ValueError(f"{self.name} must be one of {', '.join(choices)}{self.advice}")
        return value

    def check(self, value: Any) -> Any:
        """Return the value as this option's type, or raise ValueError with the reason."""
        if self.type is tuple:
            values = (value,) if isinstance(value, str) else value or ()
            return tuple(dict.fromkeys(map(self.choose, values)))
        if self.choices is not None:
            return self.choose(value)
        if self.type is bool:
            if value not in (True, False):
                raise ValueError(f"{self.name} must be True or False")
            return bool(value)
        kind, noun = (numbers.Integral, "whole ") if self.type is int else (numbers.Real, "")
        low = -math.inf if self.minimum is None else self.minimum
        high = math.inf if self.maximum is None else self.maximum
        if not isinstance(value, kind) or not low <= self.type(value) <= high:
            raise ValueError(f"{self.name} must be a {noun}number from {low} to {high}")
        return self.type(value)


def _option(default: Any, help: str, **limits: Any) -> Any:
    return field(default=default, metadata={"help": help, **limits})


@dataclass(frozen=True, kw_only=True)
class Options:
    """The settings of one fit. Construction checks them."""

    method: str = _option(
        "pv",
        "pv is self-trained and models partial volume; the others are those of Held et al. 1997",
        choices=METHODS,
    )
    seed: int = _option(0, "seed of all random numbers", minimum=0, maximum=2**31 - 1)
    align: bool = _option(True, "align channels that were acquired apart")
    lesions: bool = _option(
        True, "give tissue of abnormal signal a class of its own, label 7", methods=("pv",)
    )
    epsilon: float = _option(
        0.05,
        "energy of two neighbours of different tissues, 1 mm apart",
        minimum=0,
        maximum=100,
        methods=("icm1", "icm2", "sa"),
    )
    alpha: float = _option(
        100.0,
        "weight of the bias field's smoothness",
        minimum=0,
        maximum=1_000_000,
        methods=("icm1", "sa"),
    )
    beta: float = _option(
        20.0,
        "weight that keeps the bias field small",
        minimum=0,
        maximum=1_000_000,
        methods=("icm1", "sa"),
    )
    iterations: int = _option(
        6, "number of iterations", minimum=1, maximum=1000, methods=("icm1", "icm2", "as")
    )
    sweeps: int = _option(
        1000, "number of annealing sweeps", minimum=1, maximum=1_000_000, methods=("sa",)
    )

    def __post_init__(self) -> None:
        for option in declarations(type(self)):
            object.__setattr__(self, option.name, option.check(getattr(self, option.name)))

    def in_effect(self) -> dict[str, Any]:
        """Return the values, by name, of the options that the chosen method reads."""
        read = (option for option in declarations(type(self)) if self.method in option.methods)
        return {option.name: getattr(self, option.name) for option in read}


def declarations(options: type[Options]) -> tuple[Declaration, ...]:
    """Return the declaration of each field of ``Options``, or of a class that extends it."""
    return tuple(
        f.metadata.get("declared") or Declaration(f.name, type(f.default), f.default, **f.metadata)
        for f in fields(options)
    )
