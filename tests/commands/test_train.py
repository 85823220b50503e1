import os
import re

import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from sklearn.metrics import roc_auc_score

from eegdl.cli import main
from eegdl.data.labels import Labeller
from eegdl.data.placing import Window
from eegdl.data.windowing import cut_windows
from eegdl.datasets.simulators import simulate_speller
from eegdl.nn import Decoder
from tests.helpers import SMALL, aucs_of, make_raw, metrics_of

MODELS = ["xdawn_bank", "lda", "svm_linear", "svm_rbf", "pearson", "xdawn"]
QUICK = (*SMALL, "trainer.max_epochs=2", "baselines=none")
ONE_WORKER = pytest.mark.xdist_group("default run")  # So that the run is made only once.


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("train") / "run"
    assert main(["train", *SMALL, "logger=csv", f"output_dir={folder}"]) == 0
    return folder


@ONE_WORKER
def test_every_model_finds_the_planted_p300_on_the_same_windows(run):
    assert list(aucs_of(run)) == MODELS
    assert min(aucs_of(run).values()) > 0.8
    table = pd.read_csv(run / "predictions.csv")
    assert ",".join(table) == "model,repeat,fold,recording,subject,onset,label,predicted,p_nontarget,p_target"
    tested = [own[["fold", "recording", "onset", "label"]].to_numpy().tolist() for _, own in table.groupby("model")]
    assert all(own == tested[0] for own in tested)
    assert len({tuple(row[1:3]) for row in tested[0]}) == len(tested[0]) == 2 * 2 * 144
    np.testing.assert_allclose(table["p_target"] + table["p_nontarget"], 1)


@ONE_WORKER
def test_metrics_follow_from_the_predictions(run):
    metrics, table = metrics_of(run), pd.read_csv(run / "predictions.csv")
    assert (metrics["format"], metrics["primary"], metrics["data"]["simulated"]) == (1, "xdawn_bank", True)
    for name, own in table.groupby("model"):
        folds = [roc_auc_score(fold["label"], fold["p_target"]) for _, fold in own.groupby("fold")]
        assert metrics["models"][name]["auc"]["value"] == pytest.approx(np.mean(folds))
        assert all(score["low"] <= score["value"] <= score["high"] for score in metrics["models"][name].values())


@ONE_WORKER
def test_the_checkpoint_decodes_new_raw_windows(run):
    new = cut_windows(simulate_speller(1, "XY", amplitude=14, seed=5), Window(0, 0.8, 0.5), Labeller())
    assert roc_auc_score(new.y, Decoder.load(run)(torch.tensor(new.x[:]))[:, 1].detach()) > 0.8


@ONE_WORKER
def test_the_report_is_one_file_and_says_simulated(run):
    page = (run / "report.html").read_text()
    assert {"ROC", "Confusion matrices", "Class means", "Scalp maps", "Training curves"} < headings(run)
    assert "These data are simulated" in page
    links = re.findall(r'(?:src|srcset|href)="([^"]*)', page)
    assert all(link.startswith("data:") or (link.startswith("#") and f'id="{link[1:]}"' in page) for link in links)


@pytest.mark.slow
@ONE_WORKER
def test_the_saved_config_repeats_the_run_and_another_seed_does_not(run, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["train", "--config", str(run / "config.yaml")]) == 0
    (again,) = (tmp_path / "checkpoints").iterdir()
    assert (again / "predictions.csv").read_bytes() == (run / "predictions.csv").read_bytes()
    assert os.listdir(tmp_path) == ["checkpoints"]  # noqa: PTH208
    printed = capsys.readouterr().out
    assert "xdawn_bank on simulated speller data" in printed
    assert f"{aucs_of(run)['xdawn']:.3f}" in printed
    assert printed.endswith(f"Report: {again / 'report.html'}\n")
    assert main(["train", "--config", str(run), "seed=1", "~baselines", "output_dir=other"]) == 0
    assert aucs_of(tmp_path / "other")["xdawn_bank"] != aucs_of(run)["xdawn_bank"]


@pytest.mark.slow
def test_shuffled_labels_bring_every_model_to_chance(train, no_figures):
    run = train(*SMALL, "data.simulate.text=HELLO", "data.shuffle_labels=true")
    # 240 targets against 1,200 give a standard error of 0.02.
    assert aucs_of(run) == pytest.approx(dict.fromkeys(MODELS, 0.5), abs=0.07)


@pytest.mark.slow
def test_averaging_does_not_give_the_class_away(train, no_figures):
    overrides = "data.simulate.amplitude=0", "data.simulate.repetitions=100", "split=by_subject"
    aucs = aucs_of(train("experiment=p300_wavelet", *overrides))
    assert aucs == pytest.approx(dict.fromkeys(aucs, 0.5), abs=0.07)


@pytest.mark.slow
def test_the_wavelet_study_finds_the_planted_p300(train):
    run = train("experiment=p300_wavelet", "split.repeats=4", "data.simulate.amplitude=12")
    assert aucs_of(run)["wavelet"] > 0.85
    assert Decoder.load(run).stages[-1].output.shape == (1, 103)
    assert "Wavelet denoising" in (run / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_trained_band_closes_in_on_planted_coupling_and_beats_the_fixed_one(train):
    settings = "experiment=connectivity", "split.folds=2", "baselines=none"
    trained, fixed = train(*settings), train(*settings, "model.learnable=false", name="fixed")
    low, high = metrics_of(trained)["learned"]["0.BandConnectivity"].values()
    assert (low, high) == pytest.approx((19, 23), abs=2.5)
    assert aucs_of(trained)["plv_learned"] > aucs_of(fixed)["plv_learned"] + 0.03
    assert {"Learned settings", "Learned responses", "Learned connections"} < headings(trained)


@pytest.mark.slow
def test_the_report_draws_every_kind_of_trained_stage(train):
    kinds = ["FIR,high:40", "Tikhonov", "WaveletDenoise,level:2,threshold:1", "Morlet,freqs:[10]", "Butterworth,high:9"]
    stages = ",".join(f"{{_target_:eegdl.nn.{kind},learnable:true}}" for kind in kinds)
    run = train(*QUICK, "model=mlp", "data.channels=[Cz]", f"model.stages=[{stages},{{_target_:eegdl.nn.Standardize}}]")
    assert {"Learned settings", "Learned responses", "Learned wavelet"} < headings(run)
    assert metrics_of(run)["learned"]["1.Tikhonov"]["alpha"] != 1


def headings(run):
    return set(re.findall("<h2>(.*)</h2>", (run / "report.html").read_text()))


@pytest.mark.slow
def test_imagined_movements_beside_csp(train, real_data, no_figures):
    run = train(
        "experiment=motor_imagery",
        f"data.path={real_data}/motor-imagery",
        "data.events={T1:fists,T2:feet}",
        "trainer.max_epochs=3",
    )
    assert metrics_of(run)["split"]["n_folds"] == 3
    assert min(aucs_of(run).values()) >= 0.9


@pytest.mark.slow
def test_artefacts_stay_in_the_test_set_unless_asked(train, no_figures, capsys):
    kept = train(*QUICK, "data.reject=70")
    flagged = metrics_of(kept)["data"]["artefacts"]
    assert flagged > 0
    assert f"Artefacts: {flagged} of 576 windows" in capsys.readouterr().out
    assert len(pd.read_csv(kept / "predictions.csv")) == 576
    thinned = train(*QUICK, "data.reject=70", "data.reject_test=true", name="thinned")
    assert len(pd.read_csv(thinned / "predictions.csv")) == 576 - flagged
    assert "Artefacts were taken out of the test sets" in (thinned / "report.html").read_text()


@pytest.mark.slow
def test_three_classes_of_sliding_windows_from_files_with_awkward_names(train, tmp_path):
    folder = tmp_path / "données (l'été), [1]"
    folder.mkdir()
    labels, rows = ["<b>$x_$", "=[red]", "007"], ["file,subject,label"]
    for i in range(9):
        raw = make_raw(channels=["Cz", "Pz", "Oz"], seconds=60, seed=i)
        raw[i % 3, :] = raw.get_data()[(i + 1) % 3]
        raw.save(folder / f"{i}_raw.fif", verbose="error")
        rows.append(f"{i}_raw.fif,s{i // 3},{labels[i % 3]}")
    (folder / "recordings.csv").write_text("\n".join(rows))
    run = train("data=sliding", f"data.path={folder}", "data.length=2", "model=plv", "baselines=features")
    assert min(aucs_of(run).values()) > 0.95
    assert yaml.safe_load((run / "config.yaml").read_text())["split"]["name"] == "by_subject"
    assert set(pd.read_csv(run / "predictions.csv", dtype=str)["label"]) == {"<b>$x_$", "'=[red]", "007"}
    assert "<b>" not in (run / "report.html").read_text()


@pytest.mark.slow
def test_a_grid_gives_one_folder_per_run(tmp_path, no_figures, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["train", "-m", *QUICK, "logger=csv", "seed=1,2"]) == 0
    assert sorted(metrics_of(run)["seed"] for run in tmp_path.glob("checkpoints/p300-*")) == [1, 2]
