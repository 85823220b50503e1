"""The quick forms give scikit-learn's numbers, and the small ones say that they stand for another."""

import numpy as np
import pytest
from pyriemann.estimation import Covariances, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC, SVR, LinearSVC, NuSVC

import eegdl
from eegdl.baselines.quick_forms import quick_form

LDA = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")


def items(count, n_features, n_classes, seed=0):
    rng = np.random.default_rng(seed)
    y = np.minimum(np.arange(count) % (n_classes + 1), n_classes - 1)
    x = rng.standard_normal((count, n_features)) + rng.standard_normal((count, 1)) + 0.4 * y[:, None]
    x[:, 1:2] = 7
    return x * np.logspace(-1, 1, n_features), y


@pytest.mark.parametrize("shape", [(90, 1, 2), (90, 12, 2), (30, 200, 2), (120, 30, 4), (5, 3, 3)], ids=str)
@pytest.mark.filterwarnings("ignore:Only one sample")
def test_the_lda_is_scikit_learns(shape):
    (x, y), (new, _) = items(*shape), items(*shape, seed=1)
    quick = quick_form(LDA, *shape[1:]).fit(x, y)
    assert type(quick) is not type(LDA)
    np.testing.assert_allclose(quick.predict_proba(new), clone(LDA).fit(x, y).predict_proba(new), atol=1e-8)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("machine", [SVC(), SVC(C=5, gamma=0.002), NuSVC(gamma="auto", nu=0.3), SVR()], ids=str)
def test_a_kernel_machine_is_scikit_learns_at_each_fit(machine, n_classes):
    (x, y), (new, _) = items(120, 9, n_classes), items(20, 9, n_classes, seed=1)
    quick = quick_form(machine, 9, n_classes).fit(3 * x[:50], y[:50]).fit(x, y)
    method = "predict" if isinstance(machine, SVR) else "decision_function"
    assert quick.kernel != "rbf"
    np.testing.assert_allclose(getattr(quick, method)(new), getattr(clone(machine).fit(x, y), method)(new), atol=2e-3)


def test_too_many_features_get_a_ridge_classifier(caplog):
    (x, y), (new, labels) = items(60, 20_000, 2), items(300, 20_000, 2, seed=1)
    x[:, ::2] += y[:, None]
    new[:, ::2] += labels[:, None]
    assert quick_form(LDA, 20_000, 2).fit(x, y).score(new, labels) > 0.9
    assert "ridge classifier stands for it" in caplog.text


@pytest.mark.parametrize(("n_classes", "filters"), [(8, 4), (12, 2), (40, 1)])
def test_many_classes_get_fewer_filters(n_classes, filters, caplog):
    assert quick_form(make_pipeline(XdawnCovariances(4)), 100, n_classes)[0].nfilter == filters
    assert ("filter(s) for each" in caplog.text) == (filters < 4)


@pytest.mark.slow
def test_a_kernel_machine_is_fitted_on_a_sample_of_a_large_set(no_figures):
    recipe = eegdl.recipe("p300", "model=mlp", "trainer.max_epochs=1", "relevance=0", "split=holdout")
    windows = eegdl.load_windows(None, recipe, simulate={"subjects": 4, "text": "ABCDEFGHIJKL"}, channels=["Pz"])
    results = eegdl.cross_validate(recipe, windows, baselines=["svm_rbf", "lda"], progress=False)
    fitted_on = {name: results.model(name).metadata["fitted_on"]["windows"] for name in ("svm_rbf", "lda")}
    assert fitted_on["svm_rbf"] == pytest.approx(5000, abs=2)
    assert fitted_on["lda"] > 0.98 * len(windows)  # Those that overlap a validation window are dropped.
    assert sum("even sample of 5,000" in note for note in results.metrics["notes"]) == 1
    assert results.scores.loc["svm_rbf", "auc"] > results.scores.loc["lda", "auc"] - 0.08


@pytest.mark.parametrize(("cost", "weights"), [(0.001, None), (0.001, "balanced"), (0.01, {0: 3, 1: 1}), (100, None)])
@pytest.mark.parametrize("shape", [(900, 100), (150, 600)], ids=str)
def test_the_linear_machine_is_scikit_learns(shape, cost, weights):
    (x, y), (new, _) = items(*shape, 2), items(*shape, 2, seed=1)
    machine = LinearSVC(C=cost, class_weight=weights, random_state=0)
    quick = quick_form(machine, shape[1], 2).fit(x, y)
    took_newtons_steps = not hasattr(quick, "n_iter_")
    assert took_newtons_steps or cost > 0.001
    exact = clone(machine).set_params(tol=1e-10, dual=False) if took_newtons_steps else machine
    np.testing.assert_allclose(quick.decision_function(new), exact.fit(x, y).decision_function(new), atol=5e-3)


@pytest.mark.parametrize(("count", "n_channels"), [(20, 3), (600, 12), (150, 30)])
def test_the_tangent_space_is_at_pyriemanns_mean(count, n_channels):
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 1, (count, n_channels, 1)) * rng.standard_normal((count, n_channels, 40))
    steps = make_pipeline(Covariances("oas"), TangentSpace())
    quick = quick_form(steps, x[0].size, 2)
    assert quick[1].metric != "riemann"
    np.testing.assert_allclose(quick.fit_transform(x), clone(steps).fit_transform(x), atol=1e-4)
