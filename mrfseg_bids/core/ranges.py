"""The ranges of stored figures, which are checked as a sidecar is read. None holds a NaN.

They are wide, as mrfseg must read back whatever it made of the strangest image.
"""

from typing import Annotated

from msgspec import Meta

Share = Annotated[float, Meta(ge=0, le=1)]
#: A ratio, a spread or a time.
Size = Annotated[float, Meta(ge=0, le=1e12)]
Signed = Annotated[float, Meta(ge=-1e12, le=1e12)]
Count = Annotated[int, Meta(ge=0, le=10**9)]
Ml = Annotated[float, Meta(ge=0, le=1e5)]
#: Unmixing can take a tiny region of a joint fit just under 0.
RegionMl = Annotated[float, Meta(ge=-0.5, le=1e5)]
Mm = Annotated[float, Meta(ge=-1e6, le=1e6)]
Point = Annotated[list[Mm], Meta(min_length=3, max_length=3)]
Years = Annotated[float, Meta(ge=-1e4, le=1e4)]
