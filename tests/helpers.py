"""Signals, recordings and comparisons that several test files use."""

import json
import queue
import threading
from contextlib import contextmanager
from pathlib import Path

import mne
import numpy as np
import pytest
import torch

from eegdl.cli import _run
from eegdl.client.bundle import Model
from eegdl.data.recordings import Recording
from eegdl.data.splits import make_folds

ROOT = Path(__file__).parent.parent
KEPT_BUNDLE = ROOT / "tests/fixtures/format-1/bundle"
# Simulated data that a run gets through in seconds.
SMALL = ("data.simulate.subjects=2", "data.simulate.text=HI", "data.simulate.amplitude=14", "split=by_subject")
# How p300-spelling is read with its flashes' codes, and without their target flags.
SPELLING_OPTIONS = ("--read", "sfreq=256", "--read", "signal=[train,test]", "--read", "markers=ch10")
DTYPES = pytest.mark.parametrize("dtype", [torch.float64, torch.float32], ids=["float64", "float32"])


def eeg_like(*shape, seed=0):
    """White noise on a slow drift, some tens of microvolts in size, in float64."""
    rng = np.random.default_rng(seed)
    return torch.tensor(10 * rng.standard_normal(shape) + rng.standard_normal(shape).cumsum(-1))


def assert_matches(got, expected, signal):
    """Equal to 1e-8 in float64 and to 1e-4 in float32, in units of the root mean square of `signal`."""
    tolerance = {torch.float64: 1e-8, torch.float32: 1e-4}[got.dtype]
    scale = float(torch.as_tensor(signal).double().square().mean().sqrt())
    assert tuple(got.shape) == tuple(expected.shape)
    np.testing.assert_allclose(got.detach().numpy(), expected, rtol=0, atol=tolerance * scale)


def make_raw(markers=(), seconds=20, channels=("Cz", "Pz"), sfreq=100.0, seed=0):
    """Noise of 10 µV with annotations, each (onset, name) or (onset, duration, name)."""
    data = 1e-5 * np.random.default_rng(seed).standard_normal((len(channels), int(seconds * sfreq)))
    raw = mne.io.RawArray(data, mne.create_info(list(channels), sfreq, "eeg"), verbose="error")
    for onset, *duration, name in markers:
        raw.annotations.append(onset, duration or 0, name)
    return raw


def as_recording(raw, name="a", subject="s", **columns):
    return Recording(name, subject, lambda: raw, columns=columns)


class StandInBundle(Model):
    """Two classes, and a function in place of the model."""

    def __init__(self, outputs, **metadata):
        rules = {"choice": None, "step": None, "alarm": None, "average": None, "threshold": 0.5, "priors": [0.5, 0.5]}
        self.metadata = {**rules, **metadata}
        self.classes = ("n", "t")
        self.task = "classification"
        self.outputs = outputs
        self._told = set()

    def _run(self, windows):
        raise AssertionError("`outputs` stands in for it")

    def checked(self, windows, channels, sfreq):
        return windows


@contextmanager
def without_figures():
    """Leave out the pictures, which take most of a small run's time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("eegdl.experiment.finished_run.training_sections", lambda *_: [])
        patch.setattr("eegdl.report.page._picture", lambda *_: b"")
        yield


def names_but_figures(run):
    """What a run's folder holds. `without_figures` does not reach a run in another process."""
    return {file.name for file in run.iterdir()} - {"figures"}


def only_the_first_fold(monkeypatch):
    monkeypatch.setattr("eegdl.experiment.partition.make_folds", lambda *arguments: make_folds(*arguments)[:1])


def counting(monkeypatch, fail_at=None):
    """Gives the list of the epochs that end in this process, and presses Ctrl-C at one of them."""
    epochs = []

    def epoch(self, phase, history):
        epochs.append(len(history))
        if len(epochs) == fail_at:
            raise KeyboardInterrupt

    monkeypatch.setattr("eegdl.experiment.workbench.FitObserver.epoch_ended", epoch)
    return epochs


def replay(name, *words):
    """In a thread, since a replay waits for its reader."""
    status = queue.Queue()
    threading.Thread(target=lambda: status.put(_run(["replay", "--name", name, *words])), daemon=True).start()
    status.get(timeout=60)


def metrics_of(run):
    return json.loads((run / "metrics.json").read_text())


def aucs_of(run):
    return {name: scores["auc"]["value"] for name, scores in metrics_of(run)["models"].items()}


def events(raw):
    return [(round((a["onset"] - raw.first_time) * raw.info["sfreq"]), a["description"]) for a in raw.annotations]


def write_edf(path, signals, unit="uV", kind=""):
    """An EDF file of 100 Hz in which a digital step is one unit, written field by field from the specification."""
    n, records = len(signals), len(next(iter(signals.values()))) // 100
    fields = [("0", 8), ("X", 80), ("X", 80), ("01.01.20", 8), ("00.00.00", 8), (256 * (n + 1), 8), (kind, 44)]
    fields += [(records, 8), (1, 8), (n, 4), *((name, 16) for name in signals)]
    for field in [("", 80), (unit, 8), (-32768, 8), (32767, 8), (-32768, 8), (32767, 8), ("", 80), (100, 8), ("", 32)]:
        fields += [field] * n
    samples = np.array(list(signals.values()), "<i2").reshape(n, records, 100).transpose(1, 0, 2)
    path.write_bytes("".join(str(value).ljust(width) for value, width in fields).encode() + samples.tobytes())
    return path
