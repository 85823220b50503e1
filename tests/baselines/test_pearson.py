import numpy as np
import scipy.stats
from sklearn.utils.estimator_checks import parametrize_with_checks

from eegdl.baselines import PearsonClassifier


@parametrize_with_checks([PearsonClassifier()])
def test_scikit_learn_accepts_it(estimator, check):
    check(estimator)


def test_features_are_weighted_by_their_correlation_with_the_label():
    rng = np.random.default_rng(0)
    y = (rng.random(200) < 0.2).astype(int)
    x = (rng.standard_normal((200, 3)) + np.outer(y, [2, -1, 0])) * [1, 50, 1e-3]
    model = PearsonClassifier().fit(np.column_stack([x, np.full(200, 0.1)]), y)
    r = [scipy.stats.pearsonr(column, y).statistic for column in x.T]
    np.testing.assert_allclose(model.correlations_, [[*r, 0]])
    score = scipy.stats.zscore(x) @ r
    expected = score - (score[y == 0].mean() + score[y == 1].mean()) / 2
    np.testing.assert_allclose(model.decision_function(np.column_stack([x, np.ones(200)])), expected)
