"""What each material gives under each sequence. Times are in seconds."""

import math
from typing import NamedTuple

import numpy as np

from ..core.contrasts import ECHOES
from ..core.tissues import BG, CSF, GM, LESION, NB, WM, Tissue
from .template import Material

#: The paper's sequence (section II-B).
REPETITION_TIME = 6.536
ECHO_TIMES = (0.02, 0.12)

#: The signal of fully relaxed water. It brings the tissues near the paper's values.
_WATER = 1500


class Properties(NamedTuple):
    """A material's class, proton density relative to water, and relaxation times."""

    tissue: Tissue
    density: float
    t1: float
    t2: float


#: Round values in the range that is usual at 1.5 T.
PROPERTIES = {
    Material.GM: Properties(GM, 0.84, 1.0, 0.105),
    Material.WM: Properties(WM, 0.70, 0.62, 0.085),
    Material.CSF: Properties(CSF, 1.0, 3.0, 0.5),
    Material.LESION: Properties(LESION, 1.0, 1.2, 0.19),
    Material.AIR: Properties(BG, 0.0, 1.0, 1.0),
    Material.BONE: Properties(NB, 0.06, 0.5, 0.03),
    Material.MARROW: Properties(NB, 0.5, 0.5, 0.06),
    Material.MUSCLE: Properties(NB, 0.72, 0.95, 0.045),
    Material.FAT: Properties(NB, 1.0, 0.28, 0.08),
    Material.SKIN: Properties(NB, 0.65, 0.8, 0.06),
    Material.EYE: Properties(NB, 1.0, 3.0, 0.45),
    Material.SINUS: Properties(NB, 0.0, 1.0, 1.0),
    Material.FAINT_LESION: Properties(LESION, 0.88, 0.95, 0.14),
    Material.TUMOUR: Properties(LESION, 0.92, 1.4, 0.15),
    Material.OEDEMA: Properties(LESION, 0.92, 1.25, 0.22),
    Material.CAVITY: Properties(CSF, 1.0, 3.0, 0.5),
    Material.PERIVASCULAR: Properties(CSF, 1.0, 3.0, 0.5),
    Material.INFARCT: Properties(CSF, 0.95, 1.8, 0.3),
}
#: T1 and T2 of tissue go as these powers of the main field. Those of free water hardly change.
_T1_POWER, _T2_POWER = 0.4, -0.25


def properties_at(
    tesla: float, scatter: float, rng: np.random.Generator
) -> dict[Material, Properties]:
    """Draw one person's materials in a main field. ``scatter`` is the relative SD of T1 and T2."""
    properties = dict(PROPERTIES)
    for material, usual in PROPERTIES.items():
        if usual.tissue != CSF and material != Material.EYE:
            t1, t2 = (math.exp(scatter * draw) for draw in rng.standard_normal(2))
            properties[material] = usual._replace(
                t1=usual.t1 * t1 * (tesla / 1.5) ** _T1_POWER,
                t2=usual.t2 * t2 * (tesla / 1.5) ** _T2_POWER,
            )
    return properties


class PulseSequence(NamedTuple):
    """A spin echo, a spoiled gradient echo (``flip_angle`` in degrees) or an inversion recovery."""

    repetition_time: float
    echo_time: float
    flip_angle: float | None = None
    inversion_time: float | None = None

    def signal(self, properties: Properties) -> float:
        """Return a material's signal, which an inversion can leave negative."""
        _, density, t1, t2 = properties
        left = math.exp(-self.repetition_time / t1)
        recovered = 1 - left
        if self.inversion_time is not None:
            recovered = 1 - 2 * math.exp(-self.inversion_time / t1) + left
        elif self.flip_angle is not None:
            angle = math.radians(self.flip_angle)
            recovered *= math.sin(angle) / (1 - math.cos(angle) * left)
        return _WATER * density * recovered * math.exp(-self.echo_time / t2)

    def sidecar(self) -> dict[str, float]:
        """Return the fields that describe this sequence in a BIDS sidecar."""
        names = ("RepetitionTime", "EchoTime", "FlipAngle", "InversionTime")
        return {name: value for name, value in zip(names, self, strict=True) if value is not None}


def echo_names(count: int) -> tuple[str, ...]:
    """Return the contrasts of a train of echoes. BIDS has names for the first two."""
    return tuple(ECHOES[n] if n < len(ECHOES) else f"echo-{n + 1}" for n in range(count))


def sequences(repetition_time: float, echo_times: tuple[float, ...]) -> dict[str, PulseSequence]:
    """Return the sequence of every contrast, given the times of the double echo."""
    echoes = (PulseSequence(repetition_time, time) for time in echo_times)
    return dict(zip(echo_names(len(echo_times)), echoes, strict=True)) | {
        "T1w": PulseSequence(0.02, 0.004, flip_angle=30),
        "FLAIR": PulseSequence(9, 0.11, inversion_time=1.95),
    }
