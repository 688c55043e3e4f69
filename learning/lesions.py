"""Lesions of the WM: where they lie, and how they look within and around their outlines."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrfseg_bids.engine.grids.lattice import Floats
from mrfseg_bids.engine.grids.weights import ramp

from .anatomy import TO_WHITE, Shape, among
from .protocols import log_uniform
from .scene import Scene, View, inside


@dataclass(frozen=True)
class Lesions:
    """Each voxel's ``share`` that a rater would outline, its step toward a full lesion's signal
    (``water``) and then toward CSF's (``fluid``), and how far a contrast agent ``leak``s into it.
    """

    share: Floats
    water: Floats
    fluid: Floats
    leak: Floats

    @classmethod
    def none(cls) -> "Lesions":
        """Return those of a healthy head."""
        return cls(*np.zeros((4, 1, 1, 1), np.float32))

    def joined(self, share: NDArray, water: NDArray) -> "Lesions":
        """Return these lesions with another, such as an oedema."""
        return Lesions(
            np.maximum(self.share, share), np.maximum(self.water, water), self.fluid, self.leak
        )


def borrowed(scene: View, shape: Shape, shift: float = 3) -> Floats:
    """Return a patient's lesions in this head, on either side, moved by about ``shift`` mm."""
    rng = scene.rng
    scale = np.exp(rng.normal(0, shift / 60, 3)) * (rng.choice([-1, 1]), 1, 1)
    scale, moved = (
        own.astype("f4").reshape(3, 1, 1, 1) for own in (scale, rng.normal(0, shift, 3))
    )
    return shape.at(scene.places * scale + moved)


def spots(scene: View, possible: NDArray[np.bool_]) -> Floats:
    """Draw small lesions anywhere that is ``possible``."""
    rng, shape = scene.rng, scene.frame.shape
    found = np.zeros(shape, np.float32)
    voxels = rng.integers(
        8, np.subtract(shape, 8), (1 + int(found.size * log_uniform(rng, 3e-6, 1e-4)), 3)
    )
    offsets = np.mgrid[-8:9, -8:9, -8:9].astype(np.float32) * scene.frame.mm
    for voxel in voxels[possible[*voxels.T]]:
        squeeze = np.eye(3) + rng.normal(0, 0.2, (3, 3))
        distance = np.linalg.norm(np.tensordot(squeeze, offsets, 1), axis=0)
        part = found[*(slice(n - 8, n + 9) for n in voxel)]
        np.maximum(
            part, ramp(distance - log_uniform(rng, 1.3, 5), 1, -1), out=part, casting="unsafe"
        )
    return found


def _confluent(scene: Scene, to_ventricle: Floats) -> Floats:
    """Draw the lesions of age or of long disease, which spread from the ventricles."""
    reach = log_uniform(scene.rng, 3, 18)
    horns = scene.near((22, 24, 14), (26, 34, 34)) + scene.near((28, -50, 20), (26, 44, 36))
    ragged = 0.45 * scene.noise(14) + 0.22 * scene.noise(5)
    edge = reach * (0.1 + horns + ragged + 0.5 * scene.near((24, -12, 30), (18, 60, 18)))
    spared = (
        ramp(scene.aside, 6, 14)
        * ramp(scene.places[2], -12, 2)
        * among(scene.parts, "white", "lesion")
    )
    found = (
        ramp(to_ventricle - edge, 1, -1)
        * ramp(edge, 2, 3.5)
        * inside(scene.maps[TO_WHITE] + scene.some(2))
    )
    return scene.blurred(found * spared, 0.6)


def draw_outlines(scene: Scene, shapes: Sequence[Shape], to_ventricle: Floats) -> Floats:
    """Draw a patient's lesions, as a map from 0 to 1 whose level of a half outlines them."""
    rng = scene.rng
    found = [borrowed(scene, shapes[n]) for n in rng.integers(len(shapes), size=rng.integers(1, 4))]
    if rng.random() < 0.6:
        found.append(spots(scene, scene.maps[TO_WHITE] < -0.5))
    if rng.random() < 0.25:
        found.append(_confluent(scene, to_ventricle))
    if rng.random() < 0.3:  # the anatomy's own, where they are more than a lining
        found.append(scene.blurred(among(scene.parts, "lesion"), 1.2))
    return np.max(found, axis=0)


def possible(scene: Scene, to_ventricle: Floats) -> Floats:
    """Draw how far each voxel can hold a lesion: the WM can, and at times the GM beside it."""
    cortex = scene.some(2.5, 0.4)
    allowed = inside(scene.maps[TO_WHITE] - cortex) * inside(-to_ventricle)
    if not cortex:
        allowed *= 1 - scene.blurred(among(scene.parts, "caudate", "pallidum"), 0.6)
    return allowed


def fill(scene: View, outlines: Floats, allowed: Floats) -> Lesions:
    """Give lesions their look: sharp or fading, even or with a core, alone or in a halo."""
    rng, some = scene.rng, scene.some
    share = ramp(outlines, 0.25, 0.75) * allowed.clip(0)
    if rng.random() < 0.35:
        profile = share
    else:  # raters draw the outline well down the slope
        profile = scene.blurred(share, rng.uniform(0.5, 1.3)) ** rng.uniform(1, 1.6)
    bulk = scene.blurred(share, 2.5)
    height = log_uniform(rng, 0.5, 1.4) * np.exp(
        some(0.3) * scene.noise(12) + some(0.18) * scene.noise(3.5)
    )
    water = profile * (height * (1 + some(1, 0.8) * (bulk - 0.3))).clip(0.35, 1.7)
    water += some(0.3, 0.6) * height * scene.blurred(bulk, 3) * (1 - profile) * allowed
    holes = ramp(bulk + 0.2 * scene.noise(7), 0.45, 1.1) * profile
    leak = profile * ramp(scene.noise(14), 0.9, 1.4) * some(1, 0.5)
    return Lesions(share, water, holes * some(0.85, 0.4), leak)
