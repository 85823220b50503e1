"""Continuous control: the rule, its scores, and a run from training to a stream. The signal is simulated."""

import json
import uuid
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.signal

import eegdl
from eegdl import InputError
from eegdl.cli import main
from eegdl.client import Bundle
from eegdl.client.chunks import Chunk
from eegdl.client.control import Control
from eegdl.client.decisions import Decider
from eegdl.client.inlets import load_lsl
from eegdl.client.outlets import publish
from eegdl.client.stream_decoder import StreamDecoder
from eegdl.data.playback import chunks_of, header_of
from eegdl.datasets.sessions import simulate_control
from eegdl.evaluation.control import subject_scores
from eegdl.nn import Signal
from tests.helpers import KEPT_BUNDLE, ROOT, make_raw, metrics_of

CLASSES = ("left", "rest", "right")
SURE = {"l": [1, 0, 0], ".": [0, 1, 0], "r": [0, 0, 1], "m": [0.55, 0.45, 0]}


def commands(windows, **settings):
    rule = Control(CLASSES, 0.25, "rest", **{"smoothing": 0, "dwell": 0, **settings})
    return "".join((rule.add(i / 4, SURE[key]) or ".")[0] if key != " " else key for i, key in enumerate(windows))


def test_the_smoothing_is_an_exponential_average_that_starts_from_rest():
    p = np.random.default_rng(0).dirichlet(np.ones(3), 40)
    rule = Control(CLASSES, 0.25, "rest", smoothing=0.8)
    smoothed = [(rule.add(i / 4, row), rule.smoothed)[1] for i, row in enumerate(p)]
    kept = np.exp(-0.25 / 0.8)
    expected, _ = scipy.signal.lfilter([1 - kept], [1, -kept], p, axis=0, zi=kept * np.array([[0, 1, 0]]))
    np.testing.assert_allclose(smoothed, expected)


def test_a_command_needs_its_dwell_time_outlasts_a_dip_and_ends_at_a_gap():
    assert commands(".ll.llll.rrr", dwell=0.5) == "......ll...r"
    assert commands("mlmm.m") == ".lll.."
    assert commands("lll lll", dwell=0.25) == ".ll .ll"


def test_the_scores_count_planted_hits_misses_and_false_activations():
    labels = "....llll....rrrr....llll...."
    said = "..r...ll.....l.r.l.........."
    table = pd.DataFrame([SURE[key] for key in said], columns=[f"p_{name}" for name in CLASSES])
    names = {"l": "left", "r": "right", ".": "rest"}
    table = table.assign(label=[names[key] for key in labels], onset=np.arange(28) / 4, threshold=0.6)
    windows = SimpleNamespace(signal=Signal(["C3"], 100.0, 250, -0.25, (0.0, 2.0)))
    rule = Control(CLASSES, 0.25, "rest", smoothing=0, dwell=0)
    scores = subject_scores(table.assign(subject="a", recording="a", repeat=0, fold=0), windows, rule).loc["a"]
    # The hit is two windows into its trial, which began between two windows' middles.
    expected = {"trials": 3, "hits": 1 / 3, "wrong": 1 / 3, "false_per_minute": 2 / 4 * 60, "delay": 0.625 + 1 + 0.25}
    assert scores[list(expected)].to_dict() == pytest.approx(expected)


def test_windows_slide_through_all_and_take_the_class_at_their_middle():
    raw = make_raw([(3, 2, "go"), (8, "go"), (15, 1, "#note")], seconds=20)
    table = eegdl.load_windows(raw, "imagery_control", step=1.0).table
    assert table["onset"].tolist() == list(range(19))
    assert table.loc[table["label"] == "go", "onset"].tolist() == [2, 3, 7, 8, 9, 10]
    with pytest.raises(InputError, match="No window is of the idle class rest"):
        eegdl.load_windows(make_raw([(0, 10, "T0"), (10, 10, "T1")]), "imagery_control")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["experiment=imagery_control", "control.threshold=60"], "threshold between 0 and 1"),
        (["experiment=imagery_control", "control.false_per_minute=-1"], "0 or more"),
        (["+control.dwell=1"], "data=self_paced"),
    ],
)
def test_bad_settings_are_refused(words, message, capsys):
    assert main(["train", *words]) == 2
    assert message in capsys.readouterr().err


def test_a_model_of_markers_gives_no_commands(capsys):
    assert main(["stream", str(KEPT_BUNDLE), "--dwell", "1"]) == 2
    assert "sliding windows" in capsys.readouterr().err


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """The default recipe on three simulated people, and a fourth person's recording."""
    folder = tmp_path_factory.mktemp("control")
    words = "experiment=imagery_control", "split=by_subject", "baselines=none", "logger=csv", f"output_dir={folder}/run"
    assert main(["train", *words]) == 0
    assert main(["export", f"{folder}/run", "--out", f"{folder}/bundle"]) == 0
    raw = simulate_control(1, 10, seed=1)[0].raw()
    raw.save(folder / "new_raw.fif", fmt="double")
    return SimpleNamespace(folder=folder, raw=raw, bundle=Bundle(folder / "bundle"))


def streamed(trained, raw, *more, **control):
    header = Chunk(header=header_of("new", raw.ch_names, raw.info["sfreq"]))
    decoder = StreamDecoder(Decider(trained.bundle, control=control))
    events = [
        event for chunk in [header, *chunks_of(raw, raw.ch_names, 0.0, 0.3), *more] for event in decoder.take(chunk)
    ]
    return [event for event in events if event["type"] == "control"]


@pytest.mark.slow
@pytest.mark.xdist_group("control")
def test_held_out_people_are_in_control_and_a_stream_gives_what_was_scored(trained):
    folder = trained.folder
    by_subject = pd.read_csv(folder / "run/control_scores.csv")
    assert (by_subject["hits"] > 0.7).all()
    assert (by_subject["chance"] < 0.4).all()
    assert metrics_of(folder / "run")["control"]["tangent"]["false_per_minute"]["value"] < 4

    assert main(["evaluate", f"{folder}/run", f"data.path={folder}/new_raw.fif", f"output_dir={folder}/new"]) == 0
    assert main(["predict", f"{folder}/bundle", f"{folder}/new_raw.fif", "--out", f"{folder}/new.csv"]) == 0
    predicted = pd.read_csv(folder / "new.csv")["command"].fillna("").tolist()
    events = streamed(trained, trained.raw)
    assert [event["command"] or "" for event in events] == predicted[: len(events)]
    assert len(events) >= len(predicted) - 2

    live = pd.DataFrame(events).query("command.notna() and command != command.shift()")
    cues = trained.raw.annotations
    delays = []
    for onset, hand in zip(cues.onset, cues.description, strict=True):
        first = live[(live["time"] + 1).between(onset, onset + 4)].head(1)
        delays += (first.loc[first["command"] == hand, "time"] + 2.25 - onset).tolist()
    scores = metrics_of(folder / "new")["control"]["tangent"]
    assert scores["hits"]["value"] == len(delays) / 10 > 0.5
    assert scores["delay"]["value"] == pytest.approx(np.median(delays), abs=0.13)


@pytest.mark.slow
@pytest.mark.xdist_group("control")
def test_a_command_ends_when_the_signal_turns_flat_or_stops(trained):
    events = streamed(trained, trained.raw)
    end = next(event["time"] for event in events if event["command"]) + 2.5
    stopped = streamed(trained, trained.raw.copy().crop(tmax=end), Chunk(silence=1.1))
    assert [event["command"] is None for event in stopped[-2:]] == [False, True]
    flat = trained.raw.copy().apply_function(lambda x: np.where(trained.raw.times < end, x, 0))
    assert {event["command"] for event in streamed(trained, flat) if event["time"] > end} == {None}
    assert not any(event["command"] for event in streamed(trained, trained.raw, dwell=30))


def test_a_released_bundle_gives_its_commands():
    kept = ROOT / "tests/fixtures/control"
    events = streamed(SimpleNamespace(bundle=Bundle(kept)), simulate_control(1, 4, seed=1)[0].raw())
    assert [event["command"] for event in events] == json.loads((kept / "commands.json").read_text())


@pytest.mark.slow
@pytest.mark.xdist_group("live")
def test_commands_go_out_as_numbers(capsys):
    lsl, name, pulled = load_lsl(), uuid.uuid4().hex, []

    def events():
        inlet = lsl.StreamInlet(lsl.resolve_byprop("name", f"{name}-control", timeout=30)[0])
        inlet.open_stream(30)
        pulled.append(inlet.info(30))
        for command, key in ((None, "."), ("right", "r"), ("left", "l")):
            yield {"type": "control", "time": 1.0, "command": command, "p": dict(zip(CLASSES, SURE[key], strict=True))}
            pulled.append(inlet.pull_sample(30)[0])

    publish(events(), name, Control(CLASSES, 0.25, "rest"))
    info, *samples = pulled
    assert (info.get_channel_labels(), info.nominal_srate()) == (["command", *CLASSES], 4)
    assert samples == [[0, 0, 1, 0], [2, 0, 0, 1], [1, 1, 0, 0]]
    assert json.loads(capsys.readouterr().out.splitlines()[1])["command"] == "right"
