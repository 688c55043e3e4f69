"""What differs between the visits' images and is no change of the brain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..grids.lattice import Floats
from ..grids.spread import robust_spread
from .template import WHITE, Space, SubjectTemplate

#: A visit has a contrast agent if so many ml of its T1w, and so many times what another visit has,
#: are brighter by this share of WM's signal than anything nearby at that other visit. No border
#: that moves does that.
_AGENT_ML, _AGENT_TIMES, _BRIGHTER = 5.0, 5.0, 0.2
#: Then nodes that are this much brighter are left out, with their neighbours.
_ENHANCED = 0.1
#: A channel has ghosts if its WM is so many times as uneven as at another visit, and the excess is
#: this share of the spread of all the brain's intensities.
_GHOST_TIMES, _GHOST_SHARE = 1.2, 0.11


@dataclass(frozen=True)
class Confounds:
    """``agents`` tells which visits have a contrast agent, and ``ghosts`` (visits, channels) where
    the head moved. Change is measured in the ``channels`` that are left, at the ``usable`` nodes.
    """

    agents: NDArray[np.bool_]
    ghosts: NDArray[np.bool_]
    channels: NDArray[np.bool_]
    usable: NDArray[np.bool_]

    @classmethod
    def of(
        cls,
        images: Sequence[Floats],
        contrasts: Sequence[str],
        template: SubjectTemplate,
        space: Space,
    ) -> Self:
        """``images`` holds each visit's, brought to one contrast."""
        ghosts = _ghosts(images, template, space)
        agents, usable = np.zeros(len(images), bool), np.ones_like(template.covered)
        spoilt = np.asarray(ghosts.any(axis=0))
        if "T1w" in contrasts:
            row = contrasts.index("T1w")
            t1 = np.array([channels[row] for channels in images])
            agents = _agents(t1, template, space)
            spoilt[row] |= agents.any()
            if agents.any() and spoilt.all():
                lit = t1[agents].max(axis=0) - t1[~agents].mean(axis=0) > _ENHANCED
                usable = space.smooth(lit[None].astype(np.float32))[0] < 0.1
        return cls(agents, ghosts, ~spoilt | spoilt.all(), usable)


def _ghosts(images: Sequence[Floats], template: SubjectTemplate, space: Space) -> NDArray[np.bool_]:
    brain = template.healthy & template.inner & (template.nearby.sum(axis=0) > 0.9)
    white = np.flatnonzero(brain & (template.nearby[WHITE] > 0.9))
    if not len(white):
        return np.zeros((len(images), len(images[0])), bool)
    # Smoothing leaves ghosts, and little noise.
    values = np.array([space.smooth(channels)[:, white] for channels in images])
    uneven = robust_spread(values - np.median(values, axis=2, keepdims=True), axis=2)
    spread = np.min([channels[:, brain].std(axis=1) for channels in images], axis=0)
    least = uneven.min(axis=0)
    return uneven > np.maximum(_GHOST_TIMES * least, np.hypot(least, _GHOST_SHARE * spread))


def _agents(t1: Floats, template: SubjectTemplate, space: Space) -> NDArray[np.bool_]:
    """WM does not enhance, and a lesion that does is the person's own change."""
    where = template.inner & (template.nearby.sum(axis=0) > 0.5) & (template.nearby[WHITE] < 0.5)
    cross = ndimage.generate_binary_structure(3, 1)
    ml = np.zeros((len(t1), len(t1)))
    for n, image in enumerate(t1):
        nearby = space.taken(ndimage.maximum_filter(space.dense(image), footprint=cross))
        ml[:, n] = np.count_nonzero((t1 > nearby + _BRIGHTER) & where, axis=1) * space.node_ml
    return np.any(ml > np.maximum(_AGENT_ML, _AGENT_TIMES * ml.T), axis=1)
