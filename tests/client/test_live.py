"""Export, predict, replay and the bundle's own client, over real LSL on loopback."""

import importlib.util
import json
import subprocess
import sys
import threading
import time
import uuid
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from eegdl.cli import main
from eegdl.client import Bundle
from eegdl.config.composing import compose
from eegdl.config.data import windows_for_config
from eegdl.datasets.simulators import spell
from eegdl.nn import Decoder
from tests.helpers import KEPT_BUNDLE, ROOT, SPELLING_OPTIONS, replay, without_figures

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("live")]


def trained_and_exported(folder, *overrides, flags=()):
    with without_figures():
        assert main(["train", "logger=csv", f"output_dir={folder}/run", *overrides]) == 0
    assert main(["export", f"{folder}/run", "--out", f"{folder}/bundle", *flags]) == 0
    return folder / "bundle"


@pytest.fixture(scope="module")
def speller(tmp_path_factory):
    settings = "data.simulate.subjects=1", "baselines=lda", "split.folds=2"
    return trained_and_exported(tmp_path_factory.mktemp("speller"), *settings, flags=["--format", "pt2"])


@contextmanager
def client(bundle, *flags):
    """Run client.pyz where only the bundle's requirements can be imported. Yields the stream's name, and the events."""
    site, name, events = bundle.parent / "site", uuid.uuid4().hex, []
    site.mkdir(exist_ok=True)
    for line in (bundle / "requirements.txt").read_text().split():
        package = Path(importlib.util.find_spec(line.partition(">")[0]).origin).parent
        for part in package.parent.glob(f"{package.name}*"):
            if not (site / part.name).exists():
                (site / part.name).symlink_to(part)
    names = "--eeg", name, "--markers", f"{name}-markers", "--outlet", f"{name}-out"
    code = f"import runpy, sys; sys.path.append({str(site)!r}); sys.argv.pop(0); runpy.run_path(sys.argv[0])"
    command = [sys.executable, "-I", "-S", "-c", code, bundle / "client.pyz", *names, "--idle", "5", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        reader = threading.Thread(target=lambda: events.extend(map(json.loads, process.stdout)))
        reader.start()
        try:
            yield name, events
            assert process.wait(60) == 0
        finally:
            process.kill()
            reader.join()


def of_type(events, kind):
    return [event for event in events if event["type"] == kind]


@pytest.mark.exhaustive
def test_the_simulated_speller_spells_a_word_across_a_dropped_stream(speller):
    with client(speller, "--confidence", "0.999") as (name, events):
        replay(name, "--spell", "HEL", "--speed", "40")
        replay(name, "--spell", "LO", "--speed", "40")
    choices = of_type(events, "choice")
    assert "".join(choice["symbol"] for choice in choices) == "HELLO"
    assert min(choice["flashes"] for choice in choices) < 144
    assert len(of_type(events, "window")) == 5 * 144


def test_a_replayed_muse_run_gives_what_predict_gives(real_data, tmp_path):
    data = f"data.path={real_data}/p300-muse", "data.events={1:nontarget,2:target}"
    bundle = trained_and_exported(tmp_path, *data, "baselines=none", "split.folds=2", "trainer.max_epochs=3")
    file = str(min((real_data / "p300-muse").rglob("*.csv*")))
    assert main(["predict", str(bundle), file, "--out", f"{tmp_path}/offline.csv"]) == 0
    with client(bundle) as (name, events):
        replay(name, file, "--speed", "30")
    offline, live = pd.read_csv(tmp_path / "offline.csv"), of_type(events, "window")
    assert len(offline) > 150
    np.testing.assert_allclose([event["p"]["target"] for event in live], offline["p_target"], atol=1e-3)
    np.testing.assert_allclose(np.diff([event["time"] for event in live]), np.diff(offline["onset"]), atol=1e-3)


@pytest.mark.exhaustive
def test_a_stream_at_another_rate_gives_what_predict_gives(speller, tmp_path):
    spell("Q")[0].read().resample(500).save(file := tmp_path / "q_raw.fif", fmt="double")
    assert main(["predict", str(speller), str(file), "--out", f"{tmp_path}/offline.csv"]) == 0
    with client(speller) as (name, events):
        replay(name, str(file), "--speed", "20")
    live = [event["p"]["target"] for event in of_type(events, "window")]
    np.testing.assert_allclose(live, pd.read_csv(tmp_path / "offline.csv")["p_target"], atol=1e-3)


@pytest.mark.exhaustive
def test_the_client_learns_from_a_model_with_no_torch(speller):
    with client(speller, "--learn") as (name, events):
        replay(name, "--spell", "HELLO", "--speed", "30")
    assert of_type(events, "text")[-1]["text"] == "HELLO"


def test_spelling_with_no_labels_is_the_same_live_and_offline(real_data, tmp_path):
    file, name = f"{real_data}/p300-spelling/s6.mat", uuid.uuid4().hex
    assert main(["spell", file, "--flashes", "columns_rows", "--out", f"{tmp_path}/a.csv", *SPELLING_OPTIONS]) == 0
    flags = "--learn", "--flashes", "columns_rows", "--eeg", name, "--markers", f"{name}-markers", "--idle", "5"
    with subprocess.Popen([sys.executable, "-m", "eegdl", "stream", *flags], stdout=subprocess.PIPE) as process:
        replay(name, file, "--speed", "25", *SPELLING_OPTIONS)
        events = list(map(json.loads, process.communicate(timeout=60)[0].splitlines()))
    offline, live = pd.read_csv(tmp_path / "a.csv"), pd.DataFrame(of_type(events, "text")[-1]["letters"])
    assert len(offline) == len(of_type(events, "choice")) == 10
    assert live["symbol"].tolist() == offline["symbol"].tolist()
    np.testing.assert_allclose(live["posterior"], offline["posterior"], atol=1e-6)


def test_a_stream_in_volts_and_another_order_is_decoded_onto_the_outlet(speller):
    import pylsl

    model, x = Bundle(speller), np.random.default_rng(0).normal(0, 10, (1000, 8))
    with client(speller) as (name, events):
        info = pylsl.StreamInfo(name, "EEG", 8, 256, "double64", name)
        info.set_channel_labels(list(model.channels[::-1]))
        info.set_channel_units("volts")
        eeg = pylsl.StreamOutlet(info)
        markers = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-markers", "Markers", 1, 0, "int32", name))
        assert eeg.wait_for_consumers(30)
        assert markers.wait_for_consumers(30)
        decisions = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{name}-out", timeout=30)[0])
        decisions.open_stream(30)
        stamps = pylsl.local_clock() + np.arange(1000) / 256
        eeg.push_chunk(x[:, ::-1] / 1e6, stamps.tolist())
        time.sleep(0.5)
        markers.push_sample([100], stamps[300])
        heard = json.loads(decisions.pull_sample(30)[0][0])
    assert events == [heard]
    first = 300 + round(model.tmin * 256)
    assert heard["p"]["target"] == pytest.approx(model.predict_proba(x[first : first + model.n_times].T)[1], abs=1e-5)


def test_predict_gives_the_checkpoints_probabilities_and_names_the_symbol(speller, tmp_path, capsys):
    spell("Q")[0].read().save(file := tmp_path / "q_raw.fif", fmt="double")
    assert main(["predict", str(speller), str(file), "--out", f"{tmp_path}/q.csv"]) == 0
    assert "chose Q" in capsys.readouterr().out
    (table := tmp_path / "table.csv").write_text("file,target\nq_raw.fif,Q\n")
    with torch.no_grad():
        expected = Decoder.load(speller.parent / "run")(
            torch.tensor(windows_for_config(compose(f"data.path={table}")).x[:])
        )
    np.testing.assert_allclose(pd.read_csv(tmp_path / "q.csv")["p_target"], expected[:, 1], atol=1e-4)


def test_the_bundle_holds_a_program_and_no_path(speller):
    model, x = Bundle(speller), 10 * torch.randn(7, *Decoder.load(speller.parent / "run").signal.shape)
    program = torch.export.load(speller / "model.pt2").module()
    np.testing.assert_allclose(torch.cat([program(x[:1]), program(x[1:])]), model.predict_proba(x), atol=1e-4)
    assert "simulated" in (speller / "README.md").read_text()
    assert not any(str(ROOT).encode() in file.read_bytes() for file in speller.iterdir())


def test_the_report_counts_the_right_choices(speller):
    choices = pd.read_csv(speller.parent / "run/choices.csv").query("model == 'lda' and repetitions == 'all'")
    assert "".join(choices["chosen"]) == "BRAIN"


def test_export_takes_a_baseline_and_refuses_what_is_not_there(speller, tmp_path, capsys):
    run = str(speller.parent / "run")
    assert main(["export", run, "--out", str(tmp_path), "--model", "lda"]) == 0
    assert Bundle(tmp_path).metadata["model"] == "lda"
    assert main(["export", run, "--out", str(tmp_path)]) == 2
    assert "not empty" in capsys.readouterr().err
    assert main(["export", run, "--out", str(tmp_path / "b"), "--model", "svm"]) == 2
    assert ", lda" in capsys.readouterr().err
    assert main(["export", str(KEPT_BUNDLE / "model.ckpt"), "--out", str(tmp_path / "c")]) == 0
    assert "simulated noise" in capsys.readouterr().out
