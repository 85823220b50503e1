import numpy as np
import pytest

from eegdl.functional.calibration import as_logits, calibrate

RNG = np.random.default_rng(0)
Y = (RNG.random(20000) < 0.2).astype(int)
SCORES = RNG.standard_normal(20000) + 2 * Y


def test_it_finds_the_log_likelihood_ratio_of_two_gaussians():
    slope, offsets = calibrate(as_logits(SCORES), Y, 1 / np.bincount(Y)[Y])
    assert (slope, offsets[1] - offsets[0]) == pytest.approx((2, -2), abs=0.08)


def test_it_never_turns_the_ranking_over():
    assert calibrate(as_logits(-SCORES), Y, np.ones(len(Y)))[0] > 0
