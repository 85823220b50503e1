"""Small simulated studies, whose windows are rows of features: noise, with or without a planted effect."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.signal

from eegdl.client.flashes import COLUMNS, ROWS
from eegdl.data.splits import Split
from eegdl.data.windows import Windows
from eegdl.nn import Signal

SIGNAL = Signal(["a", "b"], 100, 10)  # 20 features.
CLASSES = ("nontarget", "target")
MINUTE = 60.0
ALARM = {"span": 60 * MINUTE, "level": 0.5, "refractory": 65 * MINUTE}

Layout = Callable[[np.random.Generator], pd.DataFrame]


@dataclass(frozen=True)
class Study:
    """How the windows are laid out, split and scored.

    Attributes:
        memory: The correlation of one window's noise with that of the window before it.
        effect: A planted shift of the targets, in standard deviations, that gives an AUC of about 0.8.
    """

    layout: Layout
    split: Split
    effect: float
    memory: float = 0.0
    per: str = "window"
    step: float | None = None

    def draw(self, rng: np.random.Generator, planted: bool) -> Windows:
        table = self.layout(rng)
        place = table.groupby("recording").cumcount()
        table = table.assign(onset=place * (self.step or 0.2), start=place, stop=place + 1, artefact=False)
        moments = (table["time"] // self.step).to_numpy(int) if self.step else np.arange(len(table))
        noise = rng.standard_normal((moments[-1] + 1, *SIGNAL.shape))
        gain = np.sqrt(1 - self.memory**2)
        noise[0] /= gain
        x = scipy.signal.lfilter([gain], [1, -self.memory], noise, axis=0)[moments].astype(np.float32)
        x[table["label"] == "target", 0, :4] += planted * self.effect
        return Windows(x, table, SIGNAL, CLASSES, self.step)


def oddball(subjects: int, runs: int, length: int, rng: np.random.Generator) -> pd.DataFrame:
    """A fifth of each run's stimuli are targets."""
    rows = []
    for subject, run in itertools.product(range(subjects), range(runs)):
        is_target = rng.permutation(length) < length / 5
        rows += [(f"s{subject}", f"s{subject}r{run}", CLASSES[int(target)]) for target in is_target]
    return pd.DataFrame(rows, columns=["subject", "recording", "label"])


def cohort(patients: int, controls: int, rng: np.random.Generator) -> pd.DataFrame:
    names = [f"s{i}" for i in range(patients + controls)]
    return pd.DataFrame({"subject": names, "recording": names, "label": np.repeat(CLASSES, [controls, patients])})


def patient(seizures: int, rng: np.random.Generator) -> pd.DataFrame:
    """Before each seizure, three files of an hour, of which the last is pre-ictal. A window is a minute."""
    rows = []
    for seizure, minute in itertools.product(range(seizures), range(180)):
        start = seizure * 240 * MINUTE
        file = f"r{seizure}-{minute // 60}"
        label = CLASSES[minute >= 120]
        rows.append(("s", file, label, f"seizure {seizure}", start + minute * MINUTE, start + 185 * MINUTE))
    return pd.DataFrame(rows, columns=["subject", "recording", "label", "block", "time", "seizure"])


def speller(letters: int, repetitions: int, rng: np.random.Generator) -> pd.DataFrame:
    flashes = [*ROWS, *COLUMNS]
    rows = []
    for run, letter in enumerate(rng.choice(list("".join(ROWS)), letters)):
        for flash in np.concatenate([rng.permutation(flashes) for _ in range(repetitions)]):
            rows.append(("s", f"r{run}", CLASSES[letter in flash], str(flash), str(letter)))
    return pd.DataFrame(rows, columns=["subject", "recording", "label", "stimulus", "target"])


_partial = functools.partial
_HOLD_OUTS = Split("holdout", test=0.25, repeats=50, by="subject")  # That of experiment=cohort_erp.
STUDIES = {
    "windows, one run": Study(_partial(oddball, 1, 1, 300), Split("within_subject"), 0.7, memory=0.5),
    "windows, 6 runs": Study(_partial(oddball, 1, 6, 60), Split("by_recording"), 0.7, memory=0.5),
    "windows, within 4 people": Study(_partial(oddball, 4, 1, 150), Split("within_subject", 3), 0.8, memory=0.5),
    "windows, across 3 people": Study(_partial(oddball, 3, 1, 150), Split("by_subject"), 0.7, memory=0.5),
    "windows, across 10 people": Study(_partial(oddball, 10, 1, 60), Split("by_subject"), 0.7, memory=0.5),
    "46 people, 50 hold-outs": Study(_partial(cohort, 16, 30), _HOLD_OUTS, 1.0, per="subject"),
    "20 people, 5 folds": Study(_partial(cohort, 10, 10), Split("by_subject"), 1.2, per="subject"),
    "8 people, 4 folds": Study(_partial(cohort, 4, 4), Split("by_subject", validation=0), 1.5, per="subject"),
    "5 seizures": Study(_partial(patient, 5), Split("by_seizure"), 1.2, memory=0.98, step=MINUTE),
    "4 letters": Study(_partial(speller, 4, 10), Split("by_recording"), 0.6, memory=0.5),
}
