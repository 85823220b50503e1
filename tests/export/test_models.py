"""Every shipped model and baseline, and every stage, gives torch's probabilities in ONNX Runtime."""

import copy
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, NuSVC

from benchmarks.experiments import experiment_of
from eegdl import InputError, nn
from eegdl.baselines.baseline import Baseline
from eegdl.client import Bundle
from eegdl.config.shipped import config_names
from eegdl.evaluation.model_selection import fit_model
from eegdl.export import fourier
from eegdl.export.bundle import write_bundle
from eegdl.export.tracing import _logarithm
from eegdl.nn.examples import Examples
from eegdl.nn.pipeline import Pipeline
from eegdl.training.observer import Observer
from tests.helpers import KEPT_BUNDLE, ROOT, eeg_like

TINY = "data.simulate.subjects=1", "data.simulate.text=HI", "data.simulate.repetitions=6", "trainer.max_epochs=3"
SETS_OF_BASELINES = "all", "features", "flicker", "regression", "none"
# A twin has no model of its own: it is a pretrained decoder with other weights.
SINGLE_BASELINES = [name for name in config_names("baselines") if name not in (*SETS_OF_BASELINES, "twin")]
FLICKERS = "experiment=ssvep", "data.simulate={subjects:1,trials:4}", "trainer.max_epochs=3"
VALUES = "task=regression", "experiment=motor_imagery", "data/simulate=workload", "data.simulate.subjects=1"
DATA_FOR = {"flicker": FLICKERS, "fbcca": FLICKERS, "riemann": FLICKERS, "ridge": VALUES, "svr": VALUES}
# These networks are large, so they get one layer, and start at random.
DATA_FOR |= {
    name: (*TINY, "model.head.weights=null", f"+model.head.options.{depth}=1")
    for name, depth in {"labram": "num_layers", "cbramod": "n_layer", "biot": "num_layers"}.items()
}
SIGNAL = nn.Signal(["Fz", "Cz", "Pz", "Oz"], 128, 160, -0.25, (0.0, 0.8))


OLDEST = Path(sys.prefix, "oldest")  # `make install` puts the oldest ONNX Runtime that is allowed there.


def on_the_oldest_runtime(code, *arguments):
    program = f"import sys, numpy as np, onnxruntime; assert onnxruntime.__version__ == '1.20.0'; {code}"
    subprocess.run([sys.executable, "-c", program, *arguments], env={**os.environ, "PYTHONPATH": OLDEST}, check=True)


WEB_RUNTIME = Path(sys.prefix, "js/node_modules")  # And onnxruntime-web there, if npm is installed.


def run_javascript(bundle):
    (bundle / "node_modules").unlink(missing_ok=True)
    (bundle / "node_modules").symlink_to(WEB_RUNTIME)
    return subprocess.run(["node", "example.mjs"], cwd=bundle, capture_output=True, text=True, check=False)


def exported(decoder, x, folder):
    write_bundle(decoder, folder / "bundle", x, "windows")
    probabilities = Bundle(folder / "bundle").outputs(x)
    if OLDEST.is_dir():  # With none of the client's settings, as a program in another language would load it.
        assert "onnxruntime>=1.20\n" in (folder / "bundle/requirements.txt").read_text()
        np.save(folder / "x.npy", x - x.mean(-1, keepdims=True))
        run = "onnxruntime.InferenceSession(sys.argv[1]).run(None, {'windows': np.load(sys.argv[2])})[0]"
        on_the_oldest_runtime(f"np.save(sys.argv[2], {run})", folder / "bundle/model.onnx", folder / "x.npy")
        np.testing.assert_allclose(np.load(folder / "x.npy"), probabilities, atol=1e-4 * max(1, probabilities.std()))
    if WEB_RUNTIME.is_dir():
        done = run_javascript(folder / "bundle")
        assert done.returncode == 0, done.stdout + done.stderr[-500:]
    return probabilities


@pytest.mark.slow
@pytest.mark.skipif(not WEB_RUNTIME.is_dir(), reason="`make install` has not installed onnxruntime-web")
def test_a_bundle_explains_itself_and_its_javascript_notices_a_wrong_input(tmp_path):
    decoder = nn.Decoder.load(KEPT_BUNDLE / "model.ckpt")
    write_bundle(decoder, tmp_path, eeg_like(2, *decoder.signal.shape).float().numpy(), "windows")
    metadata, example = (json.loads((tmp_path / f"{name}.json").read_text()) for name in ("metadata", "example"))
    assert metadata.pop("about").keys() == metadata.keys()
    assert metadata == Bundle(tmp_path).metadata
    with torch.no_grad():
        expected = decoder.eval()(torch.tensor(example["input"])).tolist()
    assert example["output"] == pytest.approx(expected, abs=1e-4)
    assert json.loads(run_javascript(tmp_path).stdout)["output"] == pytest.approx(expected, abs=1e-4)
    (tmp_path / "example.json").write_text(json.dumps({**example, "input": example["input"][::-1]}))
    assert run_javascript(tmp_path).returncode == 1


@pytest.mark.slow
@pytest.mark.skipif(not OLDEST.is_dir(), reason="`make install` has not installed the oldest ONNX Runtime")
def test_the_client_runs_a_float64_transpose_and_product_on_the_oldest_runtime(tmp_path, monkeypatch):
    monkeypatch.setattr("eegdl.export.onnx_model._transposes_as_sums", lambda graph: None)  # As earlier bundles are.
    decoder = nn.Decoder.load(ROOT / "tests/fixtures/format-1/xdawn_bank.ckpt")
    write_bundle(decoder, tmp_path / "bundle", eeg_like(2, *decoder.signal.shape).float().numpy(), "windows")
    with pytest.raises(subprocess.CalledProcessError):
        on_the_oldest_runtime("onnxruntime.InferenceSession(sys.argv[1])", tmp_path / "bundle/model.onnx")
    on_the_oldest_runtime("from eegdl.client import Bundle; Bundle(sys.argv[1])", tmp_path / "bundle")


@pytest.mark.slow
@pytest.mark.parametrize(
    "choice",
    [f"model={name} baselines=none" for name in config_names("model")]
    + [f"baselines={name}" for name in SINGLE_BASELINES],
)
@pytest.mark.exhaustive
def test_a_shipped_model_gives_the_probabilities_that_were_scored(choice, tmp_path):
    # Each band is the same steps again, and only adds time.
    bands = ["model.bands=[[8,13]]"] * ("plv" in choice or "power" in choice)
    bands += ["model.connectivity.bands=[[10,30]]", "model.connectivity.n_surrogates=50"] * ("=graphs" in choice)
    data = DATA_FOR.get(choice.split()[0].partition("=")[2], TINY)
    experiment = experiment_of(*data, *choice.split(), *bands, "align=false")
    (name, model), fold = list(experiment.models.items())[-1], experiment.folds[0]
    (fitted,) = fit_model(name, model, experiment.cache, [fold], experiment.recipe.training, 0, Observer(), {})
    fitted.decoder().save(tmp_path / "model.ckpt")
    expected = fitted.predict(fold.test)
    assert np.ptp(expected[:, -1]) > 1e-3
    got = exported(nn.Decoder.load(tmp_path), experiment.windows.x[fold.test], tmp_path)
    np.testing.assert_allclose(got, expected, atol=1e-4 * max(1, expected.std()))  # A regression's values have a unit.


CHAINS = {
    "signals": [
        nn.Rereference(),
        nn.Notch(25),
        nn.Butterworth(1, 40, 2, learnable=True),
        nn.FIR(high=30, learnable=True),
        nn.Tikhonov(0.5, learnable=True),
        nn.WaveletDenoise("db2", 2, threshold=1, learnable=True),
        nn.Morlet([6, 20], 3, learnable=True),
        nn.Variance(),
    ],
    "spectra": [nn.FilterBank([(4, 8), (8, 30)], 2), nn.Spectrum(4, 30, 0.5, log=False)],
    "graphs": [
        nn.BandConnectivity([(8, 30)], ["envelope_correlation", "coherence", "pli", "wpli"]),
        nn.Threshold(0.1, learnable=True),
        nn.GraphMeasures(["path_length", "efficiency", "small_worldness", "degree", "clustering"]),
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CHAINS)
@pytest.mark.exhaustive
def test_stages_that_no_shipped_model_has_export_too(name, tmp_path):
    torch.manual_seed(0)
    stages = [*copy.deepcopy(CHAINS[name]), nn.Standardize(clip=3)]
    decoder, x = nn.Decoder(SIGNAL, ["a", "b", "c"], stages, nn.MLP([5])).eval(), eeg_like(9, *SIGNAL.shape).float()
    strata = torch.arange(9) % 3
    decoder.pipeline.fit(Examples.of(decoder.pipeline.prepare(x), strata), strata)
    x[0], x[1, 2] = 5.0, 0.0
    with torch.no_grad():
        for parameter in decoder.parameters():
            parameter.add_(0.05 * torch.randn_like(parameter))
        np.testing.assert_allclose(exported(decoder, x.numpy(), tmp_path), decoder(x), atol=1e-4)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_long_thinned_window_exports(tmp_path):
    signal = nn.Signal(["a", "b", "c"], 128, 8000, -1.0, (0.0, 60.0))
    stages = [nn.Notch(50), nn.BandConnectivity([(4, 8)], ["plv", "envelope_correlation"]), nn.Edges()]
    decoder, x = nn.Decoder(signal, ["a", "b"], stages, nn.MLP([])).eval(), eeg_like(3, *signal.shape).float()
    with torch.no_grad():
        decoder.head.layers[0].weight.mul_(10)
        np.testing.assert_allclose(exported(decoder, x.numpy(), tmp_path), decoder(x), atol=1e-4)


@pytest.mark.parametrize("length", [7, 512, 1009, 2 * 601, 1500])
def test_transforms_in_real_arithmetic_are_numpys(length):
    x = eeg_like(2, length)
    spectrum = fourier.rfft(x)
    np.testing.assert_allclose(spectrum.real + 1j * spectrum.imag, np.fft.rfft(x), atol=1e-7)
    np.testing.assert_allclose(fourier.irfft(spectrum, length), x, atol=1e-9)
    back = fourier.ifft(fourier.fft(x, length + 3), norm="ortho")
    np.testing.assert_allclose(back.real[:, :length], x * np.sqrt(length + 3), atol=1e-7)


def test_the_logarithm_by_products_is_that_of_the_eigenvalues():
    vectors, values = torch.linalg.qr(eeg_like(8, 8))[0], torch.logspace(-3, 3, 8, dtype=torch.float64)
    got = _logarithm(vectors * values @ vectors.T, 1e-7)
    np.testing.assert_allclose(got, vectors * values.log() @ vectors.T, atol=2e-6)


def fitted_on_noise(estimator, n_classes):
    pipeline, y = Pipeline(SIGNAL, [nn.Variance()]), np.arange(60) % n_classes
    features = pipeline(eeg_like(60, *SIGNAL.shape).float()).numpy()
    return Baseline(pipeline, estimator).fit(features, y, True, 0), pipeline, features


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize(
    "estimator", [SVC(), NuSVC(kernel="linear"), make_pipeline(StandardScaler(), LogisticRegression())], ids=str
)
def test_a_stored_baseline_is_scikit_learns(estimator, n_classes):
    classifier, pipeline, features = fitted_on_noise(estimator, n_classes)
    decoder, x = classifier.behind(pipeline, tuple("abcd"[:n_classes]), features), eeg_like(9, 4, 160, seed=1).float()
    np.testing.assert_allclose(decoder(x), classifier.predict(pipeline(x).numpy()), atol=1e-5)


def test_an_estimator_with_no_stored_form_says_so():
    classifier, pipeline, features = fitted_on_noise(RandomForestClassifier(3), 2)
    with pytest.raises(NotImplementedError, match="RandomForestClassifier"):
        classifier.behind(pipeline, ("a", "b"), features)


class Branching(nn.Stage):
    def transform(self, x):
        return x if x.sum() > 0 else -x


class TwoFaced(nn.Stage):
    def transform(self, x):
        return -x if torch.compiler.is_exporting() else x


@pytest.mark.parametrize(("stage", "message"), [(Branching, "cannot be exported"), (TwoFaced, "differ from torch's")])
def test_a_failed_export_leaves_nothing(stage, message, tmp_path):
    decoder = nn.Decoder(SIGNAL, ["a", "b"], [stage(), nn.ZScore()], nn.MLP([]))
    with pytest.raises(InputError, match=message):
        exported(decoder, eeg_like(3, *SIGNAL.shape).float().numpy(), tmp_path)
    assert not list(tmp_path.iterdir())
