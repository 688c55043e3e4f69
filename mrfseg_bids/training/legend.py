"""What the values and names in the user's labels stand for."""

import re
from collections.abc import Iterable

from ..core.tissues import CSF, GM, NB, UNCLASSIFIED, Tissue
from ..errors import UsageError
from .model import FIXED, check_classes


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


_KNOWN = {_key(name): t for t in FIXED.values() for name in (t.abbreviation, t.name)}
_KNOWN |= {"greymatter": GM, "sb": NB, "scalpbone": NB, "scalp": NB, "liquor": CSF}


class Legend:
    """The classes of label values: BIDS's, unless a ``VALUE=NAME`` declaration says otherwise."""

    def __init__(self, declarations: Iterable[str] = ()) -> None:
        self.declared: dict[int, Tissue] = {}
        for declaration in declarations:
            try:
                self._declare(declaration)
            except ValueError as error:
                raise UsageError(f"--class {declaration} cannot be used: {error}.") from None

    def _declare(self, declaration: str) -> None:
        match = re.fullmatch(r"\s*0*([1-9]\d*)\s*=\s*(\S.*?)\s*", declaration)
        if not match:
            raise ValueError("write VALUE=NAME with a value above 0, as in 8=Edema")
        value, name = int(match[1]), match[2]
        if value in self.declared:
            raise ValueError(f"the value {value} is declared twice")
        if _key(name) not in _KNOWN and value in FIXED:
            raise ValueError(f"{value} is {FIXED[value].name} in the outputs; use another value")
        extra = Tissue(value, re.sub(r"[\s_-]", "", name), name)
        self.declared[value] = _KNOWN.get(_key(name), extra)
        check_classes(list(set(self.declared.values())))

    def by_value(self, value: int) -> Tissue:
        """Return the class of a value. A value that nobody has named becomes an extra class."""
        if value in self.declared:
            return self.declared[value]
        if not 0 <= value < UNCLASSIFIED.label:
            raise ValueError(f"the label {value} is outside 0 to 254")
        return FIXED.get(value) or Tissue(value, f"Class{value}", f"Class {value}")

    def by_name(self, name: str) -> Tissue:
        """Return the class of a name in any case and spacing, or raise ``ValueError``."""
        names = _KNOWN | {_key(t.name): t for t in self.declared.values()}
        if _key(name) not in names:
            raise ValueError(
                f"{name!r} is none of GM, WM, CSF, NB, BG and lesion, nor declared with --class"
            )
        return names[_key(name)]
