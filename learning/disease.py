"""What else can ail a head or its scan: masses, cavities, collections, metal and fold-over."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrfseg_bids.engine.grids.lattice import Floats
from mrfseg_bids.engine.grids.weights import ramp
from mrfseg_bids.engine.network import inputs as truth

from .anatomy import TO_SKULL, TO_WHITE, Anatomy
from .lesions import Lesions
from .normal import scalp
from .protocols import Protocol, log_uniform
from .scene import Canvas, Scene, View, inside, mixed

#: The kinds of head, and how often each is drawn.
KINDS = {
    "healthy": 19,
    "plaques": 51,
    "mass": 11,
    "cavity": 4,
    "hemispherectomy": 1.5,
    "collection": 9,
    "metal": 4,
    "foldover": 3,
}
#: The middle of the brain, in the atlas's mm.
MIDDLE = np.array([0, -18, 14], np.float32)


@dataclass(frozen=True)
class Disease:
    """One of the ``KINDS``, about ``radius`` mm around a ``focus`` (3,) in the atlas's mm."""

    kind: str
    focus: NDArray
    radius: float

    @classmethod
    def draw(cls, kind: str, anatomy: Anatomy, rng: np.random.Generator) -> "Disease":
        """Choose a place and a size that suit the kind. Plaques are looked for deep in the head."""
        places, depth = anatomy.sites
        odds = np.ones(len(depth))
        if kind in ("collection", "metal"):
            odds = (depth < 3) * (places[2] > -10.0)
        elif kind == "foldover":
            odds = (depth < 6) * ((np.abs(places[1] + 18) > 78) | (np.abs(places[0]) > 68))
        elif kind in ("healthy", "plaques"):
            odds = (0.3 if kind == "plaques" else 0.8) + ramp(depth, 12, 25)
        else:
            odds = (depth > 6) * (np.abs(places[0]) > 12)
        focus = places[:, rng.choice(len(depth), p=odds / odds.sum(dtype=float))]
        return cls(kind, focus, log_uniform(rng, 9, 38) if kind != "metal" else rng.uniform(15, 50))

    def offsets(self, places: Floats, centre: NDArray | None = None) -> tuple[Floats, Floats]:
        """Return the steps (3, ...) from the focus or a ``centre`` to places, and their lengths."""
        offsets = places - (self.focus if centre is None else centre).reshape(3, 1, 1, 1)
        return offsets, np.sqrt(np.square(offsets).sum(axis=0)) + np.float32(1e-3)

    def displace(self, scene: View, depth: Floats) -> tuple[Floats, Floats | None]:
        """Return what a mass or a collection pushes into view, and the latter's share.

        ``depth`` is each voxel's beneath the skull, in mm.
        """
        places = scene.places
        if self.kind == "mass":
            offsets, distance = self.offsets(places)
            push = scene.some(0.8) * np.minimum(1, (self.radius / distance) ** 2.5)
            return places - offsets * (push * ramp(depth, 0, 14)), None
        offsets, distance = self.offsets(places, MIDDLE)
        towards = (self.focus - MIDDLE) / np.linalg.norm(self.focus - MIDDLE)
        cosine = np.tensordot(towards, offsets, 1) / distance
        thickness = scene.rng.uniform(5, 18) * np.sqrt(ramp(cosine, scene.rng.uniform(0.1, 0.8), 1))
        push = thickness * ramp(depth - thickness, scene.rng.uniform(25, 50), 0) * (depth > 0)
        return places + offsets * (push / distance), inside(depth - thickness) * ramp(
            thickness, 0, 2
        )


def _blob(scene: Scene, disease: Disease) -> Floats:
    """Return the distance in mm from the edge of a lumpy ball around the focus, negative within."""
    squeeze = (np.eye(3) + scene.rng.normal(0, 0.15, (3, 3))).astype(np.float32)
    distance = np.linalg.norm(np.tensordot(squeeze, disease.offsets(scene.places)[0], 1), axis=0)
    lumps = scene.some(0.2) * scene.noise(16) + scene.some(0.06) * scene.noise(5)
    return distance * np.exp(lumps) - disease.radius


def paint_mass(
    canvas: Canvas, scene: Scene, protocol: Protocol, disease: Disease, lesions: Lesions
) -> Lesions:
    """Paint a tumour, solid, necrotic or cystic. Return the lesions with its oedema."""
    signals, rng, some = protocol.signals, scene.rng, scene.some
    edge, tumour = _blob(scene, disease), signals["tumour"]
    wall = rng.uniform(1, 6) + 1.5 * scene.noise(6) + some(12, 0.6) * (1 + scene.noise(10))
    dead = inside(edge + wall) * (rng.random() < 0.55)
    texture = some(0.25) * scene.noise(rng.uniform(3, 10))
    signal = mixed(
        tumour,
        ((1 - dead) * (texture - some(0.5) * ramp(edge, -10, 0)), tumour - signals["gm"]),
        (dead, signals["protein"] - tumour),
        (ramp(scene.noise(5), 1, 2) * some(1, 0.3), signals["iron"] - tumour),
        ((1 - dead) * (1 + texture) * some(1.2, 0.7), protocol.agent),
    )
    cover = inside(edge / rng.uniform(1, 5)) * inside(scene.maps[TO_SKULL] + 2)
    canvas.paint(cover, signal, truth.WHITE, lesion=True)
    reach = some(20, 0.7) * (1 + 0.4 * scene.noise(14))
    oedema = inside((edge - reach) / 3) * inside(scene.maps[TO_WHITE] - some(1.5))
    height = rng.uniform(0.6, 1.4) * (1 + 0.12 * scene.noise(7))
    return lesions.joined(oedema, scene.blurred(oedema, 0.8) * height)


def paint_cavity(
    canvas: Canvas, scene: Scene, protocol: Protocol, disease: Disease, lesions: Lesions
) -> Lesions:
    """Paint what surgery or an infarct has left. Return the lesions with the scar around it."""
    signals, some = protocol.signals, scene.some
    if disease.kind == "cavity":
        edge, strands = _blob(scene, disease), some(0.35, 0.5) * (1 + 0.6 * scene.noise(4))
    else:
        x, _, z = scene.places
        edge = np.maximum(
            some(12) - x * np.sign(disease.focus[0]), min(-18, disease.focus[2] - 5) - z
        )
        edge, strands = edge + some(3) * scene.noise(14), np.zeros_like(edge)
    signal = mixed(signals["csf"], (strands.clip(0, 1), signals["lesion"] - signals["csf"]))
    canvas.paint(inside(edge), signal, truth.FLUID)
    width = some(8, 0.6) * (1 + 0.5 * scene.noise(9))
    scar = inside(edge - width) * ramp(width, 1, 2) * inside(scene.maps[TO_WHITE] - 1)
    return lesions.joined(scar, scene.blurred(scar, 0.8) * scene.rng.uniform(0.6, 1.3))


def blood(scene: View, protocol: Protocol) -> Floats:
    """Draw the signal (channels, i, j, k) of blood of some age, which is often near to GM's."""
    signals, rng = protocol.signals, scene.rng
    unlike = rng.uniform(-0.4, 1.3, len(protocol.contrasts)).clip(0, 1).astype(np.float32)
    own = signals["gm"] + unlike * (signals["blood"] - signals["gm"])
    return mixed(own, (scene.some(0.5, 0.5) * ramp(scene.noise(9), 0, 2), signals["iron"] - own))


def paint_collection(canvas: Canvas, scene: Scene, protocol: Protocol, gap: Floats) -> None:
    """Fill the gap between brain and skull: with plain CSF, or with blood of some age."""
    if scene.rng.random() < 0.2:
        canvas.paint(gap, protocol.signals["csf"], truth.FLUID)
    else:
        canvas.paint(gap, blood(scene, protocol), truth.FLUID, spoilt=True)


def add_metal(canvas: Canvas, scene: Scene, disease: Disease) -> None:
    """Take the signal around the focus away, and pile some of it up in a rim."""
    outward = (disease.focus - MIDDLE) / np.linalg.norm(disease.focus - MIDDLE)
    moved = Disease(
        disease.kind,
        disease.focus + outward * disease.radius * scene.rng.uniform(-0.2, 0.4),
        disease.radius,
    )
    reach = 1 + _blob(scene, moved) / disease.radius
    kept = ramp(reach, scene.rng.uniform(0.6, 0.95), 1)
    rim = ramp(reach, 0.95, 1.1) * ramp(reach, 1.1 + scene.some(0.25), 1.09)
    canvas.images *= kept + rim * (scene.some(0.8) * (1 + scene.some(0.6) * scene.noise(25))).clip(
        0
    )
    canvas.truth[truth.SPOILT] = np.maximum(1 - kept, rim) * (1 - canvas.truth[truth.OUTSIDE])
    lost = ramp(kept, 0.7, 0.3)
    canvas.truth[: truth.SPOILT] *= 1 - lost
    canvas.truth[truth.OUTSIDE] += lost


def add_foldover(canvas: Canvas, scene: Scene, protocol: Protocol, disease: Disease) -> Floats:
    """Fold the far side of the head in, as a short field of view does. Return what is in view."""
    axis = int(abs(disease.focus[1] - MIDDLE[1]) > 70)
    along = scene.anatomy.sites[0][axis]
    middle, width = (along.max() + along.min()) / 2, np.ptp(along) + scene.rng.uniform(-24, 8)
    offset, places = scene.places[axis] - middle, scene.places.copy()
    places[axis] -= np.sign(offset) * width
    folded = scalp(Scene(scene.anatomy, scene.frame, places, scene.rng), protocol)
    folded *= scene.rng.uniform(0.6, 1.2)
    canvas.images += folded
    seen = ramp(scene.blurred(folded.max(axis=0), 1.5), 0.12, 0.3)
    canvas.truth[truth.SPOILT] = seen * (1 - canvas.truth[truth.OUTSIDE])
    return np.abs(offset) < width / 2
