"""Markers that come as a value for each sample: trigger channels, and columns of codes or words."""

import logging
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.client.channel_kinds import FEWEST_SAMPLES
from eegdl.errors import InputError, listing
from eegdl.io.arrays import Opened, Track, annotate
from eegdl.io.lazy import CHUNK
from eegdl.io.tables import key, number

log = logging.getLogger(__name__)

_NO_CODE = {"", "nan", "n/a", "na", "0"}
_LOOKS = 8  # Stretches of so many samples, spread over a channel, by which codes are told from noise.
_LOOK = 4096
_HIGH_CODE = 128  # From here up, a level at which a port rests is not taken for a code.


def track_of(values: NDArray[Any]) -> Track:
    return lambda start, stop: values[start:stop]


def channel_track(raw: mne.io.BaseRaw, index: int, scale: float = 1.0) -> Track:
    """A channel's numbers as the file has them, to the nearest whole one."""
    return lambda start, stop: np.round(raw.get_data([index], start, stop, verbose="error")[0] / scale)


def _filled(values: NDArray[Any]) -> NDArray[Any]:
    return values if values.dtype == object else np.nan_to_num(values.astype(np.float64))


def runs_of(tracks: Sequence[Track], n_times: int) -> tuple[NDArray[np.intp], list[NDArray[Any]]]:
    """The samples at which the first track takes a new value, and every track's value there. NaN counts as 0."""
    starts = []
    found: list[list[NDArray[Any]]] = [[] for _ in tracks]
    before = None
    for start in range(0, n_times, CHUNK):
        chunks = [_filled(track(start, min(start + CHUNK, n_times))) for track in tracks]
        leading = chunks[0]
        changes = np.flatnonzero(np.append(leading[0] != before, leading[1:] != leading[:-1]))
        before = leading[-1]
        starts.append(start + changes)
        for values, chunk in zip(found, chunks, strict=True):
            values.append(chunk[changes])
    return np.concatenate(starts), [np.concatenate(values) for values in found]


def _name(value: float | str) -> str:
    code = number(value) if isinstance(value, str) else value
    return str(value) if code is None else f"{code + 0:.15g}"


def _is_noise(values: NDArray[np.float64]) -> bool:
    """Whether most values are new and many lie between whole numbers, or a code starts at every fifth sample."""
    codes = np.round(values)
    is_smeared = (np.diff(values) != 0).mean() > 0.5 and (np.abs(values - codes) > 0.3).mean() > 0.01
    starts = (np.diff(codes) != 0) & (codes[1:] != np.median(codes))
    return bool(is_smeared or starts.mean() > 0.2)


def holds_codes(track: Track, n_times: int, what: str) -> bool:
    """Whether a track that is named as a trigger is one. If it holds an analogue signal, a warning says so."""
    starts = np.unique(np.linspace(0, max(0, n_times - _LOOK), _LOOKS).astype(int))
    values = np.concatenate([track(start, min(start + _LOOK, n_times)) for start in starts])
    if values.dtype == object:
        values = pd.to_numeric(pd.Series(values).str.replace(",", "."), errors="coerce").to_numpy(np.float64)
    if n_times < FEWEST_SAMPLES or not _is_noise(np.nan_to_num(values, posinf=0, neginf=0)):
        return True
    log.warning(
        f"{what} changes all the time, as noise or an analogue signal does, so it gives no markers. "
        "+data.read.markers= takes its values all the same."
    )
    return False


def annotate_codes(raw: mne.io.BaseRaw, track: Track) -> None:
    """Add a marker wherever a code starts. 0 means none, and a held code counts once."""
    starts, (codes,) = runs_of([track], raw.n_times)
    names = [_name(code) for code in codes]
    kept = [i for i, name in enumerate(names) if name.lower() not in _NO_CODE]
    annotate(raw, starts[kept], [names[i] for i in kept])


def annotate_runs(raw: mne.io.BaseRaw, tracks: Sequence[Track]) -> None:
    """Annotate each run of equal values in the first track, for as long as it lasts if that is over one sample.

    The values of further tracks at its start are joined to its name, as in ``7/1``.
    """
    starts, columns = runs_of(tracks, raw.n_times)
    lengths = np.diff(starts, append=raw.n_times)
    names = [list(map(_name, values)) for values in zip(*columns, strict=True)]
    # 0 means no marker, unless the track holds states that each last over a second.
    has_states = len(starts) > 1 and lengths.min() > raw.info["sfreq"]
    nothing = _NO_CODE - {"0"} if has_states else _NO_CODE
    kept = [i for i, parts in enumerate(names) if parts[0].lower() not in nothing]
    annotate(raw, starts[kept], ["/".join(names[i]) for i in kept], np.where(lengths > 1, lengths, 0)[kept])


def marker_names(markers: object) -> list[str]:
    """The option ``markers``: none, one name, or a list of them."""
    if markers is None:
        return []
    return [str(name) for name in markers] if isinstance(markers, list | tuple) else [str(markers)]


def marker_channel(raw: mne.io.BaseRaw, name: str) -> int | None:
    """The index of the channel that has this name or, counted from 1, this number."""
    keys = [key(channel) for channel in raw.ch_names]
    if key(name) in keys:
        return keys.index(key(name))
    return int(name) - 1 if name.isdigit() and 1 <= int(name) <= len(keys) else None


def named_tracks(opened: Opened, names: Sequence[str]) -> list[int | Track]:
    """For each name, a channel's index, or else another track of the file."""
    others = {key(name): track for name, track in opened.tracks.items()}
    others = {name.rpartition(".")[2]: track for name, track in others.items()} | others
    sources: list[int | Track] = []
    for name in names:
        source = others.get(key(name), marker_channel(opened.raw, name))
        if source is None:
            known = listing([*opened.raw.ch_names, *opened.tracks], 70)
            raise InputError(f"It has nothing named {name} with a value for each sample. Choose among: {known}.")
        sources.append(source)
    return sources


def _trigger_track(raw: mne.io.BaseRaw, name: str, biosemi: bool) -> Track:
    def read(start: int, stop: int) -> NDArray[np.float64]:
        codes = np.nan_to_num(raw.get_data([raw.ch_names.index(name)], start, stop, verbose="error")[0])
        # A channel that the file did not mark as a trigger has been scaled as if it held microvolts.
        codes = np.where(np.abs(codes) < 0.5, codes * 1e6, codes)
        return (codes + 0.5) % (1 << 16) - 0.5 if biosemi else codes  # The upper bits are the amplifier's status.

    return read


def _rounded(track: Track) -> Track:
    return lambda start, stop: np.round(track(start, stop))


def _idle_level(starts: NDArray[np.intp], codes: NDArray[np.float64], raw: mne.io.BaseRaw) -> float:
    """The value at which a port rests between pulses. Inputs that are not wired can put it above 0."""
    lengths = np.diff(starts, append=raw.n_times)
    levels, level_of_run = np.unique(codes, return_inverse=True)
    usual = levels[np.bincount(level_of_run, lengths).argmax()]
    is_usual = codes == usual
    if usual == 0 or is_usual.all() or 2 * lengths[is_usual].sum() < raw.n_times:
        return 0.0
    pulses_return = is_usual.mean() >= 0.4 and (codes == 0).sum() < is_usual.sum() / 2
    pulses_are_brief = np.median(lengths[~is_usual]) < raw.info["sfreq"] / 4
    return float(usual) if pulses_return and (usual >= _HIGH_CODE or pulses_are_brief) else 0.0


def annotate_triggers(raw: mne.io.BaseRaw, recording: str, biosemi: bool = False) -> None:
    """Annotate the codes of the trigger channels. One that is on from the first sample has no known onset."""
    triggers = [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "stim"]
    # EGI has a channel for each kind of event, which MNE has already made annotations of.
    triggers = [name for name in triggers if name not in raw.annotations.description]
    for name in ["STI 014"] if "STI 014" in triggers else triggers:
        track = _trigger_track(raw, name, biosemi)
        if not holds_codes(track, raw.n_times, f"{recording}: Its channel {name}"):
            continue
        starts, (codes,) = runs_of([_rounded(track)], raw.n_times)
        idle = _idle_level(starts, codes, raw)
        if idle:
            log.info(f"The channel {name} rests at {idle:g}, which is taken as no marker.")
        kept = (codes != 0) & (codes != idle) & (starts > 0)
        annotate(raw, starts[kept], [_name(code) for code in codes[kept]])
