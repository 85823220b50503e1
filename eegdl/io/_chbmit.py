"""The seizures that CHB-MIT's summary files list."""

import itertools
import re
from pathlib import Path

import mne

from eegdl._errors import InputError
from eegdl.io._arrays import annotate


def summary_of(path: Path) -> Path:
    folder = path.absolute().parent
    return folder / f"{folder.name}-summary.txt"


def annotate_seizures(raw: mne.io.BaseRaw, path: Path) -> None:
    """Cover a recording with ``seizure`` and ``background``, if its folder has a summary."""
    if not summary_of(path).is_file():
        return
    blocks = re.split(r"File Name:\s*", summary_of(path).read_text("latin-1"))[1:]
    block = next((block for block in blocks if block.split()[:1] == [path.name]), "")  # Unlisted files have none.
    times = [int(time) for time in re.findall(r"Seizure\s*\d*\s*(?:Start|End) Time:\s*(\d+)", block)]
    edges = [0, *(min(round(time * raw.info["sfreq"]), raw.n_times) for time in times), raw.n_times]
    if len(times) % 2 or edges != sorted(edges):
        raise InputError(f"The seizures that {summary_of(path)} lists for it do not start and end in order.")
    for i, (start, stop) in enumerate(itertools.pairwise(edges)):
        if stop > start:
            annotate(raw, [start], "seizure" if i % 2 else "background", stop - start)
