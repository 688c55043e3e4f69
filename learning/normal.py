"""Paint the normal head, with all in it that imitates a lesion."""

import numpy as np

from mrfseg_bids.engine.grids.lattice import Floats
from mrfseg_bids.engine.grids.weights import ramp
from mrfseg_bids.engine.network import inputs as truth

from .anatomy import PART, PARTS, SULCUS, TO_PIA, TO_SKULL, TO_VENTRICLE, TO_WHITE, among
from .lesions import Lesions
from .protocols import Protocol, log_uniform
from .scene import Canvas, Scene, inside, mixed

#: The ranges of each part's steps from WM: toward GM, toward a lesion, and toward iron.
_BLENDS = {
    "cerebellar white": ((0, 0.3), (-0.02, 0.08), (0, 0.1)),
    "brainstem": ((0, 0.45), (-0.02, 0.1), (0, 0.1)),
    "diencephalon": ((0.1, 0.5), (0, 0.05), (0, 0.35)),
    "thalamus": ((0.35, 0.85), (0, 0.05), (0, 0.25)),
    "caudate": ((0.75, 1.05), (0, 0.1), (0, 0.2)),
    "putamen": ((0.55, 1), (0, 0.08), (0, 0.5)),
    "pallidum": ((0.1, 0.5), (0, 0), (0.1, 1)),
    "claustrum": ((0.3, 1), (0, 0.05), (0, 0)),
    "cerebellum": ((0.9, 1.15), (0, 0.15), (0, 0)),
    "hippocampus": ((0.9, 1.1), (0.03, 0.3), (0, 0)),
    "amygdala": ((0.9, 1.1), (0.03, 0.25), (0, 0)),
}
#: Places, as the middle and the radii of a bump in the atlas's mm, with the most that each steps
#: toward a lesion: the pyramidal tract, the terminal zones, the optic radiation, the corpus
#: callosum and the grey around the aqueduct.
_TRACTS = (
    ((22, -18, 8), (7, 9, 26), 0.3),
    ((25, -22, 36), (13, 17, 26), 0.16),
    ((29, -50, 26), (13, 22, 17), 0.22),
    ((34, -58, 4), (6, 30, 14), 0.16),
    ((0, -8, 16), (24, 55, 28), -0.14),
    ((0, -29, -8), (6, 8, 12), 0.4),
)
#: Likewise the red nucleus, the substantia nigra and the dentate nucleus, which hold iron.
_IRON = (((5, -20, -9), (5, 6, 6)), ((10, -17, -13), (6, 9, 5)), ((15, -58, -34), (9, 12, 8)))


def paint_fluid(canvas: Canvas, scene: Scene, protocol: Protocol, widening: float) -> Floats:
    """Paint all CSF and what lies in it. Return the distance in mm from the ventricles."""
    signals, rng, maps, some = protocol.signals, scene.rng, scene.maps, scene.some
    csf, lit = signals["csf"], signals["vessel"] + protocol.agent
    slow, fine = scene.noise(14), scene.noise(3)
    to_ventricle = maps[TO_VENTRICLE] - (widening * ramp(scene.aside, 1, 6) + some(0.3) * slow)
    # Flow shows in the narrow passages and before the brainstem, and at times in the horns.
    flow = scene.near((0, -15, -22), (24, 48, 52)) * ramp(scene.noise(7), -0.3, 1.5) * some(1, 0.6)
    flow += some(0.3, 0.3) * ramp(slow, 0, 2)
    fluid = mixed(csf, (flow.clip(0, 1), signals["flow"] - csf))
    plexus = scene.blurred(among(scene.parts, "plexus"), rng.uniform(0.4, 1.6)) * rng.uniform(
        0.4, 2
    )
    plexus = (plexus * (1 + some(0.6) * fine)).clip(0, 1)
    step = signals["plexus"] + protocol.agent - csf
    # Some FLAIRs leave far more signal in the ventricles than in the sulci.
    pulsing = (signals["flow"] - csf).clip(0) * some(0.4, 0.3)
    own = mixed(pulsing, (plexus, step - pulsing), (some(0.5) * fine, pulsing))
    canvas.paint(inside(to_ventricle), fluid + own, truth.VENTRICLE)

    falx = inside(scene.aside - 0.4) * ramp(maps[TO_VENTRICLE], 12, 20) * (scene.places[2] > 0)
    dura = np.maximum(inside(-maps[TO_SKULL] - some(1.3)), falx * some(1)) * (maps[TO_PIA] > 0.3)
    canvas.paint(dura, signals["dura"] + some(0.7) * protocol.agent, truth.OUTSIDE)
    open_ = inside(-maps[TO_PIA] - rng.uniform(-0.6, 0.35) - some(0.3) * slow)
    open_ = np.maximum(open_, maps[SULCUS] * (some(0.3) * (1 + 0.4 * slow))).clip(0, 1)
    vessels = inside(np.hypot(scene.noise(9), scene.noise(9)) * 5 - some(1.6, 0.85)) * (
        maps[TO_PIA] > -1
    )
    canvas.paint(vessels * open_, lit, truth.FLUID)
    canvas.paint(open_ * (1 - _septum(scene)), fluid, truth.FLUID)
    canvas.paint(_perivascular(scene), csf, truth.FLUID)
    return to_ventricle


def _septum(scene: Scene) -> Floats:
    """Return what lies between the ventricles and is no CSF, though the labels may say so."""
    return inside(scene.maps[TO_VENTRICLE] - 1) * (scene.places[2] > 8) * (scene.aside < 4)


def _perivascular(scene: Scene) -> Floats:
    """Draw thin tubes of CSF: upward in the basal ganglia, and from the gyri to the ventricles."""
    rng, shape, mm = scene.rng, scene.frame.shape, scene.frame.mm
    shares = np.zeros(shape, np.float32)
    voxels = rng.integers(0, shape, (int(shares.size * log_uniform(rng, 5e-5, 2.5e-3)), 3)).T
    places = scene.places[:, *voxels]
    basal = (
        (np.abs(np.abs(places[0]) - 22) < 9)
        & (np.abs(places[1] + 2) < 14)
        & (np.abs(places[2] + 3) < 12)
    )
    kept = basal | among(scene.parts[*voxels], "white") & (places[2] > rng.uniform(-20, 30))
    voxels, places, basal = voxels[:, kept], places[:, kept], basal[kept]
    course = places - np.clip(places, np.c_[[-12, -40, 10]], np.c_[[12, 10, 20]])
    course = np.where(basal, np.c_[[0, 0, 1]], course / (np.linalg.norm(course, axis=0) + 1e-3))
    course = np.linalg.solve(
        scene.frame.to_atlas[:3, :3], course + rng.normal(0, 0.2, course.shape)
    )
    course *= rng.uniform(2, 9, len(basal)) / mm / np.linalg.norm(course, axis=0)
    line = np.rint(voxels[..., None] + course[..., None] * np.linspace(-1, 1, 21)).astype(np.intp)
    filled = rng.uniform(0.1, 0.7) * np.exp(0.5 * rng.standard_normal(len(basal)) + 0.5 * basal)
    shares.put(np.ravel_multi_index(tuple(line), shape, "clip"), np.repeat(filled, 21))
    return scene.blurred(shares, rng.uniform(0.3, 0.6)).clip(0, 1) * (scene.maps[TO_WHITE] < 0)


def _blends(scene: Scene) -> Floats:
    """Return the steps (3, i, j, k) of the parts that are no plain WM or cortex."""
    table = np.zeros((3, len(PARTS)), np.float32)
    for name, ranges in _BLENDS.items():
        table[:, PART[name]] = scene.rng.uniform(*np.transpose(ranges))
    return scene.blurred(table[:, scene.parts], scene.rng.uniform(0.4, 0.9))


def _lining(scene: Scene, to_ventricle: Floats) -> Floats:
    """Return the water in the ventricles' walls, in the caps of their horns, and in the septum."""
    some = scene.some
    caps = scene.near((18, 27, 6), (13, 17, 20)) + 0.6 * scene.near((28, -66, 4), (13, 26, 14))
    depth = 0.7 + some(0.8) + some(2.6) * caps
    water = some(0.6, 0.85) * (1 + 0.4 * scene.noise(12)) + some(0.5, 0.8) * (caps + _septum(scene))
    return water.clip(0) * ramp(to_ventricle / depth, 1.3, 0.4)


def paint_tissue(
    canvas: Canvas, scene: Scene, protocol: Protocol, to_ventricle: Floats, lesions: Lesions
) -> None:
    """Fill what is left of the canvas with GM and WM, and with the lesions in them."""
    signals, rng, parts, some = protocol.signals, scene.rng, scene.parts, scene.some
    slow, fine = scene.noise(16), scene.noise(rng.uniform(2, 5))
    to_white = scene.maps[TO_WHITE] + rng.uniform(-0.4, 0.4) + some(0.3) * slow
    outer = inside(-to_white) * (1 - _septum(scene))
    shares = {truth.NUCLEI: among(parts, "thalamus", "pallidum") * (1 - outer)}
    for structure, name in ((truth.HIPPOCAMPUS, "hippocampus"), (truth.AMYGDALA, "amygdala")):
        shares[structure] = scene.blurred(among(parts, name), 0.5) * outer
    grey, water, iron = _blends(scene)
    own = scene.blurred(among(parts, "cerebellum", "amygdala"), 0.5)
    # The cortex fades into the WM, and is richer in myelin around the central sulcus.
    faded = scene.blurred(outer, some(1.1) + 0.2) * (1 - own)
    grey += faded * (1 - some(0.45) * scene.near((25, -24, 60), (50, 24, 45)) + some(0.25) * slow)
    limbic = scene.near((38, 4, -8), (16, 36, 36)) + scene.near((0, 28, 5), (14, 30, 45))
    water += faded * (some(0.33) * limbic + some(0.08) * scene.noise(10))

    if (cerebellum := among(parts, "cerebellum")).any():
        _, y, z = scene.places
        turn = np.arctan2(z + 33, -y - 44 + 0.4 * scene.aside) * rng.uniform(18, 40)
        folia = np.cos(turn + 1.2 * scene.noise(9)) * cerebellum
        fissures = ramp(folia, 0.5, 1) * ramp(to_white, 1, 8) * some(0.8)
        canvas.paint(fissures, signals["csf"], truth.FLUID)
        lamellae = ramp(folia, -0.2, -1) * ramp(to_white, 14, 0) * some(1)
        grey, outer = grey * (1 - lamellae), outer * (1 - lamellae)

    white = 1 - grey.clip(0, 1)
    tracts = sum(some(1, 0.8) * most * scene.near(centre, radii) for centre, radii, most in _TRACTS)
    dirty = some(0.14, 0.6) * ramp(to_ventricle, 22, 2) * (1 + 0.6 * slow)
    water += white * (tracts + dirty + some(0.05) * scene.noise(8))
    water += some(0.05) * fine + (1 - 0.5 * grey) * _lining(scene, to_ventricle)
    iron += sum(some(1) * scene.near(*place) for place in _IRON) * (1 - outer)
    water += lesions.water * (1 - 0.4 * grey) * (1 - water.clip(0, 1))
    gm, wm = signals["gm"], signals["wm"]
    tissue = mixed(
        wm,
        (grey, gm - wm),
        (water, signals["lesion"] - wm),
        (iron, signals["iron"] - (gm + wm) / 2),
    )
    tissue += lesions.fluid * (signals["csf"][:, None, None, None] - tissue)
    if protocol.agent.any():
        tissue += mixed(0 * wm, (lesions.leak, protocol.agent))

    left = canvas.left
    canvas.images += left * tissue
    canvas.truth[truth.LESION] += left * lesions.share
    shares[truth.CORTEX] = (outer - shares[truth.HIPPOCAMPUS] - shares[truth.AMYGDALA]).clip(0)
    shares[truth.WHITE] = np.maximum(1 - sum(shares.values()), 0)
    for structure, share in shares.items():
        canvas.truth[structure] += left * share


def outer_signals(protocol: Protocol) -> Floats:
    """Return each part's signal (channels, parts), with the whole brain as GM."""
    signals = protocol.signals
    table = np.repeat(signals["gm"][:, None], len(PARTS), axis=1)
    materials = {"soft": "muscle", "mucosa": "lesion", "fluid": "dura"}
    for name in ("air", "fluid", "vessel", "bone", "marrow", "soft", "skin", "mucosa", "eye"):
        table[:, PART[name]] = signals[materials.get(name, name)]
    table[:, [PART["vessel"], PART["mucosa"]]] += protocol.agent[:, None]
    return table


def scalp(scene: Scene, protocol: Protocol) -> Floats:
    """Return the signal (channels, i, j, k) of all that lies outside the brain."""
    signals, fatty = protocol.signals, among(scene.parts, "marrow", "skin")
    fat = fatty * ramp(scene.noise(10) + scene.rng.uniform(-1, 1.5), -0.5, 1)
    plain = outer_signals(protocol)[:, scene.parts]
    return scene.blurred(plain + fat * (signals["fat"][:, None, None, None] - plain), 0.5)
