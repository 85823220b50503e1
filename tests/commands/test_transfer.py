"""Pooling, alignment and the learning curve, from the command line to the client."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch

from eegdl.cli import main
from eegdl.client import Bundle, Session
from eegdl.nn import Decoder
from tests.client.test_live import client, of_type, replay
from tests.commands.test_resume import assert_same
from tests.helpers import aucs_of, counting, make_raw, metrics_of, without_figures

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_figures"), pytest.mark.xdist_group("transfer")]

CHANNELS = ["C3", "Cz", "C4"]
ONSETS = 2.0 + 5 * np.arange(40)
RECIPE = (
    "experiment=motor_imagery",
    "split=by_session",
    "split.test_on=[2]",
    "model.bands=[[8,14]]",
    "model.components=2",
    "trainer.max_epochs=3",
    "tuning.max_epochs=2",
    "trainer.checkpoint_seconds=0",
    "data.events={left:left,right:right}",
    "relevance=0",
    "logger=csv",
)


def write_sessions(folder, spoiled_from=np.inf):
    """Imagery weakens a rhythm over the other hemisphere. In session 2, C3 has twice its gain.

    From the time `spoiled_from` on, that session has other labels and another signal.
    """
    folder.mkdir()
    for subject, session in np.ndindex(2, 2):
        rng = np.random.default_rng([subject, session])
        is_left = rng.permutation(40) % 2 == 0
        spoiled = spoiled_from if session else np.inf
        names = np.where(is_left != (spoiled <= ONSETS), "left", "right")
        raw = make_raw(zip(ONSETS, names, strict=True), 205, CHANNELS, seed=2 * subject + session)
        trial = np.clip((raw.times - 2) // 5, 0, 39).astype(int)
        sizes = np.stack([0.5 + 0.5 * is_left[trial], 0 * trial, 1 - 0.5 * is_left[trial]])
        rhythms = 1e-5 * sizes * np.sin(2 * np.pi * np.array([[10], [0], [11]]) * raw.times)
        gains = np.array([[1 + session], [1], [1]]) * np.where(raw.times >= spoiled, 7, 1)
        raw[:, :] = gains * (raw.get_data() + rhythms)
        raw.save(folder / f"sub-{subject}_ses-{session + 1}_raw.fif", fmt="double")
    return f"data.path={folder}"


def run(folder, *overrides):
    return main(["train", *RECIPE, f"output_dir={folder}", *overrides])


def predictions_of(folder):
    return pd.read_csv(folder / "predictions.csv")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return write_sessions(tmp_path_factory.mktemp("sessions") / "data")


@pytest.fixture(scope="module")
def pooled(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pooled")
    with without_figures():
        assert run(folder, data) == 0
    return folder


def test_alignment_undoes_a_change_of_gain_for_the_decoder_and_the_baseline(pooled, data, tmp_path):
    assert run(tmp_path, data, "align=false") == 0
    for model in ("rhythm_net", "csp"):
        aligned, raw = (predictions_of(run).query(f"model == '{model}' and onset > 100") for run in (pooled, tmp_path))
        assert (aligned["predicted"] == aligned["label"]).mean() > 0.8
        assert (raw["predicted"] == raw["label"]).mean() < 0.6


def test_a_prediction_depends_on_no_test_label_and_on_no_later_signal_of_anyone(pooled, tmp_path):
    assert run(tmp_path / "run", write_sessions(tmp_path / "data", spoiled_from=ONSETS[20])) == 0
    before, after = predictions_of(pooled), predictions_of(tmp_path / "run")
    early = before["onset"] < ONSETS[20]
    pd.testing.assert_frame_equal(after[early], before[early], atol=1e-6)
    assert (after["p_left"] - before["p_left"])[~early].abs().max() > 0.1


def test_the_client_aligns_a_session_as_it_was_scored(pooled, data, tmp_path):
    file = f"{data.partition('=')[2]}/sub-1_ses-2_raw.fif"
    assert main(["evaluate", str(pooled), f"data.path={file}", f"output_dir={tmp_path}/scored", "relevance=0"]) == 0
    scored = predictions_of(tmp_path / "scored").query("model == 'rhythm_net'")["p_left"]
    assert main(["export", str(pooled), "--subject", "sub-1", "--out", f"{tmp_path}/bundle"]) == 0
    assert main(["predict", f"{tmp_path}/bundle", file, "--out", f"{tmp_path}/offline.csv"]) == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "offline.csv")["p_left"], scored, atol=1e-4)
    with client(tmp_path / "bundle") as (name, events):
        replay(name, file, "--speed", "80")
    np.testing.assert_allclose([event["p"]["left"] for event in of_type(events, "window")], scored, atol=1e-3)

    bundle = Bundle(tmp_path / "bundle")
    assert bundle.metadata["format"] == 2
    x = np.random.default_rng(0).normal(0, 10, (6, 3, bundle.n_times))
    session = Session(bundle)
    np.testing.assert_allclose([session.align(window) for window in x], Session(bundle).align(x))
    with torch.no_grad():
        expected = Decoder.load(pooled / "subjects/sub-1")(torch.tensor(x).float())
    np.testing.assert_allclose(bundle.predict_proba(x), expected, atol=1e-4)


@pytest.mark.parametrize("epoch", [2, 5, 7], ids=["in the pool", "in a tuning", "in the second tuning"])
def test_a_pooled_run_resumes_and_trains_no_pool_twice(pooled, data, tmp_path, monkeypatch, epoch):
    counting(monkeypatch, fail_at=epoch)
    assert run(tmp_path, data) == 130
    rest = counting(monkeypatch)
    assert run(tmp_path, data, "resume=true") == 0
    pool_and_tunings = [1, 2, 3, 1, 2, 1, 2]
    assert rest == [*pool_and_tunings, 1, 2, 3, *pool_and_tunings][epoch - 1 :]  # The folds, everyone, each subject.
    assert_same(tmp_path, pooled)


@pytest.mark.exhaustive
def test_two_processes_pool_and_tune_as_one_does(data, tmp_path):
    exact = data, "model.head.dropout=0", "model.stages.1.shift=0"
    assert run(tmp_path / "one", *exact) == 0
    words = "-m", "eegdl", "train", *RECIPE, *exact, "trainer=ddp_cpu", f"output_dir={tmp_path}/two"
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(*(predictions_of(tmp_path / name)["p_left"] for name in ("one", "two")), atol=1e-3)


def test_other_people_help_a_short_calibration(train):
    simulated = "data.simulate={subjects:3,text:ABC,repetitions:8}", "split=within_subject", "split.folds=2"
    folder = train(*simulated, "baselines=none", "relevance=0", "trainer.max_epochs=2", "learning_curve=[8,20,9000]")
    curve = pd.read_csv(folder / "learning_curve.csv").pivot_table("auc", "seconds", "training")
    assert curve.index.tolist() == [8, 20]
    assert any("no point at 9000 s" in note for note in metrics_of(folder)["notes"])
    assert curve.loc[8, "with others"] > curve.loc[8, "alone"] + 0.03
    assert curve.loc[8, "alone"] < aucs_of(folder)["xdawn_bank"]
