from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.special

from benchmarks.studies import CLASSES, speller
from eegdl.client.decisions import Decider
from eegdl.client.stream_buffer import Cut
from eegdl.evaluation.evidence_weight import evidence_weight, weights_from_others
from eegdl.evaluation.spelling import choose, paradigm_of
from tests.helpers import StandInBundle


def true_ratios(is_target, rng, distance=1.0):
    """Of two Gaussians of variance 1 that lie `distance` apart."""
    return distance * (rng.standard_normal(len(is_target)) + distance * (is_target - 0.5))


@pytest.mark.parametrize("excess", [0.3, 1, 4])
def test_the_weight_undoes_what_a_model_is_too_sure_by(excess):
    is_target = np.arange(30_000) % 6 == 0
    ratios = excess * true_ratios(is_target, np.random.default_rng(0))
    assert evidence_weight(ratios, is_target) == pytest.approx(1 / excess, rel=0.06)


@pytest.mark.parametrize(("personal", "changed"), [(True, {"a1", "a2"}), (False, {"b0", "b1", "b2"})])
def test_no_label_of_a_recording_goes_into_its_own_weight(personal, changed):
    names = np.repeat(["a0", "a1", "a2", "b0", "b1", "b2"], 120)
    flashes = pd.DataFrame({"recording": names, "subject": [name[0] for name in names]})
    flashes["is_target"] = flashes.index % 6 == 0
    flashes["ratio"] = true_ratios(flashes["is_target"], np.random.default_rng(0))
    flipped = flashes.assign(is_target=flashes["is_target"] ^ (names == "a0"))
    assert set(names[weights_from_others(flashes, personal) != weights_from_others(flipped, personal)]) == changed


def test_a_model_that_is_four_times_too_sure_still_stops_rightly():
    rng = np.random.default_rng(0)
    table = speller(100, 15, rng)
    table["onset"] = 0.2 * table.groupby("recording").cumcount()
    p = scipy.special.expit(4 * true_ratios((table["label"] == "target").to_numpy(), rng))
    windows = SimpleNamespace(table=table, classes=CLASSES)
    predictions = table.assign(model="lda", repeat=0, p_target=p)
    choices = choose(predictions, windows, paradigm_of(windows), {"lda": 0.5}, personal=True)
    stops = choices.query("repetitions == 'until sure' and posterior >= 0.99")
    assert len(stops) > 50
    assert (stops["chosen"] == stops["target"]).mean() >= 0.96


def test_the_client_weighs_each_flash():
    bundle = StandInBundle(lambda x: np.array([0.1, 0.9]), evidence_weight=0.5)
    decider = Decider(bundle, ["A", "B"])
    *_, choice = *decider.decide(Cut(0, "A", np.zeros(1))), *decider.end_trial()
    assert choice["posterior"] == pytest.approx(3 / 4)  # Odds of 9 become odds of 3.
