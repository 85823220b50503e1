"""Channel names: their canonical spelling, and where they lie on the scalp."""

import functools
from collections.abc import Sequence

import mne
import numpy as np
from numpy.typing import NDArray

from eegdl.spellings import MONTAGE, OLD_SITES, site_key


@functools.cache
def _sites() -> dict[str, str]:
    names = mne.channels.make_standard_montage(MONTAGE).ch_names
    return {name.lower(): name for name in names if name.lower() not in OLD_SITES}


def canonical(name: str) -> str:
    """``EEG Fp1-Ref`` → ``Fp1``, ``Fc5.`` → ``FC5``, ``T5`` → ``P7``. Other names only lose surrounding space."""
    sites = [_sites().get(part, "") for part in site_key(name).split("-")]
    return "-".join(sites) if all(sites) else name.strip()


def is_site(name: str) -> bool:
    """Whether a name is that of a standard place on the scalp, or of a pair of them."""
    return all(part in _sites() for part in canonical(name).lower().split("-"))


@functools.cache
def _positions() -> dict[str, NDArray[np.float64]]:
    """Each site's direction from the centre of the sphere that fits the head, on which Fpz, T7 and Oz are level."""
    points = mne.channels.make_standard_montage(MONTAGE).get_positions()["ch_pos"]
    centre = np.mean([points[name] for name in ("Fpz", "Oz", "T7", "T8")], 0)
    right = points["T8"] - points["T7"]
    front = points["Fpz"] - points["Oz"]
    axes = np.linalg.inv([right / 2, front / 2, points["Cz"] - centre])
    return {name: (point - centre) @ axes for name, point in points.items()}


def scalp_places(channels: Sequence[str]) -> dict[str, NDArray[np.float64]]:
    """Where channels lie seen from above, (right, front), with Cz at 0 and Fpz at 1. A pair lies at its midpoint."""
    places: dict[str, NDArray[np.float64]] = {}
    for name in filter(is_site, channels):
        x, y, z = np.sum([_positions()[site] for site in canonical(name).split("-")], 0)
        radius = np.hypot(x, y)
        angle_from_cz = np.arctan2(radius, z)
        place = np.array([x, y]) * angle_from_cz / (np.pi / 2) / max(radius, 1e-9)
        if not any(np.allclose(place, other) for other in places.values()):
            places[name] = place
    return places
