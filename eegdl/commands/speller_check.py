"""Trying the speller's ``--train`` before anyone sits through a calibration."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import mne
import numpy as np

from eegdl.api.functions import load_windows
from eegdl.client.chunks import Header
from eegdl.client.flashes import COPY
from eegdl.config.recipes import recipe_from
from eegdl.errors import InputError
from eegdl.experiment.experiment import Experiment
from eegdl.experiment.preparing import settled
from eegdl.io.arrays import annotate
from eegdl.notes import noting
from eegdl.speller.settings import Settings
from eegdl.speller.stimuli import flash_marker, flash_order
from eegdl.speller.training import OWN_KEYS, OWN_OVERRIDES

_BETWEEN = 3.0  # Seconds between two letters.


@contextmanager
def _blaming_option() -> Iterator[None]:
    try:
        with noting(show=False):
            yield
    except InputError as error:
        raise InputError(f"--train: {error}") from None


def _simulated_calibration(header: Header, settings: Settings) -> mne.io.BaseRaw:
    """Noise on the headset's channels, with a calibration's markers."""
    rng = np.random.default_rng(0)
    markers = []
    steps = []
    for target in settings.copy:
        flashes = flash_order(rng, settings.repetitions)
        markers += [f"{COPY}{target}", *(flash_marker(flash, target) for flash in flashes)]
        steps += [_BETWEEN, *[settings.interval] * len(flashes)]
    samples = np.round(np.cumsum(steps) * header.sfreq)
    channels = [header.channels[i] for i in header.eeg()]
    x = 1e-5 * rng.standard_normal((len(channels), int(samples[-1] + _BETWEEN * header.sfreq)))
    raw = mne.io.RawArray(x, mne.create_info(channels, header.sfreq, "eeg"), verbose="error")
    annotate(raw, samples, markers)
    return raw


class TrainingCheck:
    """Checks ``--train`` before a calibration: the overrides at once, and their model when called with a headset."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._checked: set[Header] = set()
        with _blaming_option():
            for word in settings.overrides:
                if "=" not in word and not word.startswith("~"):
                    raise InputError(f"{word!r} is not an override. Write KEY=VALUE, such as model=mlp.")
                if word.partition("=")[0].lstrip("+~") in OWN_KEYS:
                    raise InputError(f"The speller sets {word.partition('=')[0]} itself.")
            recipe = recipe_from([*OWN_OVERRIDES, *settings.overrides])
            if recipe.task_type.kind != "classification" or recipe.data.average or not recipe.final:
                raise InputError("The speller needs a final model that classifies single flashes.")
        self._recipe = replace(recipe, data=replace(recipe.data, read={}))

    def __call__(self, header: Header) -> None:
        if header in self._checked:
            return
        self._checked.add(header)
        with _blaming_option():
            windows = load_windows(_simulated_calibration(header, self._settings), self._recipe)
            Experiment.of(settled(self._recipe, windows), windows)
