import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from eegdl import InputError
from eegdl.baselines import SeparabilitySelector

CRITERIA = ["j5", "nda", "nwfe"]


def square(v):
    return np.outer(v, v)


def scatter(z, y, criterion, alpha):
    """The two matrices, item by item from their definitions."""
    n, classes = len(z), np.unique(y)
    within, between = np.zeros((2, z.shape[1], z.shape[1]))

    def others(a, label):
        rows = [b for b in range(n) if y[b] == label and b != a]
        distances = np.linalg.norm(z[rows] - z[a], axis=1)
        return z[rows][np.argsort(distances)], np.sort(distances)

    for i in classes:
        own, prior, k = np.flatnonzero(y == i), np.mean(y == i), round(n**0.5)
        if criterion != "nwfe":
            within += prior * sum(square(z[a] - z[own].mean(0)) for a in own) / len(own)
        if criterion == "j5":
            between += prior * square(z[own].mean(0) - z.mean(0))
        for j in classes:
            if criterion == "nda" and j != i:
                for a in own:
                    reach = np.array([others(a, i)[1][k - 1], others(a, j)[1][k - 1]]) ** alpha
                    between += prior * reach.min() / reach.sum() * square(z[a] - others(a, j)[0][:k].mean(0))
            if criterion == "nwfe":
                offsets = [z[a] - np.average(others(a, j)[0], 0, 1 / others(a, j)[1]) for a in own]
                weights = 1 / np.linalg.norm(offsets, axis=1)
                term = prior * sum(
                    w / weights.sum() / len(own) * square(v) for w, v in zip(weights, offsets, strict=True)
                )
                within, between = within + term * (j == i), between + term * (j != i)
    return (within + np.diag(np.diag(within))) / 2 if criterion == "nwfe" else within, between


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(("sizes", "width", "alpha", "ridge"), [((16, 30), 60, 1, 1e-6), ((9, 12, 10), 14, 2, 0.5)])
def test_the_selection_is_that_of_the_formulas(criterion, sizes, width, alpha, ridge):
    rng, y = np.random.default_rng(0), np.repeat(range(len(sizes)), sizes)
    x = (rng.normal(size=(len(y), width)) + 0.3 * rng.normal(size=(len(sizes), width))[y]) * rng.uniform(1, 99, width)
    within, between = scatter((x - x.mean(0)) / x.std(0), y, criterion, alpha)
    within, chosen = within + ridge * np.eye(width), []

    def value(columns):
        return np.trace(np.linalg.solve(within[np.ix_(columns, columns)], between[np.ix_(columns, columns)]))

    for _ in range(10):
        chosen.append(max(set(range(width)) - set(chosen), key=lambda k: value([*chosen, k])))
    selector = SeparabilitySelector(criterion, 10, alpha, ridge).fit(x, y)
    assert selector.order_.tolist() == chosen
    assert selector.scores_[-1] == pytest.approx(value(chosen))
    np.testing.assert_array_equal(selector.transform(x), x[:, sorted(chosen)])


@pytest.mark.parametrize("criterion", CRITERIA)
def test_more_features_than_people_with_copies_and_constants(criterion):
    y = np.arange(12) % 2
    x = np.random.default_rng(1).normal(size=(12, 100))
    x[:, 7] += 20 * y
    x[:, :5], x[:, 8], x[3] = 2.5, x[:, 9], x[1]
    x[3, :5] = 2.5
    selector = SeparabilitySelector(criterion, 30).fit(x, y)
    assert selector.order_[0] == 7
    assert len(set(selector.order_) - set(range(5))) == 30
    assert np.isfinite(selector.scores_).all()


@pytest.mark.parametrize(
    ("x", "y", "message"), [(np.eye(4), [0] * 4, "more than one class"), (np.ones((4, 3)), [0, 0, 1, 1], "constant")]
)
def test_bad_input_is_refused(x, y, message):
    with pytest.raises(InputError, match=message):
        SeparabilitySelector().fit(x, y)


@parametrize_with_checks([SeparabilitySelector(criterion, 2) for criterion in CRITERIA])
def test_scikit_learns_checks(estimator, check):
    check(estimator)
