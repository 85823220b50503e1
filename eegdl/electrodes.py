"""Channel names: their canonical spelling, and where they lie on the scalp."""

import functools
from collections.abc import Mapping, Sequence

import mne
import numpy as np
from numpy.typing import NDArray

from eegdl.errors import InputError, listing
from eegdl.spellings import OLD_SITES, site_key

MONTAGE = "colin27_1005"  # MNE's name for the places of the 10-05 system.
_FEWEST_TO_FIT = 12

Point = tuple[float, float, float]  # A direction from the centre of the head: right, front and up.
Place = tuple[Point, ...]  # A channel's electrode, or both of a bipolar channel's.


@functools.cache
def _sites() -> dict[str, str]:
    names = mne.channels.make_standard_montage(MONTAGE).ch_names
    return {name.lower(): name for name in names if name.lower() not in OLD_SITES}


def canonical(name: str) -> str:
    """A channel's standard name: ``EEG Fp1-Ref`` → ``Fp1``, ``Fc5.`` → ``FC5``, ``T5`` → ``P7``.

    Other names only lose surrounding space.
    """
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


def _direction(point: NDArray[np.float64]) -> Point:
    x, y, z = np.round(point / np.linalg.norm(point), 6).tolist()
    return x, y, z


def place_of(name: str, positions: Mapping[str, Point]) -> Place | None:
    """A channel's electrodes: where ``positions`` has them, or else where their names say. ``None`` if not known."""
    if name in positions:
        return (positions[name],)
    sites = canonical(name).split("-")
    if len(sites) > 2 or not all(site in positions or is_site(site) for site in sites):
        return None
    return tuple(positions.get(site) or _direction(_positions()[canonical(site)]) for site in sites)


def places_of(channels: Sequence[str], positions: Mapping[str, Point]) -> list[Place]:
    """`place_of` each channel, or an error. A place is never made up."""
    places = [place_of(name, positions) for name in channels]
    unknown = [name for name, place in zip(channels, places, strict=True) if place is None]
    if unknown:
        raise InputError(
            f"The place on the scalp of {listing(unknown, 8)} is not known. Give the electrodes' 10-05 names with "
            "+data.read.ch_names=[...], or use files that have their positions."
        )
    return [place for place in places if place is not None]


def _centre_of(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """The centre of the sphere on which electrodes lie. Of a few, it is MNE's usual one or the origin."""
    centres = [np.array([0, 0, 0.04]), np.zeros(3)]
    if len(points) >= _FEWEST_TO_FIT:
        terms = np.column_stack([2 * points, np.ones(len(points))])
        centres.append(np.linalg.lstsq(terms, np.square(points).sum(1))[0][:3])

    def unevenness(centre: NDArray[np.float64]) -> float:
        radii = np.linalg.norm(points - centre, axis=1)
        return float(radii.std() / radii.mean())

    return min(centres, key=unevenness)


def stated_positions(info: mne.Info) -> dict[str, Point]:
    """The directions of the electrodes that a recording has positions for, where their names do not say as much."""
    located = {
        channel["ch_name"]: channel["loc"][:3]
        for channel, kind in zip(info["chs"], info.get_channel_types(), strict=True)
        if kind == "eeg" and np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any()
    }
    points = np.array(list(located.values()))
    if len(np.unique(points, axis=0)) < max(3, len(points)):
        return {}
    directions = dict(zip(located, map(_direction, points - _centre_of(points)), strict=True))
    # Where the names are those of the 10-05 system, they are surer than a file's frame. BioSemi's C3 may be another.
    has_own_names = 4 * sum(map(is_site, directions)) < 3 * len(directions)
    return {name: point for name, point in directions.items() if has_own_names or not is_site(name)}
