"""MATLAB files that hold a signal matrix, and perhaps a rate and a marker vector."""

import logging
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
import scipy.io

from eegdl._errors import InputError, listing
from eegdl.io._arrays import annotate_codes, raw_from_array

log = logging.getLogger(__name__)

_RATES = {"fs", "srate", "sfreq", "fsample", "samplerate", "sample_rate", "samplingrate", "sampling_rate"}
_MARKERS = {"trig", "trigger", "triggers", "marker", "markers", "stim", "event", "events"}


def read_matlab(
    path: Path,
    sfreq: float | None = None,
    ch_names: Sequence[str] | None = None,
    unit: str = "uV",
    signal: str | None = None,
    markers: str | None = None,
) -> mne.io.BaseRaw:
    """Read a ``.mat`` file up to version 7. The longer axis of the signal is time."""
    try:
        stored = scipy.io.loadmat(path)
    except NotImplementedError:
        raise InputError("MATLAB 7.3 files cannot be read. Save it with save(..., '-v7').") from None
    arrays = {
        name: value.squeeze()
        for name, value in stored.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf"
    }
    contents = listing(f"{name} {value.shape}" for name, value in arrays.items())

    def choose(option: str, named: str | None, candidates: list[str]) -> str | None:
        if named is not None and named not in arrays:
            raise InputError(f"There is no numeric variable {named}. The file has: {contents}.")
        if named is None and len(candidates) > 1:
            raise InputError(f"{listing(candidates)} could each be the {option}. Name one with +data.read.{option}=.")
        return named or next(iter(candidates), None)

    signal = choose("signal", signal, [name for name, value in arrays.items() if value.ndim == 2])
    if signal is None or arrays[signal].ndim not in (1, 2):
        raise InputError(
            f"There is no matrix of samples by channels among the numeric variables ({contents}). "
            "Name one with +data.read.signal=."
        )
    data = np.atleast_2d(arrays[signal])
    data = data.T if data.shape[0] > data.shape[1] else data
    if sfreq is None:
        rates = {float(value) for name, value in arrays.items() if name.lower() in _RATES and value.ndim == 0}
        if len(rates) != 1:
            raise InputError("The file does not state one sampling rate. Give it with +data.read.sfreq=.")
        sfreq = rates.pop()
    if ch_names is None:
        ch_names = [f"ch{i + 1}" for i in range(len(data))]
        log.info(
            f"MATLAB arrays name no channels: they are ch1 to ch{len(data)}. +data.read.ch_names=[...] names them."
        )
    raw = raw_from_array(data, sfreq, ch_names, unit)
    markers = choose("markers", markers, [name for name in arrays if name.lower() in _MARKERS])
    if markers is not None:
        if arrays[markers].shape != data.shape[1:]:
            raise InputError(
                f"{markers} must hold one marker code per sample, but has the shape {arrays[markers].shape}."
            )
        annotate_codes(raw, arrays[markers])
    return raw
