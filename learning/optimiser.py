"""Muon (Jordan et al. 2024) for the filters, and AdamW for the few other weights.

PyTorch's own Muon takes only matrices, and works in a 16-bit format that most CPUs emulate slowly.
"""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

#: The coefficients of the Newton-Schulz iteration, as published.
_A, _B, _C = 3.4445, -4.775, 2.0315
_MOMENTUM, _DECAY = 0.93, 0.03


def _orthogonal(matrix: Tensor) -> Tensor:
    """Return about the nearest matrix whose singular values are all 1."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = _A * matrix + (_B * gram + _C * gram @ gram) @ matrix
    return matrix


class Muon(torch.optim.Optimizer):
    """Momentum, with each layer's step made orthogonal."""

    def __init__(self, filters: Iterable[nn.Parameter], lr: float) -> None:
        super().__init__(filters, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        """Move each filter along its gradient."""
        for group in self.param_groups:
            for weights in group["params"]:
                momentum = self.state[weights].setdefault("momentum", torch.zeros_like(weights))
                momentum.lerp_(weights.grad, 1 - _MOMENTUM)
                step = _orthogonal(weights.grad.lerp(momentum, _MOMENTUM).flatten(1))
                weights.mul_(1 - _DECAY * group["lr"])
                weights.sub_(step.view(weights.shape), alpha=group["lr"])


def optimisers(model: nn.Module) -> list[torch.optim.Optimizer]:
    """Return the optimisers that share a model's weights, at their highest rates."""
    filters = [own for own in model.parameters() if own.ndim > 1 and own.numel() > 7000]
    others = [own for own in model.parameters() if not any(own is known for known in filters)]
    return [Muon(filters, 0.012), torch.optim.AdamW(others, 0.004, (0.9, 0.98), weight_decay=0.01)]
