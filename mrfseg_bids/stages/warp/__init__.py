"""The fine warp between a scan and the atlas, on which regions and standard space rest."""

from ..declaration import Stage

STAGE = Stage(name="warp", prepare=f"{__name__}.run:prepare")
