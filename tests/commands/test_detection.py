"""Seizure detection from recordings to the files that SzCORE and a viewer read, on simulated patients."""

import datetime
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

from eegdl import nn
from eegdl.cli import main
from eegdl.client import Bundle
from eegdl.datasets.patient import simulate_patient
from eegdl.export.bundle import write_bundle
from tests.helpers import make_raw, metrics_of, without_figures
from tests.io.writers import write_signals

pytestmark = pytest.mark.slow

SZCORE = Path(sys.prefix, "szcore")  # `make install` puts SzCORE's own evaluation there.
NAMES = {"sensitivity": "sensitivity", "precision": "precision", "f1": "f1", "false_alarms_per_day": "fpRate"}
needs_szcore = pytest.mark.skipif(not SZCORE.is_dir(), reason="`make install` has not installed SzCORE's evaluation")


def write_bids(root, recordings):
    """As SzCORE's data sets are, with lengths and onsets that are no whole windows."""
    root.mkdir()
    (root / "dataset_description.json").write_text(json.dumps({"Name": "simulated", "BIDSVersion": "1.8.0"}))
    for run, recording in enumerate(recordings):
        raw = recording.read()
        raw.crop(tmin=0.7 * (run % 3))
        seconds = int(raw.times[-1])
        x = 1e6 * raw.get_data(stop=seconds * 128)
        subject = f"sub-{recording.subject[-2:]}"
        stem = root / f"{subject}/ses-01/eeg/{subject}_ses-01_task-szMonitoring_run-{run:02d}"
        clock = datetime.datetime(2020, 1, 1) + datetime.timedelta(seconds=float(recording.columns["start"]))
        signals = dict(zip(raw.ch_names, x, strict=True))
        write_signals(Path(f"{stem}_eeg.edf"), signals, seconds, start=clock.strftime("%H.%M.%S"))
        rows = [f"{note['onset'] - raw.first_time:.2f}\t{note['duration']:.2f}\tsz" for note in raw.annotations]
        lines = [f"{row}\tn/a\tn/a\tn/a\t{seconds}\n" for row in rows or [f"0\t{seconds}\tbckg"]]
        header = "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration\n"
        Path(f"{stem}_events.tsv").write_text(header + "".join(lines))
    return root


def by_szcore(reference, hypothesis, out):
    command = [sys.executable, "-m", "szcore_evaluation", reference, hypothesis, out]
    done = subprocess.run(command, check=True, capture_output=True, env=os.environ | {"PYTHONPATH": str(SZCORE)})
    assert not done.stdout  # It prints the files that it cannot use.
    results = json.loads(out.read_text())["event_results"]
    return {ours: results[theirs] for ours, theirs in NAMES.items()}


def reported(run, model):
    return {name: metrics_of(run)["events"][model][name]["value"] for name in NAMES}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A detector of four patients, its bundle, and the files of four others."""
    folder = tmp_path_factory.mktemp("study")
    for name, seed in {"trained": 0, "new": 1}.items():
        settings = {"seizures": 2, "interval": 1000, "recorded": 930, "mimics": 60, "variety": 1, "patients": 4}
        write_bids(folder / name, simulate_patient(**settings, sfreq=128, seed=seed))
    words = ["experiment=seizure_detection_any", f"data.path={folder}/trained", "logger=csv", "relevance=0"]
    assert main(["train", *words, f"output_dir={folder}/run"]) == 0
    assert main(["export", f"{folder}/run", "--out", f"{folder}/bundle"]) == 0
    return folder


def test_each_unseen_patients_seizures_are_found_whatever_the_montage(study):
    scores = pd.read_csv(study / "run/event_scores.csv").query("model == 'power_quantiles'")
    assert list(scores["seizures"]) == [2] * 4
    assert scores["detected"].min() >= 1
    assert scores["false_alarms_per_day"].mean() < 0.25 * 60 * 24  # Most of the mimics raise no alarm.
    page = (study / "run/report.html").read_text()
    assert all(title in page for title in ("Seizure events", "Sensitivity against false alarms", "Detected seizures"))
    assert "Lead, min" not in page


def test_the_bundle_has_the_rule_that_was_chosen_for_the_final_model(study):
    metadata = Bundle(study / "bundle").metadata
    chosen = nn.Decoder.load(study / "run").metadata["chosen"]
    assert chosen == f"Alarm.threshold={metadata['threshold']}, Alarm.span={metadata['alarm']['span']}"
    assert metadata["format"] == 4


@needs_szcore
@pytest.mark.parametrize("model", ["power_quantiles", "lda"])
def test_szcore_gives_cross_validations_scores(study, tmp_path, model):
    for reference in (study / "trained", study / "run/szcore/annotated"):
        found = by_szcore(reference, study / "run/szcore/detected" / model, tmp_path / "scores.json")
        assert found == pytest.approx(reported(study / "run", model))


@needs_szcore
def test_szcore_gives_the_scores_of_evaluate_from_the_files_of_predict(study, tmp_path):
    assert main(["predict", f"{study}/bundle", f"{study}/new", "--events", f"{tmp_path}/events"]) == 0
    written, annotated = (
        {p.relative_to(root) for p in root.rglob("*.tsv")} for root in (tmp_path / "events", study / "new")
    )
    assert written == annotated
    with without_figures():
        assert main(["evaluate", f"{study}/run", f"data.path={study}/new", f"output_dir={tmp_path}/scored"]) == 0
    found = by_szcore(study / "new", tmp_path / "events", tmp_path / "scores.json")
    assert found == pytest.approx(reported(tmp_path / "scored", "power_quantiles"))
    assert found["sensitivity"] > 0.5


def test_a_viewer_gets_the_same_events_as_edf_annotations(study, tmp_path):
    bundle, patient = f"{study}/bundle", study / "trained/sub-03"
    assert main(["predict", bundle, str(patient), "--events", f"{tmp_path}/notes", "--events-format", "edf"]) == 0
    types = set()
    for file in sorted(patient.rglob("*.edf")):
        assert main(["predict", bundle, str(file), "--events", f"{tmp_path}/{file.stem}.tsv"]) == 0
        table = pd.read_csv(tmp_path / f"{file.stem}.tsv", sep="\t")
        written = tmp_path / "notes" / str(file.relative_to(patient.parent)).replace("_eeg.edf", "_events.edf")
        notes = mne.read_annotations(written)
        np.testing.assert_allclose(np.column_stack([notes.onset, notes.duration]), table[["onset", "duration"]])
        assert [text.split(",")[0] for text in notes.description] == list(table["eventType"])
        assert written.read_bytes()[168:184] == file.read_bytes()[168:184]  # The date and time of the start.
        types |= set(table["eventType"])
    assert types == {"sz", "bckg"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Name a file"),
        (["--events", "all.tsv"], "Give --events a folder"),
        (["--events", "all.csv"], "as .tsv or .edf"),
        (["--events", "all.tsv", "--events-format", "edf"], "Leave that option out"),
        (["--events", "taken"], "Nothing is overwritten"),
    ],
)
def test_a_wrong_place_for_the_events_is_refused(study, tmp_path, monkeypatch, capsys, options, message):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(study / "run/szcore", "taken")
    assert main(["predict", f"{study}/bundle", f"{study}/new", *options]) == 2
    assert message in capsys.readouterr().err


def test_a_model_with_no_rule_finds_no_events(tmp_path, capsys):
    decoder = nn.Decoder(nn.Signal(["Cz"], 100, 100), "ab", [nn.ZScore()], nn.MLP([]), {"use": {"step": 1.0}})
    write_bundle(decoder, tmp_path / "bundle", make_raw().get_data()[:1, :100][None].astype("float32"), "windows")
    assert main(["predict", f"{tmp_path}/bundle", "any.edf", "--events", f"{tmp_path}/out.tsv"]) == 2
    assert "has no alarm rule" in capsys.readouterr().err


@pytest.mark.parametrize(("settings", "n_alarms"), [([], 4), (["alarm.refractory=300"], 3)])
def test_seizures_180_s_apart_count_as_the_exported_model_finds_them(train, tmp_path, no_figures, settings, n_alarms):
    rng = np.random.default_rng(0)
    onsets = {"a": [200, 380], "b": [300], "c": [150]}
    for hour, (name, own) in enumerate(onsets.items()):
        times = np.arange(600 * 128) / 128
        is_ictal = sum((onset <= times) & (times < onset + 30) for onset in own)
        signals = {
            site: rng.normal(0, 15, len(times)) + 80 * is_ictal * np.sin(20 * times) for site in ("F7", "T7", "P7")
        }
        write_signals(tmp_path / f"data/sub-1_{name}.edf", signals, 600, start=f"1{hour}.00.00")
    rows = "".join(f"sub-1_{name}.edf,{onset},30\n" for name, own in onsets.items() for onset in own)
    (tmp_path / "data/seizures.csv").write_text(f"file,onset,duration\n{rows}")
    run = train("experiment=seizure_detection", "data.path=data", "baselines=none", *settings)
    assert main(["export", str(run), "--out", "bundle"]) == 0
    assert main(["predict", "bundle", "data", "--out", "windows.csv", "--events", "events"]) == 0
    assert (
        pd.read_csv("windows.csv")["alarm"].sum() == n_alarms == metrics_of(run)["alarms"]["power_graphs"]["predicted"]
    )
    assert reported(run, "power_graphs")["sensitivity"] == n_alarms / 4
    assert metrics_of(run)["events"]["power_graphs"]["delay"]["value"] == 8
