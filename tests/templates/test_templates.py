import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from eegdl import InputError, nn
from eegdl.cli import main
from eegdl.datasets.simulators import simulate_headset
from eegdl.templates import Library, add_templates, agreeing, detect
from eegdl.templates.detection import Trace, score
from tests.helpers import ROOT, eeg_like, make_raw


@pytest.fixture(scope="module")
def runs():
    return [simulate_headset(run, 200).read() for run in range(3)]


@pytest.fixture(scope="module")
def library(runs):
    return add_templates(Library("P7", 128, remove_eyes=True), runs[0], runs[0].annotations.onset)


@pytest.mark.slow
def test_planted_responses_are_found_among_blinks_far_above_chance(runs, library):
    stimuli, trace = runs[1].annotations.onset, Trace.of(runs[1], library)
    first, second = (detect(library, raw.copy().set_annotations(None)) for raw in runs[1:])
    alone, both = (score(found, stimuli, trace, (0.2, 0.6)) for found in (first, agreeing(first, second)))
    assert alone["chance"] == pytest.approx(0.4 * len(stimuli) / 200, rel=0.03)
    assert alone["detection_rate"] > 0.6
    assert alone["gain"] > 10
    assert both["precision"] == 1
    best, peak = first.iloc[0], round(first["time"][0] * 128)
    expected = np.corrcoef(trace.z[5, peak - 64 : peak + 64], library.templates[int(best["template"])])[0, 1]
    assert best["correlation"] == pytest.approx(expected, abs=1e-5)


def test_ica_takes_out_a_planted_blink_and_keeps_the_rest():
    rng = np.random.default_rng(0)
    brain = rng.normal(size=(4, 3)) @ rng.laplace(size=(3, 6000))
    blinks = np.outer([30, 9, 4, 1], np.convolve(rng.random(6000) < 0.003, np.hanning(30), "same"))
    stage, x = nn.ICA().build(nn.Signal(["Fp1", "Cz", "Pz", "Oz"], 100, 6000)), torch.tensor(brain + blinks)
    stage.fit(x[None], torch.zeros(1))
    assert (stage(x).numpy() - brain).std() < 0.05 * blinks.std()


def test_the_stage_gives_pearsons_correlation_with_the_class_means():
    stage, x, y = (
        nn.TemplateCorrelation().build(nn.Signal(["a", "b"], 100, 50)),
        eeg_like(10, 2, 50),
        torch.arange(10) % 2,
    )
    stage.fit(x, y)
    assert stage(x)[3, 1, 0].item() == pytest.approx(np.corrcoef(x[3, 1], x[y == 1, 1].mean(0))[0, 1], abs=1e-5)


@pytest.mark.slow
def test_the_file_keeps_what_all_writers_add_and_nothing_twice(library, tmp_path):
    parts = [replace(library, templates=part) for part in np.array_split(library.templates, 4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda part: part.save(tmp_path / "p7.npz"), parts * 2))
    held = Library.load(tmp_path / "p7.npz")
    np.testing.assert_array_equal(np.unique(held.templates, axis=0), np.unique(library.templates, axis=0))
    assert (len(held.templates), len(held.background)) == (len(library.templates), len(library.background))
    with pytest.raises(InputError, match="has sfreq=128"):
        replace(library, sfreq=256).save(tmp_path / "p7.npz")


@pytest.mark.slow
def test_the_file_survives_a_kill_during_a_write(library, tmp_path):
    before = library.save(path := tmp_path / "p7.npz") and path.read_bytes()
    code = (
        "import os, sys, numpy; from eegdl.templates import Library\n"
        "numpy.savez = lambda file, **_: (file.write(b'PK half'), file.flush(), os.kill(os.getpid(), 9))\n"
        "Library.load(sys.argv[1]).save(sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-c", code, path], check=False).returncode == -signal.SIGKILL
    assert path.read_bytes() == before
    assert len(replace(library, templates=-library.templates).save(path).templates) == 2 * len(library.templates)


@pytest.mark.slow
def test_a_format_1_library_still_finds_responses(runs):
    kept = Library.load(ROOT / "tests/fixtures/format-1/templates.npz")
    assert (kept.channel, kept.sfreq, kept.remove_eyes, kept.simulated) == ("P7", 128, True, True)
    assert score(detect(kept, runs[1]), runs[1].annotations.onset, Trace.of(runs[1], kept), (0.2, 0.6))["gain"] > 10


def test_what_cannot_work_is_refused(runs, library, tmp_path):
    with pytest.raises(InputError, match="library is empty"):
        detect(Library("P7", 128), runs[0])
    with pytest.raises(InputError, match="at 100 Hz, and the library at 128"):
        detect(library, make_raw(channels=["P7"]))
    with pytest.raises(InputError, match="no channel P7"):
        detect(library, make_raw())
    with pytest.raises(InputError, match="too few for 3 clusters"):
        detect(replace(library, remove_eyes=False), make_raw(seconds=2, channels=["P7"], sfreq=128))
    np.savez(tmp_path / "new.npz", format=2)
    (tmp_path / "notes.npz").write_text("mine")
    for name, message in [("new.npz", "Upgrade eegdl"), ("notes.npz", "no library")]:
        with pytest.raises(InputError, match=message):
            library.save(tmp_path / name)
    assert (tmp_path / "notes.npz").read_text() == "mine"


@pytest.mark.slow
def test_the_commands_add_detect_and_grow(runs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for i, raw in enumerate(runs):
        raw.copy().crop(0, 80).set_annotations(None if i else raw.annotations, emit_warning=False).save(f"{i}_raw.fif")
    assert main(["templates", "add", "0_raw.fif", "--library", "p7.npz", "--remove-eyes"]) == 0
    before = len(Library.load("p7.npz").templates)
    both = "1_raw.fif", "--with", "2_raw.fif"
    assert main(["templates", "detect", *both, "--library", "p7.npz", "--add", "--out", "found"]) == 0
    assert len(Library.load("p7.npz").templates) - before == len(pd.read_csv("found/detections.csv")) > 0
    assert "Detections 1 to" in (tmp_path / "found/report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["emotiv-testbench.edf", "emotiv-pro.edf", "emotiv-testbench.csv", "emotiv-pro.csv"])
def test_real_emotiv_files_find_their_own_templates(real_data, tmp_path, name):
    words = [str(real_data / "formats" / name), "--library", f"{tmp_path}/p7.npz", "--times", "2,4,6,8"]
    assert main(["templates", "add", *words, "--height", "0", "--out", f"{tmp_path}/a"]) == 0
    assert (
        main(["templates", "detect", *words, "--clusters", "1", "--threshold", "0.999", "--out", f"{tmp_path}/b"]) == 0
    )
    assert pd.read_csv(tmp_path / "b/scores.csv")["precision"][0] == 1
