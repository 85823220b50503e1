"""Streams whose samples count upwards, so that a window shows where it was cut."""

import numpy as np
import pytest

from eegdl.client.decisions import Decider
from eegdl.client.evidence import Evidence, log_ratios, shows
from eegdl.client.layout import Layout
from eegdl.client.stream_buffer import Cut, Cutter
from eegdl.evaluation.spelling import bits_per_choice
from tests.helpers import StandInBundle

SFREQ, ORIGIN = 100.0, 5000.0


def make_cutter(step=None, trained_on=None, **options):
    return Cutter(Layout(("a",), SFREQ, -0.2, 120, (0.2, 0.2), step, trained_on), **options)


def play(cutter, index, marks=(), stamps=None, delay=0):
    """Push samples 7 at a time, and each marker `delay` samples after its own."""
    index, marks, cuts = np.asarray(index, dtype=float), list(marks), []
    stamps = ORIGIN + index / SFREQ if stamps is None else stamps
    for start in range(0, len(index), 7):
        while marks and marks[0] + delay <= index[start]:
            cutter.mark(ORIGIN + marks[0] / SFREQ, str(marks.pop(0)))
        cuts += cutter.push(index[start : start + 7, None], stamps[start : start + 7])
    return cuts + list(cutter.abandon())


@pytest.mark.parametrize("delay", [-50, 0, 2500])
def test_markers_may_come_early_or_late(delay):
    marks = range(100, 9000, 37)
    cuts = play(make_cutter(), range(12000), marks, delay=delay)
    np.testing.assert_array_equal([cut.x[0] for cut in cuts], [np.arange(i - 20, i + 100) for i in marks])


def test_a_marker_later_than_the_buffer_is_reported():
    assert [cut.problem for cut in play(make_cutter(), range(20000), [100], delay=15000)] == ["late"]


def test_jitter_and_a_fast_clock_are_no_gap_and_hardly_move_a_window():
    index, marks = np.arange(14000), np.arange(300, 13000, 101)
    jitter = np.random.default_rng(0).uniform(-0.03, 0.03, 2000).repeat(7)
    cuts = play(make_cutter(), index, marks, ORIGIN + index / SFREQ / 1.001 + jitter)
    assert np.abs([cut.x[0, 20] for cut in cuts] - 1.001 * marks).max() <= 1.6


@pytest.mark.parametrize("lost", [1, 300])
def test_a_gap_in_a_window_is_reported_and_one_in_its_margin_is_mirrored(lost):
    cuts = play(make_cutter(), np.r_[0:1000, 1000 + lost : 2000], [5, 910, 950, 1000, 1005 + lost, 1950])
    assert [cut.problem for cut in cuts] == [None, None, "gap", "gap", None, "gap"]
    np.testing.assert_array_equal(cuts[0].x[0], np.abs(np.arange(-15, 105)))
    np.testing.assert_array_equal(cuts[1].x[0], 999 - np.abs(np.arange(890, 1010) - 999))
    np.testing.assert_array_equal(cuts[4].x[0], 1000 + lost + np.abs(np.arange(-15, 105)))


def test_nan_is_reported():
    cutter, x = make_cutter(), np.ones((300, 1))
    x[150] = np.nan
    cutter.mark(1.0, "a")
    assert [cut.problem for cut in cutter.push(x, np.arange(300) / SFREQ)] == ["nan"]


def test_windows_slide_from_the_first_sample_and_again_after_a_restart():
    index = np.r_[0:500, 0:500]
    cuts = play(make_cutter(step=1.5), index, stamps=np.r_[ORIGIN + index[:500] / SFREQ, 7 + index[:500] / SFREQ])
    assert [cut.x[0, 20] for cut in cuts] == [0, 150, 300] * 2


def test_only_the_chosen_markers_start_a_window():
    assert [cut.marker for cut in play(make_cutter(markers=["0200"]), range(600), [100, 200, 300])] == ["200"]


@pytest.mark.parametrize(("only", "expected"), [(None, ["100"]), (["300"], ["300"])])
def test_a_model_of_some_markers_responses_gets_no_others_unless_it_is_told(only, expected):
    cutter = make_cutter(trained_on=["100"], markers=only)
    assert [cut.marker for cut in play(cutter, range(600), [100, 200, 300])] == expected


def test_a_clock_that_steps_back_ends_the_trial():
    bundle = StandInBundle(lambda x: np.array([1 - x[0], x[0]]))
    decider = Decider(bundle, ["A", "B"], confidence=1, pause=2)
    flashes = [(900, "A", 0.9), (901, "B", 0.1), (5, "A", 0.2), (6, "B", 0.8), (20, "A", 0.5)]
    events = [event for time, marker, p in flashes for event in decider.decide(Cut(time, marker, np.array([p])))]
    assert [event["symbol"] for event in events if event["type"] == "choice"] == ["A", "B"]


def test_the_posterior_is_bayes_rule():
    evidence, symbols = Evidence(list("ABCD")), list("ABCD")
    for marker, p in [("AB", 0.8), ("C,D", 0.2), ("A", 0.6)]:
        assert not evidence.is_sure(0.999)
        evidence.add(shows(marker, symbols), log_ratios(p, 0.5))
    assert evidence.best() == ("A", pytest.approx(4 * 1.5 / (4 * 1.5 + 4 + 0.25 + 0.25)))
    assert not shows("start", symbols).any()


def test_bits_per_choice():
    assert [bits_per_choice(p, 4) for p in (0.1, 0.25, 0.5, 1)] == pytest.approx([0, 0, 1 - np.log2(3) / 2, 2])
