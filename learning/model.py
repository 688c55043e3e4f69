"""The network in PyTorch. ``mrfseg_bids.engine.network.forward`` runs the same one without it."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import relu

from mrfseg_bids.engine.network.inputs import IMAGES, LANDMARKS, LESION, OUTPUTS, SUMMARY

#: The features of a cell on each level, of a voxel, and of the summary.
WIDTHS, VOXEL, HIDDEN = (24, 48, 96), 16, 48


def in_cells(values: Tensor) -> Tensor:
    """Gather voxels (batch, i, j, k, n) by cells of 2 x 2 x 2, as (batch, cells, 8, n)."""
    batch, i, j, k, n = values.shape
    split = values.reshape(batch, i // 2, 2, j // 2, 2, k // 2, 2, n)
    return split.permute(0, 1, 3, 5, 2, 4, 6, 7).reshape(batch, -1, 8, n)


class _Product(torch.autograd.Function):
    """A matrix product by numpy, whose BLAS is several times faster on narrow matrices."""

    @staticmethod
    def forward(context: Any, left: Tensor, right: Tensor) -> Tensor:
        context.factors = left.detach().numpy(), right.detach().numpy()
        return torch.from_numpy(np.matmul(*context.factors))

    @staticmethod
    def backward(context: Any, *slopes: Tensor) -> tuple[Tensor, Tensor]:
        (left, right), slope = context.factors, slopes[0].numpy()
        by_right = left.T @ slope if right.flags.c_contiguous else (slope.T @ left).T
        return torch.from_numpy(slope @ right.T), torch.from_numpy(by_right)


class UNet(nn.Module):
    """A U-Net of three levels, whose finest has one cell for eight voxels.

    The fit's summary of the scan chooses how the images are mixed, and some of the biases. So all
    contrasts can share the filters.
    """

    def __init__(self) -> None:
        super().__init__()
        a, b, c = WIDTHS
        self.summary = nn.Linear(SUMMARY, HIDDEN)
        self.choices = nn.Linear(HIDDEN, IMAGES**2 + a + b + c + VOXEL)
        self.stem, self.landmarks = nn.Conv3d(IMAGES, a, 4, 2, 1), nn.Conv3d(LANDMARKS, a, 1)
        self.down = nn.ModuleList([nn.Conv3d(a, b, 2, 2), nn.Conv3d(b, c, 2, 2)])
        self.up = nn.ModuleList([nn.ConvTranspose3d(b, a, 2, 2), nn.ConvTranspose3d(c, b, 2, 2)])
        self.blocks = nn.ModuleList(nn.Conv3d(n, n, 3, padding=1) for n in (a, b, c, c, b, a))
        self.voxels = nn.Linear(a + 8 * IMAGES, 8 * VOXEL)
        self.outputs = nn.Linear(VOXEL, OUTPUTS)
        with torch.no_grad():
            for layer in (self.stem, *self.down, self.voxels):
                layer.weight *= 2
            self.choices.weight *= 0.2
            self.choices.bias.zero_()
            self.outputs.bias[LESION:] = -4

    def forward(self, images: Tensor, summary: Tensor, landmarks: Tensor) -> list[Tensor]:
        """Return each patch's outputs (OUTPUTS, voxels), as ``in_cells`` orders the voxels.

        ``images`` is (batch, i, j, k, IMAGES), and ``landmarks`` likewise lies on the cells.
        """

        def block(n: int, features: Tensor) -> Tensor:
            return relu(self.blocks[n](features) + features)

        choices = self.choices(relu(self.summary(summary)))
        mixing, *biases, last = choices.split([IMAGES**2, *WIDTHS, VOXEL], dim=1)
        mixing = mixing.reshape(-1, IMAGES, IMAGES) + torch.eye(IMAGES)
        biases = [bias[..., None, None, None] for bias in biases]
        # Mixing the weights is the same as mixing the images, and spares the images' gradient.
        stems = torch.einsum("bmn,onijk->bomijk", mixing, self.stem.weight)
        fine = torch.cat(
            [
                torch.conv3d(own[None].movedim(-1, 1), weights, self.stem.bias, 2, 1)
                for own, weights in zip(images, stems, strict=True)
            ]
        )
        fine = block(0, relu(fine + self.landmarks(landmarks.movedim(-1, 1)) + biases[0]))
        middle = block(1, relu(self.down[0](fine) + biases[1]))
        coarse = block(3, block(2, relu(self.down[1](middle) + biases[2])))
        middle = block(4, relu(self.up[1](coarse) + middle))
        fine = block(5, relu(self.up[0](middle) + fine)).movedim(1, -1).flatten(1, 3)

        own, seen = self.voxels.weight.split([WIDTHS[0], 8 * IMAGES], dim=1)
        seen = torch.einsum("bmn,ovn->bovm", mixing, seen.unflatten(1, (8, IMAGES))).flatten(2)
        cells = torch.cat([fine, in_cells(images).flatten(2)], dim=2)
        each = zip(cells, seen, self.voxels.bias + last.repeat(1, 8), strict=True)
        voxels = (
            _Product.apply(values, torch.cat([own, weights], dim=1).T).add_(bias).relu_()
            for values, weights, bias in each
        )
        weights, bias = self.outputs.weight, self.outputs.bias[:, None]
        return [_Product.apply(weights, own.view(-1, VOXEL).T).add_(bias) for own in voxels]

    def export(self) -> dict[str, NDArray[np.float16]]:
        """Return the weights as mrfseg reads them: a layer's are (*taps, inputs, outputs)."""
        arrays = {}
        for name, values in self.state_dict().items():
            arrays[name] = values.permute(_order(name, values.ndim)).numpy().astype(np.float16, "C")
        return arrays

    def restore(self, arrays: dict[str, NDArray]) -> None:
        """Take weights that ``export`` gave."""
        own = {n: a.transpose(np.argsort(_order(n, a.ndim))) for n, a in arrays.items()}
        self.load_state_dict({name: torch.tensor(values) for name, values in own.items()})


def _order(name: str, axes: int) -> tuple[int, ...]:
    """Return the order in which mrfseg holds the axes of one of PyTorch's arrays."""
    return (*range(2, axes), *((0, 1) if name.startswith("up") else (1, 0))) if axes > 1 else (0,)
