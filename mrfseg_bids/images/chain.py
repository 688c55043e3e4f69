"""The slices of a head as a chain, which is shortest when each lies at its place.

The length of a link is the distance of its two slices, which is 1 less their likeness.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from .slices import LEFT_RIGHT, Numbers, Slices, span
from .thumbnail import Mask, Values

#: A link is broken if it is this many times as long as one that either of its slices could have.
#: Heads reach 1.4, and 1.5 from left to right.
_BROKEN = 1.75
#: A stretch is reversed if its two links are this many times as long as they then become.
#: Heads reach 1.1, and 1.14 from left to right.
_SHORTER = 1.2
#: Every distance is lengthened by this many of its standard errors, so that noise counts for less.
_ERRORS = 2.0
_FEWEST = 6
#: Two slices are twins if this share of their values other than 0 are equal.
_TWINS = 0.4


def _without_padding(slices: Slices) -> Mask:
    """Mark all slices but those at an end that was padded by reflection, where each has twins."""
    third = np.argpartition(-slices.likeness, 2, axis=1)[:, 2]
    rows, filled = slices.rows, slices.rows != 0
    twins = ((rows == rows[third]) & filled).sum(axis=1) > _TWINS * filled.sum(axis=1)
    twins &= slices.solid & (abs(third - np.arange(len(slices))) > 2)
    if twins.sum() < _FEWEST:
        return np.ones(len(slices), bool)
    before, after = np.cumsum(twins) == 0, np.cumsum(twins) - twins == twins.sum()
    kept: Mask = max(before, after, key=lambda side: (side & slices.solid).sum())
    return kept


@dataclass(frozen=True)
class Chain:
    """Some slices by their ``numbers``, and the ``distances`` (n, n) among them in that order.

    Its ends are alike if it is ``mirrored``, as from ear to ear.
    """

    numbers: Numbers
    distances: Values
    mirrored: bool

    @classmethod
    def of(cls, slices: Slices) -> Self:
        """Chain the slices from the first solid one to the last, without blanks and copies.

        A slice may be as like its mirror image across the head as it is like a neighbour. So no
        two count as nearer than their second nearest are, which bars that short cut.
        """
        mirrored = slices.axis == LEFT_RIGHT
        amid = span(slices.solid) & _without_padding(slices)
        numbers = np.flatnonzero(amid & ~slices.blank & ~slices.copies)
        if len(numbers) < _FEWEST:
            return cls(np.arange(2), np.ones((2, 2), np.float32), mirrored)
        distances = 1 - slices.likeness[np.ix_(numbers, numbers)]
        second = np.partition(distances, 2, axis=1)[:, 2]
        distances = np.maximum(distances, (second + second[:, None]) / 2)
        return cls(numbers, distances + _ERRORS * slices.error, mirrored)

    @cached_property
    def broken(self) -> Mask:
        """The links that are far longer than one from either of their slices to the other side.

        So is the longest link, if the two ends of the chain fit together as neighbours do.
        """
        links, ahead = self.distances.diagonal(1), np.triu(self.distances, 1)
        ahead[ahead == 0] = np.inf
        better = np.minimum(ahead.min(axis=1)[:-1], ahead.min(axis=0)[1:])
        usual = _SHORTER * np.median(links)
        # Much fits better than a link across lost slices, so there only a true neighbour counts.
        better[(np.diff(np.sort(self.numbers)) > 1) & (self.mirrored | (better > usual))] = np.inf
        broken: Mask = links > _BROKEN * better
        if ahead[0, -1] < usual < links.max() / _SHORTER and not self.mirrored:
            broken[links.argmax()] = True
        broken[[0, -1]] = False  # an end slice may be anything, and does little harm
        return broken

    @cached_property
    def _savings(self) -> Values:
        """The factor by which two links get shorter if the stretch between them is reversed."""
        links, new = self.distances.diagonal(1), self.distances[:-1, :-1] + self.distances[1:, 1:]
        return np.triu((links + links[:, None]) / new, 2)

    def shortened(self) -> Self:
        """Return the chain between the same ends that no reversal of a stretch clearly shortens."""
        chain = self
        while chain._savings.max() > _SHORTER:
            first, last = np.unravel_index(chain._savings.argmax(), chain._savings.shape)
            order = np.r_[: first + 1, last:first:-1, last + 1 : len(chain.numbers)]
            distances = chain.distances[np.ix_(order, order)]
            chain = replace(chain, numbers=chain.numbers[order], distances=distances)
        return chain

    @property
    def is_sound(self) -> bool:
        """Whether no link is broken, and no reversal would clearly shorten the chain."""
        return not self.broken.any() and bool(self._savings.max() <= _SHORTER)

    @property
    def is_certain(self) -> bool:
        """Whether the chain has no gap or break, and each new link is short and has no rival."""
        links, new = self.distances.diagonal(1), abs(np.diff(self.numbers)) > 1
        rough = links > _SHORTER * ndimage.median_filter(links, 5, mode="mirror")
        rivalled = (self._savings + self._savings.T).max(axis=1) >= 1
        doubts = self.broken | (new & rough) | (ndimage.binary_dilation(new) & rivalled)
        return bool(np.ptp(self.numbers) < len(self.numbers) and not doubts.any())
