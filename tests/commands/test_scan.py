"""Responses are found with no markers: planted ones, and those of a real headset."""

import numpy as np
import pandas as pd
import pytest

from eegdl import InputError
from eegdl.cli import main
from eegdl.datasets.simulators import simulate_speller
from eegdl.evaluation.scanning import Detector, Stretch, are_right
from eegdl.io import read_recording
from tests.helpers import KEPT_BUNDLE


def planted(seed, size):
    """Noisy log odds with a peak every 3 s."""
    onsets = np.arange(20_000) / 32
    targets = np.arange(2.0, 620, 3)
    peaks = np.exp(-0.5 * ((onsets[:, None] - targets) / 0.04) ** 2).sum(1)
    return [Stretch("a", onsets, size * peaks + np.random.default_rng(seed).normal(size=20_000), 1 / 32)], {
        "a": targets
    }


@pytest.mark.parametrize("precision", [0.6, 0.9])
def test_the_precision_of_training_holds_on_new_signal(precision):
    detector = Detector.fit(*planted(0, 3), precision)
    stretches, targets = planted(1, 3)
    right = are_right(detector.detect(stretches), targets)
    assert right.mean() == pytest.approx(precision, abs=0.08)
    assert right.sum() > 0.6 * len(targets["a"])


def test_a_model_that_sees_nothing_is_refused():
    with pytest.raises(InputError, match="precision is at most"):
        Detector.fit(*planted(0, 0), 0.8)


def scanned(model, raw, folder, *flags):
    """Which detections lie within 0.1 s of which targets. The markers are taken out of the file."""
    raw.copy().pick("eeg").set_annotations(None).save(folder / "bare_raw.fif", overwrite=True)
    (folder / "found.csv").unlink(missing_ok=True)
    assert main(["scan", str(model), f"{folder}/bare_raw.fif", "--out", f"{folder}/found.csv", *flags]) == 0
    return pd.read_csv(folder / "found.csv")


@pytest.mark.slow
def test_a_bundle_scans_with_a_threshold_at_any_rate_and_asks_for_one(tmp_path, capsys):
    raw = simulate_speller(1, "Q", amplitude=40)[0].raw().resample(500)
    targets = raw.annotations.onset[["Q" in marker for marker in raw.annotations.description]]
    found = scanned(KEPT_BUNDLE, raw, tmp_path, "--threshold", "0.65")
    assert list(found) == ["onset", "p"]
    assert found["p"].min() >= 0.65
    assert (np.abs(found["onset"].to_numpy()[:, None] - targets) <= 0.1).any(0).mean() > 0.7
    assert main(["scan", str(KEPT_BUNDLE), f"{tmp_path}/bare_raw.fif", "--out", f"{tmp_path}/b.csv"]) == 2
    assert "or a --threshold" in capsys.readouterr().err


@pytest.mark.slow
def test_two_runs_of_a_real_headset_train_it_for_two_others(real_data, train, no_figures, tmp_path):
    data = f"data.path='{real_data}/p300-emotiv/*run-[12]*'", "data.events={1:target,2:nontarget}"
    run = train(*data, "baselines=none", "relevance=0")
    n_found = n_targets = n_detections = 0
    for file in sorted(real_data.glob("p300-emotiv/*run-[34]*")):
        raw = read_recording(file)
        targets = raw.annotations.onset[raw.annotations.description == "1"] - raw.first_time
        onsets = scanned(run, raw, tmp_path)["onset"].to_numpy()
        n_found += (np.abs(onsets[:, None] - targets) <= 0.1).any(0).sum()
        n_targets += len(targets)
        n_detections += len(onsets)
    assert n_targets == 55
    assert n_found / n_targets >= 0.57
    assert n_found / n_detections >= 0.65
