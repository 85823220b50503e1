"""On simulated noise, with trained models, intervals and p-values err no more often than they say."""

import pytest
import scipy.stats

from benchmarks.error_rates import MODELS, misses, permutation_ps, results
from benchmarks.studies import STUDIES
from eegdl.tasks.classification_scores import METRICS

pytestmark = pytest.mark.slow

LDA = {"lda": MODELS["lda"]}


def assert_rare(events, chance):
    """No more of them than a true rate of `chance` would give 199 times in 200."""
    assert events.sum() <= scipy.stats.binom.ppf(0.995, len(events), chance)


@pytest.mark.parametrize(
    ("study", "draws", "models"),
    [
        ("windows, 6 runs", 60, MODELS),
        ("46 people, 50 hold-outs", 60, LDA),
        ("8 people, 4 folds", 60, MODELS),
        ("5 seizures", 60, MODELS),
    ],
)
@pytest.mark.exhaustive
def test_intervals_cover_the_truth_and_alarms_are_not_significant(study, draws, models):
    for _, rows in results(STUDIES[study], draws, models=models).groupby("model"):
        assert len(rows) == draws
        assert_rare(misses(rows, "auc", truth=0.5), 0.05)
        for metric in METRICS:
            assert_rare(misses(rows, metric), 0.05)
        assert (rows["auc_high"] - rows["auc_low"]).mean() < 2 * 2 * 1.96 * rows["auc"].std()
        if "seizures" in study:
            assert_rare(rows["alarm_p"] <= 0.05, 0.05)


@pytest.mark.parametrize("study", ["windows, across 3 people", "20 people, 5 folds", "5 seizures"])
def test_the_permutation_test_keeps_its_level(study):
    values = permutation_ps(STUDIES[study], draws=25, n_permutations=3)
    assert_rare(values <= 0.25, 0.25)
    assert values.mean() == pytest.approx(5 / 8, abs=0.17)  # Three standard errors of a uniform rank.


def test_a_speller_is_never_sure_on_noise_and_with_an_effect_is_about_as_right_as_it_says():
    noise = results(STUDIES["4 letters"], 20)
    assert noise["sure"].sum() == 0
    assert noise["right"].sum() <= scipy.stats.binom.ppf(0.995, noise["letters"].sum(), 1 / 36)
    effect = results(STUDIES["4 letters"], 30, planted=True).sum(numeric_only=True)
    assert effect["sure"] > 0
    assert effect["sure_but_wrong"] <= scipy.stats.binom.ppf(0.995, effect["sure"], 0.01)
    assert 0 <= (effect["right"] - effect["expected_right"]) / effect["letters"] < 0.25
