"""The rule that makes events, the same wherever it runs, and their scores."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import eegdl
from eegdl.cli import main
from eegdl.client import Bundle
from eegdl.client.alarm import Alarm
from eegdl.client.bundle import Model
from eegdl.client.chunks import Chunk, Header
from eegdl.client.decisions import Decider
from eegdl.client.stream_decoder import StreamDecoder
from eegdl.data.charts import Chart, Mark
from eegdl.evaluation.alarms import held_out_decisions, raise_alarms, rule_for
from eegdl.evaluation.event_scores import mean_scores, patient_scores
from eegdl.evaluation.events import Reference, counts_of, detected_marks, outcomes_of, references_of
from eegdl.evaluation.rule_choice import RuleChoice
from tests.helpers import ROOT
from tests.io.writers import write_signals

SFREQ = 20


def events_of(pattern, **rule):
    """The onset, end and alarm of each event, where each character is a second's decision."""
    alarm = Alarm(step=1, **{"span": 4, "level": 0.75, "refractory": 0, **rule})
    for time, mark in enumerate(pattern):
        alarm.add(time, mark == "+")
    alarm.wait(np.inf)
    return [(event.onset, event.end, event.alarm) for event in alarm.ended()]


def test_events_of_cases_worked_by_hand():
    two = "..+.+++.......+++++.."
    assert events_of(two, gap=3) == [(2, 7, 6), (14, 19, 17)]
    assert events_of(two, gap=10) == [(2, 19, 6)]
    assert events_of(two, gap=3, refractory=20) == [(2, 7, 6)]
    assert events_of("+" * 12, gap=0) == [(0, 12, 3)]
    assert events_of("+" * 12, refractory=5) == [(0, 7, 3), (7, 12, 8)]
    assert events_of("++..++..++", gap=0) == []


def test_an_events_confidence_is_the_mean_probability_of_its_positive_windows():
    alarm = Alarm(step=1, span=3, level=0.6, refractory=0, gap=5)
    for time, p in enumerate([0.1, 0.6, 0.2, 0.8, 1.0, 0.3]):
        alarm.add(time, p > 0.5, p)
    assert not alarm.ended()
    alarm.wait(20)
    assert [event.confidence for event in alarm.ended()] == [pytest.approx(0.8)]


class Gauge(Model):
    """Its probability of a seizure is the mean size of a window, in hundreds of microvolts."""

    def __init__(self, step, rule):
        windows = {"channels": ["Cz"], "sfreq": SFREQ, "n_times": 2 * SFREQ, "tmin": 0, "window": [0, 2], "step": step}
        use = {"margins": [0, 0], "choice": None, "average": None, "threshold": 0.503, "alarm": rule}
        super().__init__({**windows, **use, "classes": ["background", "seizure"]})

    def _run(self, windows):
        p = np.abs(windows).mean((1, 2)) / 100
        return np.column_stack([1 - p, p])


def write_patient(folder, rng, step):
    """The starts and samples of files that follow each other at once or after a pause, with bursts of any length."""
    files, start = [], 0
    for number in range(rng.integers(1, 5)):
        seconds = 2 * int(rng.integers(5, 60))
        sizes = np.repeat(rng.integers(1, 100, seconds), rng.integers(1, 15, seconds))[:seconds]
        samples = np.repeat(sizes, SFREQ) * (-1.0) ** np.arange(seconds * SFREQ)
        clock = (datetime.datetime(2020, 1, 1) + datetime.timedelta(seconds=start)).strftime("%H.%M.%S")
        write_signals(folder / f"sub-1_{9 - number}.edf", {"Cz": samples}, seconds, start=clock)
        files.append((start, samples))
        start += seconds + int(rng.choice([0, 0, 2, 10, 200] if step == 2 else [2, 10, 200]))
    (folder / "seizures.csv").write_text("file,onset,duration\nsub-1_9.edf,3.3,4\n")
    return files


def windows_in(folder, step=2):
    return eegdl.load_windows(folder, "seizure_detection", step=step, margin=0)


def predictions_of(model, windows, rng):
    """As cross-validation gives them: in folds that end anywhere, and come in any order."""
    p = model.outputs(windows.x[:])
    folds = rng.permutation(len(windows))[np.cumsum(rng.random(len(windows)) < 0.1) % len(windows)]
    table = {"model": "m", "repeat": 0, "fold": folds, "predicted": model.decisions(p), "p_seizure": p[:, 1]}
    return pd.DataFrame(table).sort_values("fold", kind="stable")


def streamed(model, files, rng):
    stamps = np.concatenate([500 + start + np.arange(len(samples)) / SFREQ for start, samples in files])
    samples = np.concatenate([samples for _, samples in files])[:, None]
    chunks = [Chunk(header=Header("eeg", SFREQ, ("Cz",), ("uV",), ("",)))]
    for rows in np.split(np.arange(len(stamps)), np.sort(rng.integers(len(stamps), size=30))):
        chunks.append(Chunk(samples=samples[rows], stamps=stamps[rows]))
    return pd.DataFrame(StreamDecoder(Decider(model)).decode(chunks)).assign(time=lambda table: table["time"] - 500)


@pytest.mark.parametrize("seed", range(24))
def test_cross_validation_files_and_streams_give_the_same_events(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    step = int(rng.choice([1, 2, 2]))
    rule = {
        "span": int(rng.choice([2, 6, 10, 20])),
        "level": rng.choice([0.3, 0.5, 0.8]),
        "refractory": 30 * (seed % 3),
    }
    rule |= {"gap": int(rng.choice([0, 8, 90]))} if seed % 4 else {}
    model = Gauge(step, rule)
    files = write_patient(tmp_path / "data", rng, step)

    windows = windows_in(tmp_path / "data", step)
    decisions = held_out_decisions(predictions_of(model, windows, rng), windows)
    held_out = detected_marks(decisions, windows.charts, rule_for(windows, rule))
    alarms = sorted(raise_alarms(decisions, rule_for(windows, rule)).query("alarm")["time"])

    monkeypatch.setattr("eegdl.commands.predict.Bundle", lambda _: model)
    places = ["--events", f"{tmp_path}/events", "--out", f"{tmp_path}/windows.csv"]
    assert main(["predict", "bundle", f"{tmp_path}/data", *places]) == 0
    offline = pd.read_csv(tmp_path / "windows.csv").query("alarm")
    starts = {name: chart.start for name, chart in windows.charts.items()}
    assert list(offline["recording"].map(starts) + offline["onset"]) == alarms

    live = streamed(model, files, rng)
    assert list(live.query("type == 'alarm'")["time"]) == pytest.approx(alarms)
    live_events = list(live.query("type == 'event'").itertuples())
    assert len(live_events) == len(alarms)
    for name, chart in windows.charts.items():
        expected = np.reshape([mark[:3] for mark in held_out[name]], (-1, 3))
        written = pd.read_csv(tmp_path / "events" / chart.events_path, sep="\t").query("eventType == 'sz'")
        np.testing.assert_allclose(written[["onset", "duration", "confidence"]].astype(float), expected, atol=1e-4)
        parts = [(chart.clipped(one.time, one.time + one.duration), one.confidence) for one in live_events]
        in_file = [(span[0], span[1] - span[0], confidence) for span, confidence in parts if span]
        np.testing.assert_allclose(np.reshape(in_file, (-1, 3)), expected, atol=1e-4)


def reference(subject, seizures, seconds=3600):
    return Reference(Chart(subject, 0, seconds, None, ""), [Mark(*one) for one in seizures], seconds, True)


def test_scores_of_a_case_worked_by_hand():
    references = {
        "a1": reference("a", [(100, 40), (1000, 40), (2000, 40)]),
        "a2": reference("a", []),
        "b": reference("b", [(500, 20), (560, 20)], 7200),  # Under 90 s apart, so one.
        "c": reference("c", []),
    }
    marks = {
        "a1": [Mark(102, 30, 0.9, 108), Mark(1090, 10, 0.7, 1098), Mark(2105, 10, 0.6, 2113)],
        "a2": [Mark(0, 700, 0.8, 8)],  # Split into three.
        "b": [Mark(480, 10, 0.9, 488)],
        "c": [],
    }
    counts, outcomes = counts_of(references, marks), outcomes_of(references, marks)
    assert counts.to_numpy().tolist() == [[3, 2, 4, 7200], [1, 1, 0, 7200], [0, 0, 0, 3600]]
    assert list(outcomes.query("recording == 'a1'")["outcome"]) == ["detected", "detected", "missed", "false"]
    by_patient = patient_scores(counts, outcomes)
    assert {name: score["value"] for name, score in mean_scores(by_patient).items()} == pytest.approx(
        {
            "sensitivity": (2 / 3 + 1) / 2,
            "precision": (2 / 6 + 1) / 2,
            "f1": (4 / 9 + 1) / 2,
            "false_alarms_per_day": 48 / 3,
            "delay": ((8 + 98) / 2 - 12) / 2,
        }
    )
    assert by_patient["c"]["sensitivity"]["value"] is None
    assert by_patient["c"]["false_alarms_per_day"]["high"] == pytest.approx(-24 * np.log(0.025))


@pytest.mark.parametrize(("n_patients", "spread"), [(1, 0), (3, 0), (8, 0.7)])
def test_the_intervals_cover_the_truth(n_patients, spread):
    rng = np.random.default_rng(0)
    no_outcomes = pd.DataFrame(columns=["subject", "outcome", "delay"])
    truth = {"sensitivity": scipy.stats.norm.cdf(0.7 / np.hypot(1, spread)), "false_alarms_per_day": 3}
    covered = []
    for _ in range(100):
        own = spread * rng.standard_normal((2, n_patients))
        counts = {"seizures": 6, "detected": rng.binomial(6, scipy.stats.norm.cdf(0.7 + own[0])), "seconds": 86400}
        counts["false_alarms"] = rng.poisson(3 * np.exp(own[1] - spread**2 / 2))
        scores = mean_scores(patient_scores(pd.DataFrame(counts), no_outcomes))
        covered.append([scores[name]["low"] <= value <= scores[name]["high"] for name, value in truth.items()])
    assert np.mean(covered, 0).min() >= 0.9


@pytest.fixture
def hour(tmp_path):
    """Windows of an hour with seizures from 600 to 660 s and from 2,400 to 2,440 s."""
    write_signals(tmp_path / "a.edf", {"Cz": np.random.default_rng(0).normal(0, 20, 3600 * SFREQ)}, 3600)
    (tmp_path / "seizures.csv").write_text("file,onset,duration\na.edf,600,60\na.edf,2400,40\n")
    return windows_in(tmp_path)


def test_only_the_tested_part_of_a_recording_is_scored(hour):
    decisions = hour.table.assign(true=False)
    whole, part = (references_of(rows, hour.charts, 2)["a.edf"] for rows in (decisions, decisions[:900]))
    assert (whole.is_whole, whole.seconds, len(whole.seizures)) == (True, 3600, 2)
    assert (part.is_whole, part.seconds, part.seizures) == (False, 1800, [Mark(600, 60)])


@pytest.mark.parametrize(
    ("burst", "axes", "best"),
    [
        ((12, 0.99), {"span": [4, 8, 30, 120]}, {"span": 30}),
        ((60, 0.7), {"threshold": [0.3, 0.6, 0.8, 0.95]}, {"threshold": 0.8}),
    ],
)
def test_the_rule_that_is_chosen_passes_over_a_planted_burst_and_finds_the_seizures(hour, burst, axes, best):
    onsets = hour.table["onset"]
    p = np.where(hour.table["label"] == "seizure", 0.9, 0.1)
    p[onsets.between(1500, 1499 + burst[0])] = burst[1]
    rules = RuleChoice({"span": 10, "level": 0.8, "refractory": 0, "gap": 90}, axes)
    assert rules.best(hour, np.arange(len(hour)), np.c_[1 - p, p], 0.5) == best


def events_of_the_released_bundle():
    """On noise of five referential channels at 50 Hz, with a rhythm on two of them from 20 to 50 s."""
    times = np.arange(5000) / 50
    x = np.random.default_rng(0).normal(0, 10, (len(times), 5))
    x[(times >= 20) & (times < 50), :2] += [40, 90] * np.exp(2 * np.sin(20 * times[1000:2500, None]) - 1)
    header = Header("eeg", 50, ("F7", "T7", "T8", "C3", "C4"), ("uV",) * 5, ("",) * 5)
    decoder = StreamDecoder(Decider(Bundle(ROOT / "tests/fixtures/format-4/bundle")))
    return [event for event in decoder.decode([Chunk(x, times, header=header)]) if event["type"] == "event"]


def test_a_released_detector_still_finds_its_events():
    kept = json.loads((ROOT / "tests/fixtures/format-4/bundle/events.json").read_text())
    assert kept
    assert events_of_the_released_bundle() == [pytest.approx(event, abs=1e-3) for event in kept]
