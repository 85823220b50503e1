"""The files of a bundle from which a client can be written in another language."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegdl.client import Bundle

_HERE = Path(__file__).parent
_TOLERANCE = 1e-3  # Of another runtime's outputs, in the model's own unit.
_MEANINGS = {
    "format": "4 with alarm.gap or averages, 3 for an alignment with cuts, 2 for any other or a regression, else 1.",
    "sha256": "A checksum of model.onnx, computed with this field inside it set to zeros.",
    "eegdl": "The version that exported it.",
    "model": "The model's name.",
    "channels": "The input's channels, in order.",
    "sfreq": "The input's sampling rate in Hz.",
    "unit": "The input's unit. Take each channel's mean over the window off in double precision, then cast to float32.",
    "n_times": "The samples in a window, margins included. The input 'windows' is (batch, channels, n_times).",
    "tmin": "The time of a window's first sample, in seconds from the stimulus onset.",
    "window": "The start and end of the part that is decoded, in seconds from the stimulus onset.",
    "margins": "The seconds before and after that part in which filters settle. Mirror the signal if they are missing.",
    "task": "classification, whose output is 'probabilities', or regression, whose output is 'values'.",
    "classes": "The order of the output's columns.",
    "alignment": "Null; or the band, memory, covariance and any cuts by which client.pyz whitens each window.",
    "threshold": "Of two classes, the probability above which the second is predicted.",
    "priors": "How common the model takes each class to be. A flash's evidence is its log odds less those of these.",
    "evidence_weight": "The factor on each flash's evidence, before it is added to the symbols that it showed.",
    "step": "The seconds between sliding windows, or null if markers start them.",
    "markers": "For a model that classifies people, the markers whose responses it takes; otherwise null.",
    "average": "How many windows of a marker are averaged before a decision, 'all', or null.",
    "events": "The class that each marker had in training, or null.",
    "flashes": "The symbols that each of a speller's markers lights up, or null.",
    "choice": "The symbols to choose among, and the seconds from flash to flash in training; or null.",
    "alarm": "Null; or an alarm rises if a share 'level' of the last 'span' s is positive, and rests 'refractory' s. "
    "With a 'gap', it also rests until the share has been under that level for so many seconds.",
    "control": "Null; or a class but 'idle' is commanded once its probability, averaged exponentially over "
    "'smoothing' s, has been at 'threshold' for 'dwell' s, and until that falls under 0.8 of the threshold.",
    "amplitude": "The usual standard deviation of a channel in a training window. A far other one means a wrong unit.",
    "numbered": "If its channels have only numbers, the lists of EEG channels of the training recordings; or null.",
    "averages": "Whether a channel such as Fp1-Avg is that electrode less the mean of all that are on the scalp.",
    "places": "If client.pyz interpolates bad channels, the directions of each channel's electrodes; or null.",
    "scores": "The held-out metrics of the recipe, or null if it was not scored.",
    "split": "How the data were split for those scores.",
    "fitted_on": "How many of the run's windows the weights were fitted on, and whether all are of one subject.",
    "simulated": "Whether it was trained on simulated data.",
}


def simulated_noise(count: int, shape: tuple[int, ...]) -> NDArray[np.float32]:
    """Windows of white noise on a slow drift, some tens of microvolts in size."""
    noise = np.random.default_rng(0).standard_normal((2, count, *shape))
    return (10 * noise[0] + noise[1].cumsum(-1)).astype(np.float32)


def _example(bundle: Bundle, output_unit: float) -> dict[str, Any]:
    """A simulated window with its outputs, against which another client can be checked.

    It is noise, so that a bundle holds no one's EEG; and the least decided, so that a wrong client shows.
    """
    sizes = np.geomspace(0.1, 10, 9)[:, None, None]
    windows = np.round(sizes * simulated_noise(len(sizes), (len(bundle.channels), bundle.n_times)), 2)
    outputs = bundle.outputs(windows)
    index = int(np.nanargmin(np.abs(outputs).max(1)))
    return {
        "about": "One window of simulated noise, a row for each channel, and the model's output for it.",
        "input": windows[index].tolist(),
        "output": outputs[index].tolist(),
        "tolerance": _TOLERANCE * output_unit,
    }


def write_for_other_clients(bundle: Bundle, folder: Path, output_unit: float) -> None:
    described = {**bundle.metadata, "about": {key: _MEANINGS[key] for key in bundle.metadata}}
    (folder / "metadata.json").write_text(json.dumps(described, indent=2, ensure_ascii=False) + "\n", "utf-8")
    (folder / "example.json").write_text(json.dumps(_example(bundle, output_unit)) + "\n", "utf-8")
    (folder / "example.mjs").write_bytes((_HERE / "example.mjs").read_bytes())
