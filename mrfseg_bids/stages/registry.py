"""The list of the stages, and the options and outputs that follow from it."""

from dataclasses import field, make_dataclass
from importlib import import_module
from typing import Any

from ..core.options import Options, declarations
from .declaration import Stage

#: The stages' modules, each of which has a ``STAGE``. A stage comes after those that it needs.
_MODULES = (
    "segmentation",
    "lesions",
    "warp",
    "regions",
    "parcels",
    "filling",
    "standard",
)

STAGES: tuple[Stage, ...] = tuple(import_module(f".{m}", __package__).STAGE for m in _MODULES)
OUTPUTS = tuple(output for stage in STAGES for output in stage.outputs)
KEYS = tuple(key for stage in STAGES for key in stage.keys)
#: The options that switch stages on.
SWITCHES = tuple(stage.option for stage in STAGES if stage.option)

_WithSwitches: Any = make_dataclass(
    "_WithSwitches",
    [(o.name, o.type, field(default=o.default, metadata={"declared": o})) for o in SWITCHES],
    bases=(Options,),
    frozen=True,
    kw_only=True,
)


class RunOptions(_WithSwitches):
    """The options of the fit and of every stage. A stage that is needed is switched on."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for stage in self.stages():
            if stage.option and stage.option.type is bool:
                object.__setattr__(self, stage.option.name, True)

    def stages(self) -> list[Stage]:
        """Return the stages that these options run, in order."""
        values, needed = self.in_effect(), set()
        for stage in reversed(STAGES):
            is_chosen = stage.option and values.get(stage.option.name)
            if stage.always or is_chosen or stage.name in needed:
                needed |= {stage.name, *stage.needs}
        return [stage for stage in STAGES if stage.name in needed]


#: Every option. The command lines, Nipype's traits and the Boutiques descriptor derive from these.
DECLARATIONS = declarations(RunOptions)
