"""Paint a head, or a part of one, before any scanner has seen it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrfseg_bids.engine.grids.lattice import Floats
from mrfseg_bids.engine.grids.weights import ramp
from mrfseg_bids.engine.network.inputs import OUTSIDE

from . import disease as ills
from .anatomy import TO_PIA, TO_SKULL, Anatomy, Shape
from .disease import MIDDLE, Disease
from .lesions import Lesions, draw_outlines, fill, possible
from .normal import paint_fluid, paint_tissue, scalp
from .protocols import Protocol
from .scene import Canvas, Frame, Scene, inside

#: The radii of the brain in the atlas's mm.
_RADII = np.array([70, 86, 62], np.float32).reshape(3, 1, 1, 1)


@dataclass(frozen=True)
class Painting:
    """The ``images`` and ``truth`` of a canvas, and the voxels (i, j, k) that a scan will keep."""

    images: Floats
    truth: Floats
    kept: NDArray[np.bool_]


def deformed(frame: Frame, swelling: float, rng: np.random.Generator) -> Floats:
    """Return the places (3, i, j, k) of another person's head. ``swelling`` widens its middle."""
    places, spread = frame.places(), rng.uniform(0.5, 2.2)
    for own in places:
        own += spread * frame.noise(28, rng) + np.float32(rng.normal(0, 1))
    if swelling:
        offsets = places - MIDDLE.reshape(3, 1, 1, 1)
        places -= offsets * (swelling * ramp(np.linalg.norm(offsets / _RADII, axis=0), 1, 0.45))
    return places


def _stripped(scene: Scene) -> NDArray[np.bool_]:
    """Draw a brain mask, which may be loose or cut into the cortex."""
    wander = scene.some(2) * scene.noise(20)
    if scene.rng.random() < 0.6:
        return scene.maps[TO_SKULL] < scene.rng.uniform(-2, 4) + wander
    hull = scene.blurred(scene.maps[TO_PIA], 2.5)
    return (hull < scene.rng.uniform(0.5, 2.5) + wander / 2) | (scene.maps[TO_SKULL] < -9)


def paint_head(
    anatomy: Anatomy,
    shapes: Sequence[Shape],
    frame: Frame,
    protocol: Protocol,
    disease: Disease,
    rng: np.random.Generator,
) -> Painting:
    """Paint a random person after an anatomy. Any but a healthy one may have plaques."""
    kind, swelling = disease.kind, rng.uniform(0.1, 0.55) * (rng.random() < 0.08)
    scene, gap = Scene(anatomy, frame, deformed(frame, swelling, rng), rng), None
    canvas = Canvas(len(protocol.contrasts), frame.shape)
    if (outside := inside(-scene.maps[TO_SKULL])).any():
        canvas.paint(outside, scalp(scene, protocol), OUTSIDE)
    kept = np.ones(frame.shape, bool)
    if kind not in ("metal", "foldover") and rng.random() < 0.3:
        kept = _stripped(scene)
    if kind in ("mass", "collection"):
        places, gap = disease.displace(scene, -scene.maps[TO_SKULL])
        scene = Scene(anatomy, frame, places, rng)

    others = Lesions.none()
    if kind == "mass":
        others = ills.paint_mass(canvas, scene, protocol, disease, others)
    elif kind in ("cavity", "hemispherectomy"):
        others = ills.paint_cavity(canvas, scene, protocol, disease, others)
    elif gap is not None:
        ills.paint_collection(canvas, scene, protocol, gap)
    to_ventricle = paint_fluid(
        canvas, scene, protocol, rng.uniform(-0.5, 0.7) + scene.some(10) * swelling
    )
    lesions = Lesions.none()
    if kind == "plaques" or (kind != "healthy" and rng.random() < 0.3):
        lesions = fill(
            scene, draw_outlines(scene, shapes, to_ventricle), possible(scene, to_ventricle)
        )
    paint_tissue(canvas, scene, protocol, to_ventricle, lesions.joined(others.share, others.water))

    if kind == "metal":
        ills.add_metal(canvas, scene, disease)
    elif kind == "foldover":
        kept = ills.add_foldover(canvas, scene, protocol, disease)
    return Painting(canvas.images.clip(0), canvas.truth, kept)
