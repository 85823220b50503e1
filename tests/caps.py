"""Simulated imagery on any cap: a movement weakens the rhythm over the other hemisphere."""

import mne
import numpy as np

from eegdl.electrodes import MONTAGE

CAPS = {
    "wide": ["Fp1", "Fp2", "F3", "Fz", "F4", "T7", "C3", "Cz", "C4", "T8", "P3", "Pz", "P4", "O1", "O2"],
    "crown": ["CP3", "C3", "F5", "PO3", "PO4", "F6", "C4", "CP4"],
    "strip": ["C5", "C1", "C2", "C6", "FCz"],
    "chain": ["F3-C3", "C3-P3", "F4-C4", "C4-P4", "Fz-Cz"],
}
POINTS = mne.channels.make_standard_montage(MONTAGE).get_positions()["ch_pos"]
_BACKGROUND = ["Fpz", "F7", "F8", "Cz", "P7", "P8", "Oz"]


def _field(name, source):
    """How much of a source a channel sees."""
    first, *second = (np.exp(-0.5 * (np.linalg.norm(POINTS[s] - POINTS[source]) / 0.045) ** 2) for s in name.split("-"))
    return first - sum(second)


def imagery(cap, seed=0, trials=20, sfreq=100.0, markers=("left", "right")):
    """A recording with a cue every 5 s, on a cap of `CAPS` or on a list of channels."""
    channels = CAPS[cap] if isinstance(cap, str) else cap
    rng = np.random.default_rng(seed)
    is_right = rng.permutation(trials) % 2
    times = np.arange(int((5 * trials + 3) * sfreq)) / sfreq
    of_sample = is_right[np.clip((times - 2) // 5, 0, trials - 1).astype(int)]
    sources = rng.standard_normal((2 + len(_BACKGROUND), len(times)))
    rhythms = mne.filter.filter_data(sources[:2], sfreq, 9, 13, verbose="error")
    sources[:2] = 8 * rhythms * [1 - 0.6 * of_sample, 0.4 + 0.6 * of_sample]
    fields = np.array([[_field(name, source) for source in ["C3", "C4", *_BACKGROUND]] for name in channels])
    signal = 1e-5 * (fields @ sources + 0.2 * rng.standard_normal((len(channels), len(times))))
    raw = mne.io.RawArray(signal, mne.create_info(list(channels), sfreq, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(2.0 + 5 * np.arange(trials), 0, np.array(markers)[is_right]))


def write_people(folder, cap, count=2, seed=0, **options):
    folder.mkdir(parents=True)
    for person in range(count):
        imagery(cap, seed + person, **options).save(folder / f"sub-{person}_raw.fif", verbose="error")
    return folder
