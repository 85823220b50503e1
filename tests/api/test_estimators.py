import functools
import pickle

import mne
import numpy as np
import pytest
import torch
from hydra.utils import instantiate
from omegaconf import OmegaConf
from sklearn.base import clone, is_regressor
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline

from eegdl import DecoderRegressor, InputError, nn
from eegdl.api.estimators import DecoderEstimator
from eegdl.client import Session
from eegdl.config.shipped import CONF
from eegdl.datasets.simulators import simulate_speller
from eegdl.export.onnx_model import metadata_of
from eegdl.export.torch_model import TorchModel
from eegdl.nn.stage import settings_of
from eegdl.training import DecoderClassifier, fit_recordings
from tests.helpers import ROOT, make_raw


@pytest.fixture(scope="module")
def raws():
    raws = [recording.read() for recording in simulate_speller(1, "AAAA", amplitude=14)]
    for raw in raws:
        raw.annotations.rename({name: "target" if "A" in name else "nontarget" for name in raw.annotations.description})
    return raws


def epochs_of(raw, tmin=0.0, n_times=205):
    return mne.Epochs(raw, tmin=tmin, tmax=tmin + (n_times - 1) / 256, baseline=None, preload=True, verbose="error")


def test_epochs_in_and_channels_matched_by_name(raws):
    model, test = (
        DecoderClassifier().fit(epochs_of(mne.concatenate_raws([raw.copy() for raw in raws[:3]]))),
        epochs_of(raws[3]),
    )
    probabilities = model.predict_proba(test)
    assert list(model.classes_) == ["nontarget", "target"]
    assert roc_auc_score(test.events[:, 2], probabilities[:, 1]) > 0.75
    np.testing.assert_allclose(model.predict_proba(test.copy().reorder_channels(test.ch_names[::-1])), probabilities)
    np.testing.assert_allclose(model.predict_proba(1e6 * test.get_data()), probabilities, atol=1e-6)
    with pytest.raises(InputError, match="no channel Pz"):
        model.predict(test.drop_channels("Pz"))


def test_arrays_in_scikit_learns_cross_validation():
    y = np.tile([10, 2, 3], 60)
    x = np.random.default_rng(0).normal(size=(180, 2, 32)) + 5 * np.eye(32)[y, None]
    model = DecoderClassifier([nn.Standardize()], nn.MLP([]), sfreq=32, optimizer="rprop")
    assert cross_val_score(model, x, y, cv=2).min() > 0.9
    with pytest.raises(InputError, match="sfreq"):
        DecoderClassifier().fit(x, y)


@pytest.mark.parametrize("names", [("Target", "NonTarget"), ("target", "Target"), ("bad", "boundary"), (True, False)])
def test_labels_are_taken_as_they_are_spelled(names):
    y = np.tile(names, 40)
    x = np.random.default_rng(0).normal(size=(80, 2, 32)) + 5 * np.eye(32)[np.tile([3, 9], 40), None]
    model = DecoderClassifier([nn.Standardize()], nn.MLP([]), sfreq=32, optimizer="rprop", max_epochs=10).fit(x, y)
    assert model.predict(x).tolist() == y.tolist()


@pytest.mark.parametrize(("balanced", "priors"), [(True, [0.5, 0.5]), (False, [0.75, 0.25])])
def test_a_decoder_from_recordings_tells_its_client_the_step_and_priors(balanced, priors):
    raw = make_raw([(0, 45, "rest"), (45, 15, "task")], seconds=60)
    parts = {"stages": [nn.Variance()], "head": nn.MLP([]), "max_epochs": 1, "validation": 0}
    decoder = fit_recordings(raw, {"rest": "a", "task": "b"}, tmax=1, step=1, class_weights=balanced, **parts)
    assert metadata_of(decoder)["step"] == 1
    assert metadata_of(decoder)["priors"] == pytest.approx(priors)


def test_recordings_in_and_the_default_is_the_command_lines(raws):
    decoder = fit_recordings(raws[:3], max_epochs=15)
    test = epochs_of(raws[3], decoder.signal.tmin, decoder.signal.n_times)
    assert roc_auc_score(test.events[:, 2], decoder(torch.tensor(1e6 * test.get_data()))[:, 1].detach()) > 0.85
    model = instantiate(OmegaConf.create({"model": OmegaConf.load(CONF / "model/xdawn_bank.yaml")}), _convert_="all")[
        "model"
    ]
    assert [settings_of(part) for part in (*decoder.stages, decoder.head)] == [
        settings_of(part) for part in (*model["stages"], model["head"])
    ]


def planted_dataset(**sizes):
    from moabb.datasets.fake import FakeDataset

    class Planted(FakeDataset):
        def _generate_raw(self, *arguments, **options):
            raw = super()._generate_raw(*arguments, **options)
            for sample, _, code in mne.find_events(raw, verbose="error"):
                raw._data[code, sample : sample + 200] *= 3
            return raw

    return Planted(["left_hand", "right_hand"], n_runs=1, seed=0, **sizes)


def test_moabb_evaluates_it(tmp_path):
    from moabb.evaluations import CrossSessionEvaluation
    from moabb.paradigms import LeftRightImagery

    dataset = planted_dataset(n_subjects=1, n_events=30)
    model = DecoderClassifier([nn.Variance(), nn.Standardize()], nn.MLP([]), optimizer="rprop")
    evaluation = CrossSessionEvaluation(LeftRightImagery(), [dataset], hdf5_path=str(tmp_path), return_epochs=True)
    scores = evaluation.process({"eegdl": model})["score"]
    assert (len(scores), scores.min() > 0.95) == (2, True)


def imagery(subjects=3, trials=40):
    """Arrays in which a rhythm weakens on one side, and the last person's first channel has three times the gain."""
    rng = np.random.default_rng(0)
    y = rng.permuted(np.tile([0, 1], (subjects, trials // 2)), axis=1).ravel()
    groups = np.repeat(np.arange(subjects), trials)
    rhythm = np.sin(2 * np.pi * (10 * np.arange(300) / 100 + rng.random((len(y), 2, 1))))
    x = 10 * rng.standard_normal((len(y), 2, 300)) + 12 * (1 - 0.6 * np.eye(2)[y, :, None]) * rhythm
    x[groups == subjects - 1, 0] *= 3
    return x, y, groups


def as_epochs(x):
    return mne.EpochsArray(1e-6 * x, mne.create_info(["C3", "C4"], 100, "eeg"), verbose="error")


@pytest.mark.parametrize("kind", ["cut from a recording", "made of an array"])
def test_scikit_learn_cross_validates_epochs(raws, kind):
    if kind == "made of an array":
        x, y, _ = imagery(2)
        epochs, y, stages = as_epochs(x[:40]), y[:40], [nn.BandPower([[8, 12]]), nn.Standardize()]
    else:
        epochs, stages = epochs_of(raws[0]), [nn.Butterworth(1, 12), nn.Resample(32), nn.Standardize()]
        y = epochs.events[:, 2]
    model = DecoderClassifier(stages, nn.Discriminant(), max_epochs=2)
    folds = StratifiedKFold(2, shuffle=kind == "made of an array", random_state=0 if "array" in kind else None)
    assert cross_val_score(model, epochs, y, cv=folds, scoring="roc_auc", error_score="raise").min() > 0.7


def test_nested_parameters_change_copies_and_are_searched():
    x, y, _ = imagery(2)
    head, stages = nn.MLP([]), [nn.Butterworth(8, 12), nn.Variance(), nn.Standardize()]
    model = DecoderClassifier(stages, head, sfreq=100, optimizer="rprop", max_epochs=9)
    grid = [{"stages__0__low": [8], "head__dropout": [0.1]}, {"stages__0__low": [30], "stages__0__high": [40]}]
    search = GridSearchCV(model, grid, cv=2, error_score="raise").fit(x[:40], y[:40])
    assert search.best_params_ == {"stages__0__low": 8, "head__dropout": 0.1}
    assert search.best_estimator_.decoder_.head.dropout == search.best_estimator_.get_params()["head__dropout"] == 0.1
    assert (head.dropout, stages[0].low) == (0, 8)
    with pytest.raises(InputError, match="Did you mean dropout"):
        model.set_params(head__dropuot=0.1)


def test_nested_parameters_reach_the_recipes_own_parts():
    model = clone(DecoderClassifier().set_params(head__dropout=0.3, stages__2__branches__0__0__high=3))
    recipe = model._recipe()
    assert (recipe.head.settings, recipe.training.max_epochs) == ({"shrinkage": 0.75, "dropout": 0.3}, 10)
    assert model.stages[2].branches[0][0].high == 3
    recipe = DecoderClassifier(recipe="motor_imagery").set_params(optimizer_options__lr=0.5)._recipe()
    assert (recipe.training.options, recipe.training.align) == ({"lr": 0.5, "weight_decay": 0.5}, True)


@pytest.mark.slow
def test_alignment_and_the_target_persons_windows_undo_a_change_of_gain():
    x, y, groups = imagery(trials=60)
    source, calibration, test = groups < 2, slice(120, 160), slice(160, None)

    def fitted(align=None, **target):
        model = DecoderClassifier(recipe="motor_imagery", sfreq=100, max_epochs=3, align=align)
        return model.fit(x[source], y[source], subjects=groups[source], **target)

    assert fitted(align=False).score(x[test], y[test]) < 0.7
    tuned = fitted(align=False, X_target_labeled=x[calibration], y_target_labeled=y[calibration])
    assert tuned.score(x[test], y[test]) > 0.9
    primed = fitted(X_target_unlabeled=x[calibration])
    assert primed.score(x[test], y[test]) > 0.9
    np.testing.assert_allclose(primed.predict_proba(x[test]), fitted().predict_proba(x[120:])[40:], atol=1e-5)


def test_a_target_person_who_lacks_a_class_gets_everyones_decoder(caplog):
    x, y, groups = imagery()
    one_class = (groups == 2) & (y == 0)

    def predicted(pool):
        stages = [nn.BandPower([[8, 12]]), nn.Standardize()]
        model = DecoderClassifier(stages, nn.Discriminant(), sfreq=100, max_epochs=2, pool=pool)
        target = {"X_target_labeled": x[one_class], "y_target_labeled": y[one_class]}
        return model.fit(x[:80], y[:80], subjects=groups[:80], **target).predict_proba(x[80:])

    np.testing.assert_array_equal(predicted(pool=True), predicted(pool=False))
    assert caplog.text.count("not tuned") == 1


def test_a_released_pickle_still_predicts_and_is_fitted_again():
    folder = ROOT / "tests/fixtures/format-2/estimator"
    model = pickle.loads((folder / "classifier.pkl").read_bytes())
    expected = np.loadtxt(folder / "probabilities.csv", delimiter=",")
    x = 10 * np.random.default_rng(0).standard_normal((60, 3, 80))  # The windows that it was fitted on.
    x[1::2, 0, 30:45] += 8
    np.testing.assert_allclose(model.predict_proba(x), expected, atol=1e-4)
    again = clone(model).fit(x, ["a", "b"] * 30)
    np.testing.assert_allclose(again.predict_proba(x), expected, atol=1e-3)


def test_aligned_predictions_are_the_clients():
    x, y, _ = imagery()
    stages = [nn.BandPower([[8, 12]]), nn.Standardize()]
    model = DecoderClassifier(stages, nn.Discriminant(), sfreq=100, max_epochs=1, align=True).fit(x[:80], y[:80])
    client = TorchModel(model.decoder_)
    np.testing.assert_allclose(model.predict_proba(x[80:]), client.outputs(Session(client).align(x[80:])), atol=1e-4)


def test_a_regressor_finds_a_planted_number_in_its_unit():
    rng = np.random.default_rng(0)
    y = rng.uniform(20, 80, 160)
    x = rng.standard_normal((160, 2, 200)) * np.exp(y / 30)[:, None, None]
    model = DecoderRegressor([nn.Variance()], nn.Discriminant(), sfreq=100, max_epochs=2)
    assert is_regressor(model)
    assert cross_val_score(model, x, y, cv=2, scoring="neg_mean_absolute_error").min() > -2
    assert pickle.loads(pickle.dumps(model.fit(x, y))).score(x, y) > 0.98
    with pytest.raises(InputError, match="labels that are numbers"):
        model.fit(x, ["a", "b"] * 80)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "handed"),
    [
        ("train", set()),
        ("train_and_target_unlabeled_50p", {"X_target_unlabeled"}),
        ("train_and_target_labeled_50p", {"X_target_labeled", "y_target_labeled"}),
    ],
)
def test_moabb_hands_it_the_subjects_and_the_target_person(tmp_path, monkeypatch, mode, handed):
    from moabb.evaluations import CrossSubjectEvaluation
    from moabb.paradigms import LeftRightImagery

    calls, fit = [], DecoderEstimator.fit
    noting = functools.wraps(fit)(lambda self, X, y, **given: calls.append(set(given)) or fit(self, X, y, **given))
    monkeypatch.setattr(DecoderEstimator, "fit", noting)
    dataset = planted_dataset(n_subjects=3, n_sessions=1, n_events=40)
    model = DecoderClassifier(recipe="motor_imagery", max_epochs=2).set_params(stages__2__components=2)
    evaluation = CrossSubjectEvaluation(
        LeftRightImagery(), [dataset], hdf5_path=str(tmp_path), return_epochs=True, cs_mode=mode
    )
    scores = evaluation.process({"eegdl": make_pipeline(model)})["score"]
    assert calls == [{"subjects", *handed}] * 3
    assert scores.min() > 0.9
