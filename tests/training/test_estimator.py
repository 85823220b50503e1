import mne
import numpy as np
import pytest
import torch
from hydra.utils import instantiate
from omegaconf import OmegaConf
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_score

from eegdl import InputError, nn
from eegdl.config.shipped import CONF
from eegdl.datasets.simulators import simulate_speller
from eegdl.export.onnx_model import metadata_of
from eegdl.nn.stage import settings_of
from eegdl.training import DecoderClassifier, fit_recordings
from tests.helpers import make_raw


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


def test_moabb_evaluates_it(tmp_path):
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import CrossSessionEvaluation
    from moabb.paradigms import LeftRightImagery

    class Planted(FakeDataset):
        def _generate_raw(self, *arguments, **options):
            raw = super()._generate_raw(*arguments, **options)
            for sample, _, code in mne.find_events(raw, verbose="error"):
                raw._data[code, sample : sample + 200] *= 3
            return raw

    dataset = Planted(["left_hand", "right_hand"], n_subjects=1, n_runs=1, n_events=30, seed=0)
    model = DecoderClassifier([nn.Variance(), nn.Standardize()], nn.MLP([]), optimizer="rprop")
    evaluation = CrossSessionEvaluation(LeftRightImagery(), [dataset], hdf5_path=str(tmp_path), return_epochs=True)
    scores = evaluation.process({"eegdl": model})["score"]
    assert (len(scores), scores.min() > 0.95) == (2, True)
