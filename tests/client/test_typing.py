"""Deleting, pausing, resting and the prior over letters. The signal is simulated."""

import itertools
import sys

import numpy as np
import pandas as pd
import pytest
import wordfreq

from eegdl import InputError
from eegdl.cli import main
from eegdl.client.flashes import OWN_SYMBOLS, SYMBOLS
from eegdl.client.letter_prior import LetterPrior, prior_from
from eegdl.client.readings import Contrasts, Readings
from eegdl.client.transcript import Transcript
from eegdl.client.wording import Wording
from tests.client.spellers import Sitting, calibrated, chosen, of_type, unlabelled

DECIDERS = pytest.mark.parametrize("make", [calibrated, unlabelled])
GRID = tuple(SYMBOLS)
ENGLISH = LetterPrior()


def after(prior, word, symbols=GRID):
    return dict(zip(symbols, np.exp(prior.log_probabilities(word, symbols)), strict=True))


def own(tmp_path, text, encoding="utf-8"):
    (tmp_path / "own.txt").write_bytes(text.encode(encoding))
    return str(tmp_path / "own.txt")


@DECIDERS
@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ("HEX<Y", "HEY"),
        ("A<<OK?", "OK?"),
        ("HI~~~_U", "HI_U"),
        ("NO|~X<~|W", "NOW"),
        (["O", "X", "#delete", "K"], "OK"),
        (["O", "|", "X", "#resume", "K"], "OK"),
    ],
)
def test_commands_a_helpers_keys_and_rest_make_the_text(make, keys, text):
    decider = make(own_grid=True, text=Transcript(ENGLISH))
    events = Sitting(keys, "#letter 1", own_grid=True, repetitions=10).events(decider)
    assert str(decider.text) == text
    assert [event["reason"] for event in of_type(events, "no_choice")] == ["rest"] * keys.count("~")


def test_a_bundle_of_the_smaller_grid_spells_from_the_larger_ones_flashes():
    assert chosen(Sitting("OLD9", "#letter 1", own_grid=True).events(calibrated())) == "OLD9"


def test_spell_gives_the_letters_that_were_kept(tmp_path):
    Sitting(["H", "X", "<", "~", "I", "Q", "#delete", "!"], "#letter 1", True, 10).raw().save(tmp_path / "a_raw.fif")
    assert main(["spell", f"{tmp_path}/a_raw.fif", "--out", f"{tmp_path}/a.csv"]) == 0
    assert pd.read_csv(tmp_path / "a.csv")[["trial", "symbol"]].to_numpy().tolist() == [[1, "H"], [5, "I"], [7, "!"]]


def test_a_command_that_is_in_doubt_does_nothing_to_the_text():
    text = Transcript()
    symbols = ("A", "B", "<", "|")
    for posterior in ([1, 0, 0, 0], [0.1, 0.3, 0.4, 0.2], [0, 0, 0, 1], [0.1, 0.1, 0, 0.8]):
        text.select(symbols, np.array(posterior), 0.0)
    assert (str(text), text.is_paused) == ("AB", True)


def test_on_another_grid_the_characters_of_the_commands_are_typed():
    text = Transcript()
    for posterior in np.eye(4)[:3]:
        text.select(("A", "<", "|", ">"), posterior, 0.0)
    assert str(text) == "A<|"


def test_the_prior_follows_the_counts_of_a_text(tmp_path):
    prior = LetterPrior([own(tmp_path, "Tea, téa; TEN to.")])
    even = (1 - 0.95 * 3 / 4) / 36  # Three words start so, and one more is not known.
    assert after(prior, "te") == pytest.approx(
        {**dict.fromkeys(GRID, even), "A": even + 0.95 / 2, "N": even + 0.95 / 4}
    )
    assert after(prior, prior.after("", "Q")) == pytest.approx(dict.fromkeys(GRID, 1 / 36))


def test_a_languages_prior_is_that_of_wordfreq_and_leaves_every_symbol_a_chance():
    words = wordfreq.top_n_list("en", 30_000)
    shares = [sum(wordfreq.word_frequency(w, "en") for w in words if w.startswith(start)) for start in ("wat", "wa")]
    assert after(ENGLISH, "wa")["T"] == pytest.approx(0.95 * shares[0] / shares[1], abs=0.01)
    for word in ("", "q", "th", "don", "."):
        probabilities = after(ENGLISH, word, tuple(OWN_SYMBOLS))
        assert sum(probabilities.values()) == pytest.approx(1)
        assert min(probabilities.values()) > 0.999 * 0.05 / 42
        assert probabilities["<"] == pytest.approx(1 / 42)
    assert after(LetterPrior(["de"]), "sc")["H"] > 0.85 > after(ENGLISH, "sc")["H"]


def test_the_word_before_counts_in_a_text_and_in_english(tmp_path):
    prior = LetterPrior([own(tmp_path, "my leg\nmy leg\nmy leg\nan arm\nan arm\nan arm\n")])
    share = 0.7 * 3 / 4
    count = (1 - share) * 3 + share * 12
    assert after(prior, prior.after("my", "_"))["L"] == pytest.approx(0.95 * count / 13 + (1 - 0.95 * 12 / 13) / 36)
    thanked, alone = after(ENGLISH, ENGLISH.after("thank", "_")), after(ENGLISH, "")
    assert max(thanked, key=thanked.get) == "Y" != max(alone, key=alone.get)


def test_a_text_beside_a_language_makes_its_names_likely(tmp_path):
    both = LetterPrior(["en", own(tmp_path, "Ask Zbyszek.")])
    assert after(both, "zb")["Y"] > 0.9
    assert after(both, "q")["U"] > 0.8


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_text_reads_alike_as_editors_save_it(tmp_path, encoding):
    plain = after(LetterPrior([own(tmp_path, "Zoe's cafe\nzoo")]), "zo")
    assert after(LetterPrior([own(tmp_path, "Zoë’s café\r\nzoo\r\n", encoding)]), "zo") == plain


def test_the_prior_is_even_for_symbols_that_are_not_its_alphabet(capsys):
    for prior, symbols in ((ENGLISH, tuple("123456789")), (ENGLISH, tuple("ABCD")), (LetterPrior(["ru"]), GRID)):
        assert np.ptp(prior.log_probabilities("", symbols)) == 0
        prior.check_suits(symbols)
    assert capsys.readouterr().err.count("--prior has no effect") == 1


def test_without_wordfreq_the_default_is_no_prior_and_says_so(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "wordfreq", None)
    assert np.ptp(LetterPrior().log_probabilities("", GRID)) == 0
    assert "no prior over letters" in capsys.readouterr().err
    with pytest.raises(InputError, match="pip install wordfreq"):
        LetterPrior(["en"])


@pytest.mark.parametrize(
    ("sources", "words"),
    [(["klingon"], "is no file, and none of"), (["none", "en"], "Give it alone"), (["1 2 3"], "has no words")],
)
def test_a_bad_prior_is_refused(sources, words, tmp_path):
    with pytest.raises(InputError, match=words):
        prior_from([own(tmp_path, source) if " " in source else source for source in sources])


def test_the_learners_posteriors_are_bayes_rule_with_the_prior_of_whole_readings(monkeypatch):
    monkeypatch.setattr("eegdl.client.readings._BEAM", 27**3)
    monkeypatch.setattr("eegdl.client.readings._MOST_WEIGHED", 27**3)
    rng = np.random.default_rng(0)
    symbols = (*GRID[:26], "_")
    lit = np.eye(27, dtype=bool)
    features = rng.normal(size=(3, 27, 1))
    # With a response that is known, the trials' likelihoods are independent.
    trials = [Contrasts.of(lit, x) for x in features]
    readings = Readings(trials, np.ones(1), np.full(1, 1e-8), 1.0, Wording(ENGLISH, "t", [symbols] * 3, [True] * 3))
    joint = np.empty((27, 27, 27))
    for reading in itertools.product(range(27), repeat=3):
        words = itertools.accumulate((symbols[i] for i in reading), ENGLISH.after, initial="t")
        terms = zip(words, reading, features, strict=False)
        joint[reading] = np.exp(sum(ENGLISH.log_probabilities(word, symbols)[i] + x[i, 0] for word, i, x in terms))
    joint /= joint.sum()
    np.testing.assert_allclose(
        readings.posteriors(), [joint.sum((1, 2)), joint.sum((0, 2)), joint.sum((0, 1))], atol=1e-4
    )


def test_after_an_unsure_letter_the_prior_allows_for_its_rival():
    text = Transcript(ENGLISH)
    text.select(GRID, np.array([{"X": 0.55, "Q": 0.45}.get(symbol, 0) for symbol in GRID]), 0.0)
    expected = 0.55 * after(ENGLISH, "x")["U"] + 0.45 * after(ENGLISH, "q")["U"]
    assert (str(text), np.exp(text.log_prior(GRID)[GRID.index("U")])) == ("X", pytest.approx(expected))


@DECIDERS
def test_the_prior_saves_flashes_and_a_name_is_still_typed(make):
    sitting = Sitting("THANK_YOU_QXZVI", repetitions=10)
    flashes = {}
    for prior in (None, ENGLISH):
        events = sitting.events(decider := make(text=Transcript(prior)))
        assert str(decider.text) == "THANK_YOU_QXZVI"
        flashes[prior] = sum(event["flashes"] for event in of_type(events, "choice")[:10])
    assert flashes[ENGLISH] < 0.85 * flashes[None]


def test_a_live_client_reads_its_word_list_before_it_opens_a_stream(monkeypatch):
    steps = []

    def no_source(*_):
        steps.append("stream")
        raise InputError("There is no stream.")

    monkeypatch.setattr("eegdl.client.letter_prior.WordCounts.of_language", steps.append)
    monkeypatch.setattr("eegdl.client.command.Source", no_source)
    assert main(["stream", "--learn"]) == 2
    assert steps == ["en", "stream"]
