"""Graphs over channels that run from the back of the head to the front."""

import itertools
from collections.abc import Sequence

import numpy as np

from eegdl.electrodes import scalp_places

_BIPOLAR_PATHS = (
    "P3-O1 C3-P3 F3-C3 Fp1-F3 Fp1-F7",
    "P3-O1 P7-O1 T7-P7 F7-T7 Fp1-F7",
    "T7-P7 T7-FT9 FT9-FT10",
    "F7-T7 T7-FT9",
    "P4-O2 C4-P4 F4-C4 Fp2-F4 Fp2-F8",
    "P4-O2 P8-O2 T8-P8 F8-T8 Fp2-F8",
    "T8-P8 FT10-T8 FT9-FT10",
    "F8-T8 FT10-T8",
)
_BEHIND = 0.25  # Of the head's radius.


def back_to_front(channels: Sequence[str]) -> list[tuple[str, str]]:
    """The edges of a network that runs from the back of the head to the front.

    For CHB-MIT's bipolar channels, the published graph. Otherwise each channel's parents are the nearest of those
    behind it, and any that is about as near, up to two.
    """
    published = itertools.chain.from_iterable(itertools.pairwise(path.split()) for path in _BIPOLAR_PATHS)
    edges = [edge for edge in published if set(edge) <= set(channels)]
    if edges:
        return edges
    places = scalp_places(channels)
    for child, place in places.items():
        offsets = {name: other - place for name, other in places.items() if other[1] < place[1] - _BEHIND}
        behind = sorted((float(np.linalg.norm(offset)), name) for name, offset in offsets.items())
        edges += [(name, child) for distance, name in behind[:2] if distance < 1.15 * behind[0][0]]
    return edges
