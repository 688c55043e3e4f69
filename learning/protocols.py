"""Random protocols, and what each material gives under them. The physics is mrfseg-simulate's."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from mrfseg_bids.core.contrasts import ECHOES
from mrfseg_bids.core.tissues import CSF, GM, LESION, NB
from mrfseg_bids.engine.network.inputs import Levels
from mrfseg_bids.simulation.signal import Properties, PulseSequence, properties_at
from mrfseg_bids.simulation.template import Material

Key = TypeVar("Key")

#: The sets of contrasts that are drawn, and how often.
CHANNELS = {
    ("PDw", "T2w"): 42,
    ("PDw",): 3,
    ("T2w",): 5,
    ("FLAIR",): 11,
    ("T1w",): 11,
    ("T1w", "FLAIR"): 14,
    ("T2w", "T1w"): 3,
    ("T2w", "FLAIR"): 2,
    ("T2w", "T1w", "FLAIR"): 3,
    ("PDw", "T2w", "T1w"): 2,
    ("PDw", "T2w", "FLAIR"): 2,
    ("PDw", "T2w", "T1w", "FLAIR"): 2,
    ("PDw", "T1w"): 0.5,
    ("PDw", "FLAIR"): 0.3,
    ("PDw", "T1w", "FLAIR"): 0.2,
}
_BORROWED = ("GM", "WM", "BONE", "MARROW", "MUSCLE", "FAT", "SKIN", "EYE")


@dataclass(frozen=True)
class Protocol:
    """The ``sequences`` by contrast, and by material its ``signals`` (channels,).

    ``agent`` (channels,) is what a contrast agent adds where it gathers, and 0 without one.
    """

    sequences: dict[str, PulseSequence]
    signals: dict[str, NDArray[np.float32]]
    agent: NDArray[np.float32]

    @property
    def contrasts(self) -> tuple[str, ...]:
        """The channels' names."""
        return tuple(self.sequences)

    @property
    def levels(self) -> Levels:
        """The signals of the three tissues."""
        return Levels(
            self.contrasts, np.array([self.signals[name] for name in ("gm", "wm", "csf")], float)
        )


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return low * (high / low) ** rng.random()


def one_of(rng: np.random.Generator, choices: Sequence[Key]) -> Key:
    """Draw one of some choices, all equally often."""
    return choices[int(rng.integers(len(choices)))]


def pick(rng: np.random.Generator, odds: Mapping[Key, float]) -> Key:
    """Draw one of a table's keys, each as often as its value says."""
    weights = np.array(list(odds.values()), float)
    return list(odds)[rng.choice(len(odds), p=weights / weights.sum())]


def _materials(rng: np.random.Generator) -> dict[str, Properties]:
    """Draw one person's materials in one scanner."""
    uniform, tesla = rng.uniform, rng.uniform(1, 3)
    usual = properties_at(tesla, 0.05, rng)
    own = {name.lower(): usual[Material[name]] for name in _BORROWED}
    # The pulses of a fast spin echo saturate what is bound to myelin, and so dim the WM most.
    transfer = uniform(0, 0.2) * (rng.random() < 0.5)
    white = own["wm"] = own["wm"]._replace(density=uniform(0.66, 0.76) * (1 - transfer))
    grey = own["gm"] = own["gm"]._replace(
        density=uniform(0.8, 0.87) * (1 - 0.7 * transfer),
        t1=white.t1 * uniform(1.35, 1.8),
        t2=white.t2 * uniform(0.97, 1.3),
    )
    fluid = own["csf"] = Properties(CSF, 1.0, uniform(2.5, 4.4), log_uniform(rng, 0.3, 2))
    return own | {
        "lesion": Properties(
            LESION, uniform(0.8, 1.0), grey.t1 * uniform(0.9, 1.5), white.t2 * uniform(1.7, 2.7)
        ),
        "tumour": Properties(
            LESION,
            uniform(0.85, 1.0),
            grey.t1 * uniform(1, 2),
            grey.t2 * log_uniform(rng, 1.3, 4.5),
        ),
        "protein": Properties(CSF, 1.0, fluid.t1 * uniform(0.3, 0.8), fluid.t2 * uniform(0.4, 1)),
        "blood": Properties(
            NB, uniform(0.8, 1), log_uniform(rng, 0.4, 2), log_uniform(rng, 0.06, 0.5)
        ),
        "iron": grey._replace(
            tissue=GM, t1=white.t1 * uniform(1, 1.2), t2=white.t2 * uniform(0.55, 0.8)
        ),
        "plexus": Properties(CSF, uniform(0.75, 1), grey.t1 * uniform(1, 1.7), uniform(0.09, 0.28)),
        "dura": Properties(NB, uniform(0.3, 0.8), uniform(0.7, 1.3), uniform(0.03, 0.08)),
    }


def _sequences(
    materials: dict[str, Properties], rng: np.random.Generator
) -> dict[str, PulseSequence]:
    uniform = rng.uniform
    repetition, inverted = uniform(1.8, 7.5), uniform(5, 11)
    t1 = materials["csf"].t1
    null = t1 * math.log(2 / (1 + math.exp(-inverted / t1)))
    t1_weighted = (
        PulseSequence(uniform(0.012, 0.035), uniform(0.002, 0.007), flip_angle=uniform(18, 45)),
        PulseSequence(uniform(0.4, 0.75), uniform(0.008, 0.02)),
        PulseSequence(
            uniform(1.8, 2.6), 0.004, inversion_time=materials["gm"].t1 * uniform(0.85, 1.2)
        ),
    )
    return {
        "PDw": PulseSequence(repetition, uniform(0.008, 0.04)),
        "T2w": PulseSequence(repetition, uniform(0.07, 0.14)),
        "T1w": t1_weighted[rng.choice(3, p=(0.45, 0.25, 0.3))],
        "FLAIR": PulseSequence(
            inverted, uniform(0.08, 0.15), inversion_time=null * uniform(0.98, 1.08)
        ),
    }


def draw_protocol(contrasts: tuple[str, ...], rng: np.random.Generator) -> Protocol:
    """Draw a person's materials and the sequences of some contrasts. WM's signal is 1 in each."""
    while True:
        materials = _materials(rng)
        sequences = {
            name: own for name, own in _sequences(materials, rng).items() if name in contrasts
        }
        signals = {
            name: np.array(
                [abs(sequence.signal(own)) for sequence in sequences.values()], np.float32
            )
            for name, own in materials.items()
        }
        signals = {name: own / signals["wm"] for name, own in signals.items()}
        if all(_looks_right(name, signals, n) for n, name in enumerate(sequences)):
            break
    count, names = len(sequences), np.array(list(sequences))
    # At a long TR a plaque can look just like WM mixed with CSF, and only its shape names it.
    watery = np.isin(names, ECHOES) & bool((signals["csf"] > signals["gm"])[names == "PDw"].all())
    line = 1 + rng.uniform(0.35, 0.75) * (signals["csf"] - 1)
    signals["lesion"] += (
        watery * np.clip(rng.uniform(-0.7, 1.6), 0, 1.15) * (line - signals["lesion"])
    )
    # Flowing blood is dark, unless it is slow or fresh. Flowing CSF escapes a FLAIR's inversion.
    signals["vessel"] = (rng.uniform(0, 1.5, count) * rng.random(count) ** 2).astype(np.float32)
    signals["flow"] = np.where(names == "FLAIR", rng.uniform(1, 2), 0.3 * signals["csf"]).astype(
        "f4"
    )
    # Much of what raters outline on a FLAIR is barely darker than WM on a T1w.
    signals["lesion"] -= (
        np.float32(rng.uniform(0, 0.75)) * (names == "T1w") * (signals["lesion"] - 1)
    )
    signals["fat"] = signals["fat"] * rng.uniform(0.3, 1.5, count).astype(np.float32)
    signals["air"] = np.zeros(count, np.float32)
    dose = rng.uniform(0.5, 1.5) * (rng.random() < 0.2)
    return Protocol(sequences, signals, (dose * (names == "T1w")).astype(np.float32))


def _looks_right(contrast: str, signals: dict[str, NDArray], channel: int) -> bool:
    """Tell whether a radiographer would accept a channel as one of this contrast."""
    gm, csf, lesion = (signals[name][channel] for name in ("gm", "csf", "lesion"))
    if contrast == "T1w":
        return bool(0.42 < gm < 0.92 and csf < 0.75 * gm and lesion < 0.93)
    if contrast == "FLAIR":
        return bool(0.98 < gm < 1.45 and lesion > 1.35 * gm)
    if contrast == "T2w":
        return bool(gm > 1.08 and lesion > 1.3 * gm and csf > 1.3 * gm)
    return bool(gm > 1.02 and lesion > 1.03 * gm)
