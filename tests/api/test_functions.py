"""recipe, load_windows, cross_validate and Results, beside the commands."""

import dataclasses
import logging
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import hydra
import numpy as np
import pandas as pd
import pytest
import torch
from pytorch_lightning.callbacks import EarlyStopping
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

import eegdl
from eegdl import InputError, nn
from eegdl.api import functions
from eegdl.cli import main
from eegdl.client import Bundle
from eegdl.config.composing import compose
from eegdl.config.recipes import config_of, recipe_of
from eegdl.config.shipped import CONF, config_names
from eegdl.experiment.single_fit import fit_one
from eegdl.training import Noise
from tests.helpers import counting, metrics_of, without_figures

pytestmark = [pytest.mark.usefixtures("no_figures"), pytest.mark.xdist_group("functions")]

MODEL = "model=mlp", "trainer.max_epochs=3", "logger=csv"
SIMULATED = {"subjects": 2, "text": "HI", "repetitions": 6, "amplitude": 14}
AS_WORDS = "data.simulate={subjects:2,text:HI,repetitions:6,amplitude:14}", "split=by_subject", "baselines=[lda]"
CHOICES = {"split": "by_subject", "baselines": ["lda"], "seed": 1}


@pytest.fixture(scope="module")
def recipe():
    return eegdl.recipe("p300", *MODEL)


@pytest.fixture(scope="module")
def windows(recipe):
    return eegdl.load_windows(None, recipe, simulate=SIMULATED)


@pytest.fixture(scope="module")
def results(recipe, windows):
    return eegdl.cross_validate(recipe, windows, **CHOICES)


@pytest.fixture(scope="module")
def commanded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commanded")
    with without_figures():
        assert main(["train", *MODEL, *AS_WORDS, "seed=1", f"output_dir={folder}"]) == 0
    return folder


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.predictions, second.predictions, check_exact=True)


def test_it_gives_what_the_command_gives(results, commanded):
    pd.testing.assert_frame_equal(results.predictions, pd.read_csv(commanded / "predictions.csv"))
    assert {**results.metrics, "seconds": 0} == {**metrics_of(commanded), "seconds": 0}
    loaded = eegdl.Results.load(commanded)
    assert_same(loaded, results)
    pd.testing.assert_frame_equal(loaded.scores, results.scores)
    assert loaded.tables.keys() == results.tables.keys() == {"predictions", "choices", "relevance"}
    for name in (None, "lda"):
        torch.testing.assert_close(results.model(name).state_dict(), loaded.model(name).state_dict(), rtol=0, atol=0)
    assert results.decoder.metadata == loaded.decoder.metadata


def test_the_scores_are_scikit_learns(results):
    folds = results.predictions.query("model == 'lda'").groupby("fold")
    expected = np.mean([roc_auc_score(fold["label"], fold["p_target"]) for _, fold in folds])
    assert results.scores.loc["lda", "auc"] == pytest.approx(expected)
    assert results.scores.loc["lda", "auc_low"] < expected < results.scores.loc["lda", "auc_high"]


def test_it_writes_nothing_and_leaves_the_process_as_it_was(recipe, windows, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    logger = logging.getLogger("eegdl")
    before = torch.get_rng_state().tolist(), logger.level, logger.propagate, list(logger.handlers)
    eegdl.cross_validate(recipe, windows, split="holdout", baselines=[], progress=False)
    assert (torch.get_rng_state().tolist(), logger.level, logger.propagate, logger.handlers) == before
    assert not list(tmp_path.iterdir())
    assert not capsys.readouterr().out


def test_warnings_go_to_logging_and_all_notes_to_the_results(recipe, results, caplog):
    eegdl.load_windows(None, recipe, simulate=SIMULATED)
    assert caplog.messages == ["The data are simulated. Set data.path= to use real recordings."]
    assert any("288 windows" in note for note in results.metrics["notes"])


@pytest.mark.slow
@pytest.mark.parametrize("source", ["memory", "folder", "pickle"])
def test_the_report_and_the_bundle(results, windows, commanded, tmp_path, source):
    own = {"memory": results, "folder": eegdl.Results.load(commanded), "pickle": pickle.loads(pickle.dumps(results))}
    page = own[source].report(tmp_path / "new/report.html").read_text()
    assert "These data are simulated" in page
    assert f"{results.scores.loc['lda', 'auc']:.3f}" in page
    bundle = own[source].export(tmp_path / "bundle", model="lda")
    expected = results.model("lda")(torch.tensor(windows.x[:9])).detach()
    np.testing.assert_allclose(Bundle(bundle).predict_proba(windows.x[:9]), expected, atol=1e-4)
    assert "256 simulated windows" in (bundle / "README.md").read_text()


def test_a_folder_from_python_is_the_commands_and_either_resumes_the_other(
    recipe, windows, results, commanded, tmp_path, monkeypatch
):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        counting(patch, fail_at=7)
        eegdl.cross_validate(recipe, windows, **CHOICES, output_dir=tmp_path / "run")
    with pytest.raises(InputError, match="Go on with resume=true"):
        eegdl.Results.load(tmp_path / "run")
    with pytest.raises(InputError, match="never overwritten"):
        eegdl.cross_validate(recipe, windows, **CHOICES, output_dir=tmp_path / "run")
    shutil.copytree(tmp_path / "run", tmp_path / "copy")
    assert (tmp_path / "run/config.yaml").read_text() == (commanded / "config.yaml").read_text()
    assert main(["train", *MODEL, *AS_WORDS, "seed=1", f"output_dir={tmp_path}/copy", "resume=true"]) == 0
    assert_same(eegdl.Results.load(tmp_path / "copy"), results)
    for _ in ("unfinished", "finished"):
        assert_same(eegdl.cross_validate(recipe, windows, **CHOICES, output_dir=tmp_path / "run", resume=True), results)


def test_the_final_models_can_be_left_out(recipe, windows, results, tmp_path, monkeypatch):
    trained = counting(monkeypatch)
    own = eegdl.cross_validate(recipe, windows, **CHOICES, final=False, output_dir=tmp_path)
    assert_same(own, results)
    assert trained.count(1) == 4  # Two folds, each with its refit.
    assert not list(tmp_path.rglob("*.ckpt"))
    with pytest.raises(InputError, match="no final models"):
        eegdl.Results.load(tmp_path).export(tmp_path / "bundle")


def by_hand(**settings):
    stages = [nn.Butterworth(1.0, 20.0, 2), nn.Resample(50.0), nn.Crop(), nn.Standardize(True, 4.0), nn.Whiten(0.2)]
    training = eegdl.Training(max_epochs=3, calibrate=True, refit=True)
    return eegdl.Recipe(stages, nn.MLP([32], "tanh", 0.4), **{"name": "mlp", "training": training, **settings})


def test_a_recipe_of_stages_and_a_head_gives_what_its_yaml_does(windows, results):
    assert_same(eegdl.cross_validate(by_hand(), windows, **CHOICES), results)
    lda = {"lda": LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")}
    assert_same(eegdl.cross_validate(by_hand(), windows, **{**CHOICES, "baselines": lda}), results)


@pytest.mark.slow
def test_the_folder_of_a_changed_recipe_repeats_it_as_a_command(recipe, windows, tmp_path):
    training = dataclasses.replace(recipe.training, optimizer="sgd", augment=[Noise(3.0)], scheduler="cosine")
    stages = [nn.Pick(["Cz", "Pz"]), *recipe.stages]
    changed = dataclasses.replace(recipe, stages=stages, training=training, choose={"MLP": {"hidden": [[2], [3]]}})
    own = eegdl.cross_validate(changed, windows, **CHOICES, output_dir=tmp_path / "first")
    assert own.model("lda").stages[-1].output.shape[0] == 2
    assert set(own.tables["chosen"]["chosen"]) <= {"MLP.hidden=[2]", "MLP.hidden=[3]"}
    assert main(["train", "--config", str(tmp_path / "first"), f"output_dir={tmp_path}/again"]) == 0
    assert_same(eegdl.Results.load(tmp_path / "again"), own)


def test_an_object_that_a_config_cannot_make_is_described_and_never_guessed(recipe, windows, tmp_path, capsys):
    def run(patience, **options):
        training = dataclasses.replace(recipe.training, callbacks=[EarlyStopping("val_loss", patience=patience)])
        changed = dataclasses.replace(recipe, training=training)
        return eegdl.cross_validate(changed, windows, split="holdout", baselines=[], output_dir=tmp_path, **options)

    run(1)
    with pytest.raises(InputError, match=r"callbacks.1.patience \(it was 1\)"):
        run(2, resume=True)
    assert main(["train", "--config", str(tmp_path), f"output_dir={tmp_path}/again"]) == 2
    assert "callbacks.1 needs a class" in capsys.readouterr().err


@pytest.mark.parametrize("name", config_names("experiment"))
def test_a_shipped_experiment_is_stored_as_it_was_composed(name):
    config = compose(f"experiment={name}")
    stored = config_of(recipe_of(config))
    stored["split"].pop("shared_draws", None)
    assert stored == config


@pytest.mark.parametrize("choice", [*(f"optimizer={name}" for name in config_names("optimizer")), "trainer=cpu"])
def test_every_shipped_optimiser_trains(windows, choice):
    decoder = fit_one(eegdl.recipe("p300", *MODEL, "model.head.hidden=[2]", choice), windows)
    assert decoder(torch.randn(2, *decoder.signal.shape)).isfinite().all()


def test_a_setting_that_is_left_out_has_the_value_that_the_yaml_shows():
    shipped = eegdl.recipe("p300", "model=mlp", "baselines=none", "trainer.calibrate=false", "trainer.refit=false")
    plain = config_of(eegdl.Recipe(shipped.stages, shipped.head, experiment="p300"))
    composed = config_of(shipped)
    plain["data"]["simulate"] = composed["data"]["simulate"]
    assert {**plain, "model": 0} == {"baselines": {}, **composed, "model": 0}


def test_settings_that_the_yaml_derives_follow_a_keyword():
    simulated = {"seizures": 3, "interval": 1000, "recorded": 1000, "preictal": 200, "sfreq": 128}
    seizures = {"preictal": 180, "horizon": 20, "postictal": 0, "lead": 0}
    recipe = eegdl.recipe("seizure_prediction")
    windows = eegdl.load_windows(None, recipe, simulate=simulated, seizures=seizures, length=10, channels=["F7", "T7"])
    assert windows.step == 10
    assert functions._with_data_of(recipe, windows).alarm == {"span": 180, "level": 0.5, "refractory": 200}


@pytest.mark.slow
def test_windows_are_cut_again_for_the_seed_that_draws_their_averages(tmp_path):
    words = "data.simulate.subjects=2", "split.repeats=2", "baselines=lda", "trainer.max_epochs=2", "logger=csv"
    recipe = eegdl.recipe("p300_wavelet", *words)
    own = eegdl.cross_validate(recipe, eegdl.load_windows(None, recipe), seed=3)
    assert main(["train", "experiment=p300_wavelet", *words, "seed=3", f"output_dir={tmp_path}"]) == 0
    assert_same(own, eegdl.Results.load(tmp_path))


@pytest.mark.slow
def test_threads_get_their_own_results_and_notes(recipe, windows, results, tmp_path):
    def thinned():
        own = eegdl.load_windows(None, eegdl.recipe("p300", *MODEL), simulate=SIMULATED, reject=60)
        return eegdl.cross_validate(recipe, own, **CHOICES)

    with ThreadPoolExecutor(3) as threads:
        status = threads.submit(main, ["train", *MODEL, *AS_WORDS, "seed=1", f"output_dir={tmp_path}"])
        other = threads.submit(thinned)
        same = threads.submit(eegdl.cross_validate, recipe, windows, **CHOICES)
    assert status.result() == 0
    for own in (same.result(), eegdl.Results.load(tmp_path)):
        assert_same(own, results)
        assert own.metrics["notes"] == results.metrics["notes"]
    assert any("Artefacts" in note for note in other.result().metrics["notes"])


def test_a_recipe_is_composed_inside_a_hydra_program_and_from_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "l'été, [1]/conf/experiment").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "l'été, [1]")
    (tmp_path / "l'été, [1]/conf/experiment/mine.yaml").write_text("# @package _global_\nname: mine\nseed: 7")
    with hydra.initialize_config_dir(str(CONF / "split"), version_base="1.3"):
        assert eegdl.recipe("mine").seed == 7
        assert hydra.compose("holdout").name == "holdout"


def test_they_show_themselves(recipe, windows, results):
    named = dataclasses.replace(recipe, name="<mine>")
    auc = f"{results.scores.loc['mlp', 'auc']:.3f}"
    for shown, fact in [(named, "MLP(hidden=[32]"), (windows, "240 nontarget, 48 target"), (results, auc)]:
        assert fact in repr(shown)
        assert fact in shown._repr_html_()
    assert "simulated" in repr(windows)
    assert "simulated" in repr(results)
    assert "<mine>" not in named._repr_html_()


def test_importing_eegdl_imports_no_library():
    code = "import sys, eegdl; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "torch", "hydra", "rich"} & set(loaded)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r, w: eegdl.recipe("p30"), "Did you mean p300?"),
        (lambda r, w: eegdl.recipe("p300", "mlp"), "not an override"),
        (lambda r, w: eegdl.recipe("p300", "trainer.max_epoch=3"), "Did you mean trainer.max_epochs?"),
        (lambda r, w: eegdl.recipe("p300", "jobs=2"), "starts jobs"),
        (lambda r, w: eegdl.load_windows(r), "recordings first"),
        (lambda r, w: eegdl.load_windows(None, r, chanels=["Cz"]), "Did you mean channels?"),
        (lambda r, w: eegdl.load_windows(None, r, step=1), "no setting step"),
        (lambda r, w: eegdl.load_windows(None, by_hand()), "no recordings"),
        (lambda r, w: eegdl.load_windows(np.zeros((2, 3, 4)), r), "cannot hold a ndarray"),
        (lambda r, w: eegdl.load_windows([], r), "no recording"),
        (lambda r, w: eegdl.cross_validate(w, r), "a recipe and then windows"),
        (lambda r, w: eegdl.cross_validate(r, w, split="by_subjects"), "Did you mean by_subject?"),
        (lambda r, w: eegdl.cross_validate(r, w, split={"fold": 2}), "Did you mean folds?"),
        (lambda r, w: eegdl.cross_validate(r, w, split=5), "split is a name"),
        (lambda r, w: eegdl.cross_validate(r, w, baselines=["forest"]), "no baselines=forest"),
        (lambda r, w: eegdl.cross_validate(r, w, baselines=[LinearDiscriminantAnalysis()]), "in a dict"),
        (lambda r, w: eegdl.cross_validate(r, w, baselines={"a": 3}), "not a scikit-learn"),
        (lambda r, w: eegdl.cross_validate(r, w, seed=-1), "seed must be"),
        (lambda r, w: eegdl.cross_validate(r, w, workers=-1), "workers"),
        (lambda r, w: eegdl.cross_validate(r, w, resume=True), "output_dir"),
        (lambda r, w: eegdl.cross_validate(eegdl.Recipe([nn.Crop], nn.MLP()), w), "not a stage"),
        (lambda r, w: eegdl.Recipe(nn.Crop(), nn.MLP()), "stages is a list"),
        (lambda r, w: eegdl.Recipe([], nn.MLP(), training={"epochs": 3}), "Did you mean max_epochs?"),
        (lambda r, w: eegdl.Recipe([], nn.MLP(), baselines=["lda"]), "estimators by name"),
        (lambda r, w: eegdl.Results.load(CONF), "does not exist"),
        (lambda r, w: w.take([0, 1]), "True or False"),
    ],
)
def test_bad_input_is_named(recipe, windows, call, message):
    with pytest.raises(InputError, match=message.replace("?", r"\?")):
        call(recipe, windows)


@pytest.mark.parametrize(
    ("folder", "experiment", "settings", "choices"),
    [
        ("p300-speller", ["p300", "model=mlp"], {"events": {1: "target", -1: "nontarget"}}, {"split": "by_subject"}),
        (
            "imagery-sessions",
            ["motor_imagery", "+split.test_on=[4,5]", "data.subjects=[sub-01,sub-02]"],
            {},
            {"split": "by_session"},
        ),
    ],
)
def test_real_recordings_give_the_commands_predictions(real_data, tmp_path, folder, experiment, settings, choices):
    name, *words = *experiment, "trainer.max_epochs=2", "logger=csv"
    recipe = eegdl.recipe(name, *words, f"split={choices['split']}")
    own = eegdl.cross_validate(recipe, eegdl.load_windows(real_data / folder, recipe, **settings), **choices)
    events = ["data.events={1:target,-1:nontarget}"] if settings else []
    words += [f"experiment={name}", f"data.path={real_data / folder}", *events, f"split={choices['split']}"]
    assert main(["train", *words, f"output_dir={tmp_path}"]) == 0
    assert_same(own, eegdl.Results.load(tmp_path))
