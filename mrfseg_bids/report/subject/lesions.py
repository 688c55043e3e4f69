"""A scan's lesions as its page lists them, in volumes that add up to the total."""

from collections import Counter
from typing import Any

from ...derivatives.provenance import Provenance
from ...stages.lesions import PLACES


def lesion_list(record: Provenance) -> dict[str, Any] | None:
    """Gather the sidecar's ``Quality.Lesions`` for the page, if lesions were looked for.

    A stored row has the volume of its whole voxels, which can exceed the total, as that is the sum
    of the map. So each row gets ``Ml``, the sum of the map over its voxels, and ``Rest`` is the
    map's sum over all other voxels. ``Counts`` has the number of lesions in each place with any.
    """
    if not (figures := record.quality.get("Lesions")):
        return None
    rows, total = figures.get("Rows") or [], figures["Volume"]
    sums = [row["Volume"] * row["Probability"] for row in rows]
    scale = min(1, total / sum(sums)) if any(sums) else 1  # the stored figures are rounded
    places = Counter(row["Place"] for row in rows)
    return figures | {
        "Rows": [row | {"Ml": scale * ml} for row, ml in zip(rows, sums, strict=True)],
        "Rest": max(total - scale * sum(sums), 0),
        "Counts": [(place, places[place]) for place in PLACES if places[place]],
    }
