"""Spelling with no labels, on simulated signal with a planted response, and on a real speller."""

import itertools

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.stats

from eegdl import InputError
from eegdl.cli import main
from eegdl.client import learner as learner_module
from eegdl.client.chunks import Chunk, Header
from eegdl.client.flashes import COLUMNS, ROWS
from eegdl.client.learner import Learner
from eegdl.client.readings import Contrasts, Readings
from eegdl.client.stream_decoder import StreamDecoder
from eegdl.commands.spell import spelled
from eegdl.data.playback import chunks_of, header_of
from eegdl.datasets.simulators import simulate_speller
from tests.helpers import KEPT_BUNDLE, SPELLING_OPTIONS, as_recording


def speller_raw(text="BRAIN", amplitude=14, repetitions=8, seed=0):
    """One recording, with 5 s between its letters."""
    runs = [recording.raw() for recording in simulate_speller(1, text, repetitions, amplitude, seed)]
    x = np.hstack([run.get_data() - run.get_data().mean(1, keepdims=True) for run in runs])
    raw = mne.io.RawArray(x, runs[0].info, verbose="error")
    for start, run in zip(np.cumsum([0, *(run.n_times / 256 for run in runs)]), runs, strict=False):
        raw.annotations.append(start + run.annotations.onset, 0, list(run.annotations.description))
    return raw


def text_of(raw, **options):
    return "".join(spelled([as_recording(raw)], Learner(confidence=1, **options))["symbol"])


def events_of(raw, learner, seconds=1.0):
    header = Chunk(header=header_of("raw", raw.ch_names, raw.info["sfreq"]))
    return list(StreamDecoder(learner).decode([header, *chunks_of(raw, raw.ch_names, 100.0, seconds)]))


def test_the_posteriors_are_those_of_the_gaussian_model_summed_over_every_reading():
    rng = np.random.default_rng(0)
    lit = np.tile(np.eye(3, dtype=bool), (4, 1))
    features, means, variances = rng.normal(size=(3, 12, 2)), np.array([0.0, 0.7]), np.array([0.5, 0.2])
    likelihoods = np.empty((3, 3, 3))
    for reading in itertools.product(range(3), repeat=3):
        u = np.concatenate([lit[:, symbol] - 1 / 3 for symbol in reading])
        likelihoods[reading] = np.prod(
            [
                scipy.stats.multivariate_normal(mean * u, np.eye(36) + variance * np.outer(u, u)).pdf(x.ravel())
                for x, mean, variance in zip(features.transpose(2, 0, 1), means, variances, strict=True)
            ]
        )
    joint = likelihoods**0.8 / (likelihoods**0.8).sum()
    trials = [Contrasts.of(lit, x) for x in features]
    expected = [joint.sum((1, 2)), joint.sum((0, 2)), joint.sum((0, 1))]
    np.testing.assert_allclose(Readings(trials, means, variances, 0.8).posteriors(), expected)
    following = Readings(trials[:2], means, variances, 0.8).posterior_of_next(trials[2], np.zeros(3))
    np.testing.assert_allclose(following, expected[2])


def test_it_spells_whatever_the_sign_the_unit_the_rate_and_a_dead_channel():
    raw = speller_raw()
    assert text_of(raw) == "BRAIN"
    raw.apply_function(lambda x: -1e3 * x + 0.06).apply_function(lambda x: 0 * x, picks="Cz").resample(100)
    assert text_of(raw) == "BRAIN"


def test_later_letters_put_earlier_ones_right():
    people = [as_recording(speller_raw("THE_QUICK_FOX", 8, seed=seed)) for seed in range(4)]
    letters = pd.concat(spelled([person], Learner(confidence=1)) for person in people)
    wrong = {column: (letters[column] != list(4 * "THE_QUICK_FOX")).sum() for column in ("typed", "symbol")}
    assert wrong["symbol"] < 0.7 * wrong["typed"]


def test_with_no_response_it_is_never_sure():
    for seed in range(3):
        events = events_of(speller_raw("ABCD", 0, seed=seed), Learner())
        assert [event["sure"] for event in events if event["type"] == "choice"] == [False] * 4


def test_it_stops_sooner_as_it_learns_and_the_size_of_chunks_changes_nothing():
    raw = speller_raw("SPELLER", 20, 10)
    events = events_of(raw, Learner())
    choices = [event for event in events if event["type"] == "choice"]
    assert "".join(choice["symbol"] for choice in choices) == events[-1]["text"] == "SPELLER"
    assert np.mean([choice["flashes"] for choice in choices[-3:]]) < choices[0]["flashes"] * 0.75
    assert events_of(raw, Learner(), 0.04) == events


def test_old_letters_become_final(monkeypatch):
    monkeypatch.setattr(learner_module, "MEMORY", 3)
    last = events_of(speller_raw("ABCDE", 20), Learner())[-1]
    assert (last["text"], [letter["trial"] for letter in last["letters"]]) == ("ABCDE", [3, 4, 5])


def test_stray_markers_and_cancelled_trials_give_no_letter():
    raw = speller_raw("ABC", 20)
    first_flashes = raw.annotations.onset[::96]
    raw.annotations.append([0.5, first_flashes[0] + 3, first_flashes[1] + 16.7], 0, ["go", "blink", "#cancel"])
    assert text_of(raw) == "AC"


def test_markers_may_have_the_type_that_mne_gives_brainvisions():
    raw = speller_raw("OK", 20)
    raw.annotations.rename({line: f"Stimulus/{line}" for line in (*COLUMNS, *ROWS)})
    assert text_of(raw) == "OK"


def test_codes_need_their_meaning_and_then_give_the_same():
    raw = speller_raw("OK", 20)
    raw.annotations.rename({line: str(code) for code, line in enumerate((*COLUMNS, *ROWS), 1)})
    with pytest.raises(InputError, match=r"do not list symbols.*--flashes"):
        text_of(raw)
    raw.annotations.append([0.1, 0.3, 0.5], 0, ["13", "14", "99"])  # No flashes, though the grid has their digits.
    codes = {str(code): line for code, line in enumerate((*COLUMNS, *ROWS), 1)}
    assert spelled([as_recording(raw)], Learner(flashes=codes))["onset"][0] == 2
    assert text_of(raw, flashes=codes) == "OK"


def test_only_the_eeg_of_a_stream_is_learned_from():
    labels = ("Timestamp", "AF3", "EEG T5-Ref", "FCz", "PO7", "Right AUX", "Cz", "Pz")
    header = Header("a", 128, labels, ("",) * 7 + ("g",), ("",) * 6 + ("EOG", ""))
    assert header.eeg() == [1, 2, 3, 4]
    assert Header("a", 128, ("E1", "E2", "Cz"), ("",) * 3, ("EEG",) * 3).eeg() == [0, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("model", [KEPT_BUNDLE, KEPT_BUNDLE / "model.ckpt"], ids=["bundle", "checkpoint"])
def test_a_model_is_a_head_start_and_one_that_is_wrong_is_outgrown(model, tmp_path):
    def letters(raw, *flags):
        raw.save(tmp_path / "a_raw.fif", overwrite=True)
        (tmp_path / "out.csv").unlink(missing_ok=True)
        assert main(["spell", f"{tmp_path}/a_raw.fif", "--out", f"{tmp_path}/out.csv", *flags]) == 0
        return pd.read_csv(tmp_path / "out.csv")

    raw = speller_raw("HI", 12, 5)
    alone, started = letters(raw), letters(raw, "--model", str(model))
    assert list(started) == ["trial", "onset", "symbol", "posterior"]
    assert started["onset"].tolist() == pytest.approx(raw.annotations.onset[::60], abs=1e-3)
    assert "".join(started["symbol"]) == "HI"
    assert started["posterior"].sum() > alone["posterior"].sum()
    reversed_raw = speller_raw("BRAINWAVE", 16).apply_function(lambda x: -x)
    assert "".join(letters(reversed_raw, "--model", str(model))["symbol"]) == "BRAINWAVE"


def test_a_file_with_no_flashes_is_refused(tmp_path, capsys):
    raw = speller_raw("A", repetitions=1)
    raw.annotations.rename(dict.fromkeys(raw.annotations.description, "target"))
    raw.save(tmp_path / "a_raw.fif")
    assert main(["spell", f"{tmp_path}/a_raw.fif", "--out", f"{tmp_path}/out.csv"]) == 2
    assert "Its markers: target (12×)" in capsys.readouterr().err


@pytest.mark.slow
def test_real_people_spell_with_no_labels(real_data, tmp_path):
    words = "spell", f"{real_data}/p300-spelling", "--flashes", "columns_rows", "--out", f"{tmp_path}/out.csv"
    assert main([*words, *SPELLING_OPTIONS, "--prior", "none"]) == 0
    assert (pd.read_csv(tmp_path / "out.csv")["symbol"] == list(3 * "LUKASWATER")).sum() >= 27
