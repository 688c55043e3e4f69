"""The ``outputnode`` of a subject's workflow, which hands on the outputs of all its scans."""

from collections.abc import Mapping
from typing import Any

from nipype.interfaces.base import DynamicTraitedSpec, Undefined
from nipype.interfaces.io import add_traits
from nipype.interfaces.utility import IdentityInterface, Merge
from nipype.pipeline.engine import Node, Workflow

from .nodes import ScanOutputSpec, named_outputs

_FIELDS = ScanOutputSpec().copyable_trait_names()


class GatherScans(Merge):
    """Turn the outcomes of some scans into a list for each output, with a place for each scan.

    An output that a scan lacks is undefined in its place, and one that all lack is undefined.
    """

    output_spec = DynamicTraitedSpec
    _always_run = True

    def _add_output_traits(self, base: Any) -> Any:
        return add_traits(base, _FIELDS)

    def _list_outputs(self) -> dict[str, Any]:
        outcomes = (getattr(self.inputs, f"in{n + 1}") for n in range(self._numinputs))
        scans = [named_outputs(result) for one in outcomes for result in one.values()]
        held = (name for name in _FIELDS if any(name in scan for scan in scans))
        return {name: [scan.get(name, Undefined) for scan in scans] for name in held}


def add_outputnode(workflow: Workflow, scans: Mapping[str, Node]) -> None:
    """Connect the nodes of some scans, by their names, to a new ``outputnode``.

    It has their outputs and ``scans``: the values of a lone scan as they are, and else lists.
    """
    outputnode = Node(IdentityInterface([*_FIELDS, "scans"]), "outputnode")
    for node in scans.values():  # or Nipype would forget the outputs that are not connected
        node.config = {"execution": {"remove_unnecessary_outputs": False}}
    if len(scans) == 1:
        [(outputnode.inputs.scans, source)] = scans.items()
    else:
        outputnode.inputs.scans = list(scans)
        source = Node(GatherScans(len(scans)), "gather", run_without_submitting=True)
        for number, node in enumerate(scans.values(), 1):
            workflow.connect(node, "outcomes", source, f"in{number}")
    workflow.connect([(source, outputnode, [(name, name) for name in _FIELDS])])
