"""Plain arrays to MNE's Raw: units, names and marker codes."""

from collections.abc import Sequence

import mne
import numpy as np
from numpy.typing import NDArray

from eegdl._errors import InputError, check_choice

_VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "µV": 1e-6, "μV": 1e-6, "nV": 1e-9}


def raw_from_array(data: NDArray[np.generic], sfreq: float, ch_names: Sequence[str], unit: str) -> mne.io.RawArray:
    """A recording from ``(channels, time)`` in ``unit``."""
    check_choice("unit", unit, _VOLTS)
    if isinstance(ch_names, str) or len(set(ch_names)) != len(data) or len(ch_names) != len(data):
        raise InputError(f"There are {len(data)} channels, so ch_names needs as many different names, not {ch_names}.")
    if not 0 < sfreq < np.inf:
        raise InputError(f"The sampling rate must be above 0 Hz, not {sfreq}.")
    info = mne.create_info([str(name) for name in ch_names], float(sfreq), "eeg")
    return mne.io.RawArray(np.asarray(data, dtype=np.float64) * _VOLTS[unit], info, verbose="error")


def annotate(raw: mne.io.BaseRaw, samples: NDArray[np.intp], descriptions: Sequence[str]) -> None:
    """Add instantaneous annotations at sample indices."""
    if len(samples):
        raw.annotations.append(raw.first_time + samples / raw.info["sfreq"], np.zeros(len(samples)), descriptions)


def annotate_codes(raw: mne.io.BaseRaw, codes: NDArray[np.generic]) -> None:
    """Turn one marker code per sample into annotations. 0 and NaN mean none, and a held code counts once."""
    values = np.nan_to_num(np.asarray(codes, dtype=np.float64))
    onsets = np.flatnonzero((values != 0) & (np.diff(values, prepend=0) != 0))
    annotate(raw, onsets, [f"{value:.15g}" for value in values[onsets]])
