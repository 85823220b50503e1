import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import roc_auc_score

from eegdl.cli import main
from eegdl.config.composing import compose
from eegdl.config.data import windows_for_config
from eegdl.nn import Decoder
from tests.commands.test_sweep import recording
from tests.helpers import ROOT, aucs_of, make_raw, metrics_of, without_figures

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_figures"), pytest.mark.xdist_group("evaluate")]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    settings = recording(folder / "a_raw.fif"), "model=mlp", "baselines=lda", "split.folds=2", "trainer.max_epochs=5"
    with without_figures():
        assert main(["train", *settings, "logger=csv", f"output_dir={folder}/run"]) == 0
    return folder / "run"


def evaluate(run, folder, *overrides):
    return main(["evaluate", str(run), f"output_dir={folder}/scores", *overrides])


def noise(path, names=("target", "nontarget"), **settings):
    make_raw([(1 + i, names[i % 2]) for i in range(60)], 63, seed=7, **settings).save(path / "b_raw.fif")
    return f"data.path={path}/b_raw.fif"


def test_new_recordings_get_the_stored_models_scores_and_no_warning(trained, tmp_path):
    data = noise(tmp_path)
    assert evaluate(trained, tmp_path, data) == 0
    windows = windows_for_config(compose(data))
    with torch.no_grad():
        expected = Decoder.load(trained)(torch.tensor(windows.x[:]))[:, 1]
    scores = tmp_path / "scores"
    np.testing.assert_allclose(
        pd.read_csv(scores / "predictions.csv").query("model == 'mlp'")["p_target"], expected, atol=1e-5
    )
    assert aucs_of(scores)["mlp"] == pytest.approx(roc_auc_score(windows.y, expected))
    assert list(aucs_of(scores)) == ["mlp", "lda"]
    assert metrics_of(scores)["evaluated"]["recordings_trained_on"] == 0
    assert "NOT HELD OUT" not in (scores / "report.html").read_text()


def test_a_recording_that_was_trained_on_is_known_under_another_name(trained, tmp_path):
    (tmp_path / "copy_raw.fif").write_bytes((trained.parent / "a_raw.fif").read_bytes())
    assert evaluate(trained, tmp_path, f"data.path={tmp_path}/copy_raw.fif") == 0
    assert any("trained on 1 of these 1 recordings" in note for note in metrics_of(tmp_path / "scores")["notes"])
    report = (tmp_path / "scores/report.html").read_text()
    assert "NOT HELD OUT" in report
    assert "eld-out windows" not in report


def test_another_rate_and_order_of_channels_are_adapted(trained, tmp_path):
    assert evaluate(trained, tmp_path, noise(tmp_path, channels=("Oz", "Pz", "Cz"), sfreq=250.0)) == 0
    assert metrics_of(tmp_path / "scores")["data"]["signal"]["channels"] == ["Cz", "Pz"]


@pytest.mark.parametrize(
    ("settings", "overrides", "message"),
    [
        ({"channels": ("Cz", "Oz")}, [], "Pz"),
        ({"names": ("1", "2")}, ["data.events={1:left,2:right}"], "The model tells nontarget, target apart"),
        ({}, ["subject=nobody"], "no model of the subject nobody"),
        ({}, ["task=regression"], "cannot be changed"),
        ({}, ["data.path=null"], "Name the recordings"),
    ],
)
def test_what_does_not_fit_the_model_is_refused(trained, tmp_path, capsys, settings, overrides, message):
    assert evaluate(trained, tmp_path, noise(tmp_path, **settings), *overrides) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "scores").exists()


def test_a_checkpoint_of_format_1_is_scored(tmp_path):
    assert evaluate(ROOT / "tests/fixtures/format-1/bundle/model.ckpt", tmp_path) == 0
    assert min(aucs_of(tmp_path / "scores").values()) > 0.55
