"""SOAP (Vyas et al. 2024): Adam, in the eigenvectors of the gradient's scatter along each axis.

A step on a CPU is dear, and this needs far fewer of them than Adam. PyTorch does not have it.
"""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

#: The share of a new step in the running means of the gradient, its square and its scatters.
_MEAN, _SQUARE, _SCATTER = 0.07, 0.02, 0.02
#: The eigenvectors are found anew after so many steps.
_EVERY = 10
_DECAY = 0.01


def _turned(values: Tensor, bases: Iterable[Tensor]) -> Tensor:
    """Multiply each axis of an array by a matrix of its own."""
    for basis in bases:
        values = torch.tensordot(values, basis, ([0], [0]))
    return values


def _step(slope: Tensor, state: dict) -> Tensor:
    """Take a gradient into the running means of one array, and return the direction to go."""
    if not state:
        state |= {"steps": 0, "mean": torch.zeros_like(slope), "square": torch.zeros_like(slope)}
        state["scatters"] = [torch.zeros(n, n) for n in slope.shape]
        state["bases"] = [torch.eye(n) for n in slope.shape]
    for axis, scatter in enumerate(state["scatters"]):
        rows = slope.movedim(axis, 0).reshape(len(scatter), -1)
        scatter.lerp_(rows @ rows.T, _SCATTER)
    state["steps"] += 1
    if slope.ndim > 1 and state["steps"] % _EVERY == 0:
        bases = [torch.linalg.eigh(own.double())[1].float() for own in state["scatters"]]
        changes = ((old.T @ new) ** 2 for old, new in zip(state["bases"], bases, strict=True))
        state |= {"square": _turned(state["square"], changes), "bases": bases}
    mean = _turned(state["mean"].lerp_(slope, _MEAN), state["bases"])
    square = state["square"].lerp_(_turned(slope, state["bases"]) ** 2, _SQUARE)
    mean, square = (
        values / (1 - (1 - share) ** state["steps"])
        for values, share in ((mean, _MEAN), (square, _SQUARE))
    )
    return _turned(mean / (square.sqrt() + 1e-9), (basis.T for basis in state["bases"]))


class Soap(torch.optim.Optimizer):
    """The optimiser. The taps of a filter count as one axis."""

    def __init__(self, weights: Iterable[nn.Parameter]) -> None:
        super().__init__(weights, {"lr": 0.0})

    @torch.no_grad()
    def descend(self, rate: float) -> None:
        """Move all weights against their gradients."""
        for weights in self.param_groups[0]["params"]:
            slope = weights.grad.flatten(2) if weights.ndim > 2 else weights.grad
            step = _step(slope.contiguous(), self.state[weights])
            weights.mul_(1 - _DECAY * rate).sub_(step.reshape(weights.shape), alpha=rate)
