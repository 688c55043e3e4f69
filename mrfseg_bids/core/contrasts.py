"""The contrasts that can be channels, each declared once. This module imports nothing heavy."""

from collections.abc import Iterable
from typing import NamedTuple

#: How a tissue looks beside another. Each is the sign of the difference.
BRIGHTER, EITHER, DARKER = 1, 0, -1


class Contrast(NamedTuple):
    """A kind of image.

    ``name`` is its BIDS suffix, by which channels, outputs and sidecars go; ``aliases`` are other
    suffixes. ``argument`` names it in Python, and so in flags and traits. ``title`` names it in
    prose. ``is_echo`` says that it can be an echo of a double echo.

    It should look like this: ``csf`` beside both GM and WM, ``wm`` beside GM, and ``lesion``
    beside WM.
    """

    name: str
    argument: str
    title: str
    csf: int
    wm: int
    lesion: int
    is_echo: bool = False
    aliases: tuple[str, ...] = ()

    @property
    def suffixes(self) -> tuple[str, ...]:
        """The BIDS suffixes that an image of this contrast may have."""
        return self.name, *self.aliases

    @property
    def flag(self) -> str:
        """Its flag on a command line, such as ``--t2``."""
        return f"--{self.argument}"

    @property
    def trait(self) -> str:
        """Its input of the Nipype interface, such as ``t2_file``."""
        return f"{self.argument}_file"

    @property
    def help(self) -> str:
        """The help of that flag and that input."""
        return f"the {self.title} image" + (", or both echoes in 4D" if self.is_echo else "")

    @property
    def column(self) -> str:
        """Its part in the names of group columns, and its section in a filter file."""
        return self.name.lower()


_ROWS = (
    Contrast("PDw", "pd", "proton-density-weighted", EITHER, DARKER, BRIGHTER, True, ("PD",)),
    Contrast("T2w", "t2", "T2-weighted", BRIGHTER, DARKER, BRIGHTER, True),
    Contrast("T1w", "t1", "T1-weighted", DARKER, BRIGHTER, DARKER, aliases=("UNIT1",)),
    Contrast("FLAIR", "flair", "FLAIR", DARKER, DARKER, BRIGHTER),
)

#: By name, in the order that channels have unless the user chooses one.
CONTRASTS = {contrast.name: contrast for contrast in _ROWS}

#: The names of the early and the late echo of a double echo.
PD, T2 = ECHOES = tuple(contrast.name for contrast in _ROWS if contrast.is_echo)


def shows_lesions(contrasts: Iterable[str]) -> bool:
    """Tell whether lesions are bright in any of these contrasts. If not, fewer are found."""
    return any(CONTRASTS[name].lesion == BRIGHTER for name in contrasts)


def best_for_lesions(contrasts: Iterable[str]) -> str:
    """Pick the contrast in which lesions stand out most: bright, and if possible by dark CSF."""
    looks = (CONTRASTS[name] for name in contrasts)
    return max(looks, key=lambda c: (c.lesion == BRIGHTER, abs(c.csf), -c.csf)).name
