"""The channels of a data set's windows, and how each recording's own channels give them."""

import itertools
import logging
import math
import operator
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from eegdl.client.derivations import derivation_matrix, electrodes_of, interpolated, weights_for
from eegdl.client.places import distance_to_nearest
from eegdl.data.mapped import Floats
from eegdl.data.own_channels import (
    MissingChannelError,
    as_names,
    check_distinct,
    good_channels,
    own_channels,
    pick_channels,
    spelled_among,
)
from eegdl.data.recordings import Loaded, Recording
from eegdl.electrodes import Point, canonical, is_site, place_of, places_of
from eegdl.errors import InputError, listing
from eegdl.spellings import is_averaged

log = logging.getLogger(__name__)

ANY = "any"
_CHAINS = "Fp1 F7 T7 P7 O1", "Fp1 F3 C3 P3 O1", "Fz Cz Pz", "Fp2 F4 C4 P4 O2", "Fp2 F8 T8 P8 O2"
NAMED_MONTAGES = {
    "bipolar": [f"{a}-{b}" for chain in _CHAINS for a, b in itertools.pairwise(chain.split())],
    "average": [f"{site}-Avg" for site in dict.fromkeys(" ".join(_CHAINS).split())],
}
_SAME_PLACE = 0.35  # Head radii: the way from one electrode of the 10-10 system to the next.
_FAR = 0.8


@dataclass(frozen=True)
class Reading:
    """The ``channels`` that are read of a recording, and the ``matrix`` from those to the windows', if they differ."""

    channels: Sequence[str]
    matrix: Floats | None = None


@dataclass(frozen=True)
class Montage:
    """The windows' channels, each recording's `Reading`, and the positions that the channels' names do not give."""

    channels: Sequence[str]
    readings: Sequence[Reading]
    positions: dict[str, Point] = field(default_factory=dict)


def named_channels(wanted: Sequence[str] | None) -> Sequence[str] | None:
    """``data.channels``, with the channels of the montage that it may name: the double banana, or its 19 electrodes."""
    return NAMED_MONTAGES.get(wanted, wanted) if isinstance(wanted, str) else wanted


def channels_to_read(channels: Sequence[str], averages: bool) -> list[str]:
    """The channels to read for a stored model.

    Unless it ``averages``, a name such as ``Fp1-Avg`` is only how its files spelled one.
    """
    return [canonical(name) if is_averaged(name) and not averages else name for name in channels]


def _gives(channels: Sequence[str], name: str) -> bool:
    """Whether a channel is among some, or is a sum of them."""
    return name in channels or (_is_derivable(name) and weights_for(name, channels) is not None)


def _is_derivable(name: str) -> bool:
    return is_averaged(name) or bool(electrodes_of(name)[1])


def without_other_montages(
    recordings: Sequence[Recording], loaded: Sequence[Loaded], wanted: Sequence[str] | None
) -> tuple[list[Recording], list[Loaded]]:
    """Leave out the few recordings of a source that give no channel that most of it have, and no wanted one."""
    sizes = Counter(recording.source for recording in recordings)
    pairs = list(zip(recordings, loaded, strict=True))
    uses = Counter((recording.source, name) for recording, content in pairs for name in content.signals)
    usual: dict[str, set[str]] = {source: set() for source in sizes}
    for (source, name), count in uses.items():
        usual[source] |= {name} if 2 * count > sizes[source] else set()
    derivable = [name for name in as_names(wanted or []) if _is_derivable(name)]
    fits = [
        not usual[one.source] or any(_gives(content.signals, name) for name in [*usual[one.source], *derivable])
        for one, content in pairs
    ]
    others = [recording.name for recording, fit in zip(recordings, fits, strict=True) if not fit]
    if others:
        log.warning(f"Left out, as they have none of the channels that most recordings have: {listing(others, 100)}.")
    return list(itertools.compress(recordings, fits)), list(itertools.compress(loaded, fits))


def _asked(wanted: object, loaded: Sequence[Loaded]) -> list[str]:
    """The wanted channels, as any of the recordings spells them, or else in their canonical form."""
    asked = as_names(wanted)
    spelled = spelled_among(asked, [name for content in loaded for name in content.channels])
    names = [
        f"{canonical(name)}-Avg" if is_averaged(name) and is_site(name) else hit or canonical(name)
        for name, hit in zip(asked, spelled, strict=True)
    ]
    check_distinct(names, asked)
    return names


def _summed(channels: Sequence[str], own: Sequence[str]) -> Reading:
    """How a recording's ``own`` channels give some, with NaN in the matrix for those that they do not."""
    matrix = derivation_matrix(channels, own)
    is_used = np.asarray(np.nan_to_num(matrix).any(0))
    return Reading(list(itertools.compress(own, is_used)), matrix[:, is_used].astype(np.float32))


def _reading_of_asked(recording: Recording, loaded: Loaded, channels: Sequence[str]) -> Reading:
    """A recording's own channels of these names, even if they are bad, or else sums of its good ones."""
    spelled = dict(zip(channels, spelled_among(channels, loaded.channels), strict=True))
    spelled_alike = [name for name, own in spelled.items() if own and is_averaged(own) == is_averaged(name)]
    absent = [name for name in channels if _is_derivable(name) and name not in spelled_alike]
    good = good_channels(recording, loaded) if absent else []
    derived = [name for name in absent if _gives(good, name)]
    unaveraged = [name for name in absent if spelled[name] and name not in derived]
    if unaveraged:
        raise MissingChannelError(
            f"{recording.name} cannot give {listing(unaveraged)}: an average needs two or more electrodes that are not "
            "bad. Leave them out of data.channels, or estimate them with data.bad_channels=interpolate."
        )
    plain = [name for name in channels if name not in derived]
    found = pick_channels(recording, loaded, plain) if plain else []
    if not derived:
        return Reading(found)
    sums = _summed(derived, good)
    used = list(dict.fromkeys([*found, *sums.channels]))
    matrix = np.zeros((len(channels), len(used)), np.float32)
    matrix[np.isin(channels, plain), : len(found)] = np.eye(len(found))
    columns = np.array([used.index(name) for name in sums.channels])
    matrix[np.ix_(np.isin(channels, derived), columns)] = sums.matrix
    return Reading(used, matrix)


def _shared(recordings: Sequence[Recording], picked: Sequence[Sequence[str]]) -> list[str]:
    """The channels that every recording has; or those that every one gives, if they are over twice as many."""
    layouts = list(dict.fromkeys(map(tuple, picked)))
    common = set(layouts[0]).intersection(*layouts)
    derivable = [name for name in dict.fromkeys(itertools.chain(*layouts)) if _is_derivable(name)]
    given = common | {name for name in derivable if all(_gives(layout, name) for layout in layouts)}
    derived = max(([name for name in layout if name in given] for layout in layouts), key=len)
    shared = derived if len(derived) > 2 * len(common) else [name for name in layouts[0] if name in common]
    advice = "data.channels=any keeps each recording's own"
    if not shared:
        so_far = itertools.accumulate([set(names) for names in picked], operator.and_)
        stranger = next(recording for recording, names in zip(recordings, so_far, strict=True) if not names)
        first = recordings[0].name
        raise InputError(f"{stranger.name} shares no channel with those before it, such as {first}. {advice}.")
    others = sorted({name for layout in layouts if set(shared) <= set(layout) for name in layout} - set(shared))
    if others:
        log.warning(f"Channels that not every recording has are left out: {listing(others)}. {advice}.")
    return shared


def _positions(recordings: Sequence[Recording], loaded: Sequence[Loaded], is_needed: bool) -> dict[str, Point]:
    """The electrode positions that the recordings state. Where places are needed, one name must not stand for two."""
    positions: dict[str, Point] = {}
    for content in loaded:
        positions = content.positions | positions
    for recording, content in zip(recordings, loaded if is_needed else [], strict=False):
        for name in positions.keys() & set(own_channels(recording, content)):
            own = place_of(name, content.positions)
            if own is not None and math.dist(own[0], positions[name]) > _SAME_PLACE:
                raise InputError(
                    f"The channel {name} of {recording.name} lies elsewhere than that of other recordings. Give each "
                    "cap's channels names of their own, with read.ch_names."
                )
    return positions


def _chosen(recordings: Sequence[Recording], loaded: Sequence[Loaded], wanted: object) -> list[str]:
    """The windows' channels, where a recording need not have them all."""
    pairs = list(zip(recordings, loaded, strict=True))
    if wanted == ANY:
        return list(dict.fromkeys(name for pair in pairs for name in good_channels(*pair)))
    uses = Counter(name for pair in pairs for name in own_channels(*pair))
    if wanted is None:
        usual = [name for name, count in uses.items() if 2 * count >= len(pairs)]
        if not usual:
            raise InputError("No channel is in half of the recordings. Name some with data.channels, or any.")
        return usual
    return _asked(wanted, loaded)


def _reading(
    recording: Recording, loaded: Loaded, channels: Sequence[str], positions: dict[str, Point], interpolates: bool
) -> Reading:
    good = good_channels(recording, loaded)
    good += [name for name in channels if name in loaded.channels and name not in loaded.signals]  # Such as an EOG.
    lacking = [name for name in channels if name not in good]
    if not lacking:
        return Reading(channels)
    if not interpolates:
        used = [name for name in good if name in channels]
        bad = [name for name in lacking if name in own_channels(recording, loaded)]
        if bad:
            log.warning(f"{recording.name}: Left out, as they are bad or dead: {listing(bad)}.")
        return Reading(used, np.equal.outer(channels, used).astype(np.float32))
    lacking = [name for name in lacking if not _gives(good, name)]
    if not lacking:
        return _summed(channels, good)
    placed = [name for name in good if place_of(name, positions)] or good
    wanted, known = places_of(lacking, positions), places_of(placed, positions)
    matrix = np.nan_to_num(derivation_matrix(channels, good)).astype(np.float32)
    estimates = interpolated(lacking, wanted, placed, known)
    matrix[np.ix_(np.isin(channels, lacking), np.isin(good, placed))] = estimates
    far = [name for name, place in zip(lacking, wanted, strict=True) if distance_to_nearest(place, known) > _FAR]
    doubt = f" No electrode is near {listing(far)}, so that is little more than a guess." if far else ""
    log.warning(f"{recording.name}: Interpolated, as they are bad, dead or missing: {listing(lacking)}.{doubt}")
    return Reading(good, matrix)


def montage_of(
    recordings: Sequence[Recording], loaded: Sequence[Loaded], wanted: Sequence[str] | None, interpolates: bool
) -> Montage:
    """The channels for ``data.channels``. Those that a recording lacks are interpolated or, with ``any``, flat."""
    pairs = list(zip(recordings, loaded, strict=True))
    if wanted != ANY and not interpolates:
        positions = _positions(recordings, loaded, is_needed=False)
        if wanted is None:
            picked = [pick_channels(*pair, None) for pair in pairs]
            channels = _shared(recordings, picked)
            readings = [Reading(channels) if set(channels) <= set(own) else _summed(channels, own) for own in picked]
        else:
            channels = _asked(wanted, loaded)
            readings = [_reading_of_asked(*pair, channels) for pair in pairs]
        derived = [one.name for one, reading in zip(recordings, readings, strict=True) if reading.matrix is not None]
        if derived:
            log.info(f"The channels are derived from other ones in {listing(derived, 6)}.")
    else:
        channels = _chosen(recordings, loaded, wanted)
        positions = _positions(recordings, loaded, is_needed=True)
        readings = []
        for recording, content in pairs:
            try:
                places_of(good_channels(recording, content) if wanted == ANY else [], positions)
                readings.append(_reading(recording, content, channels, positions, interpolates))
            except InputError as error:
                raise InputError(f"{recording.name}: {str(error).removeprefix(recording.name + ' ')}") from None
    return Montage(channels, readings, {name: positions[name] for name in channels if name in positions})
