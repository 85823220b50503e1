"""A trained model meets signal in another unit, of another device, or with bad channels."""

import json

import mne
import numpy as np
import pandas as pd
import pytest

from eegdl import InputError, nn
from eegdl.cli import main
from eegdl.client import Bundle, Session
from eegdl.client.chunks import Chunk, Header
from eegdl.client.decisions import Decider
from eegdl.client.learner import Learner
from eegdl.client.stream_decoder import StreamDecoder
from eegdl.training import DecoderClassifier
from tests.helpers import KEPT_BUNDLE, make_raw, metrics_of, without_figures
from tests.io.writers import noise

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_figures"), pytest.mark.xdist_group("other input")]

NUMBERED = ("ch1", "ch2", "ch3")
MARKERS = [(1 + i, ("target", "nontarget")[i % 2]) for i in range(60)]
QUICK = "model=mlp", "baselines=none", "split.folds=2", "trainer.max_epochs=5", "relevance=0", "logger=csv"


def saved(folder, channels=NUMBERED, change=lambda x: x, bads=(), seed=1):
    raw = make_raw(MARKERS, 63, channels, seed=seed).apply_function(change, channel_wise=False)
    raw.info["bads"] = list(bads)
    raw.save(folder / "a_raw.fif", overwrite=True)
    return str(folder / "a_raw.fif")


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    with without_figures():
        assert main(["train", f"data.path={saved(folder, seed=0)}", *QUICK, f"output_dir={folder}/run"]) == 0
    assert main(["export", f"{folder}/run", "--out", f"{folder}/bundle"]) == 0
    return folder


def command(name, trained, file, folder):
    return {
        "evaluate": ["evaluate", f"{trained}/run", f"data.path={file}", f"output_dir={folder}/out"],
        "predict": ["predict", f"{trained}/bundle", file, "--out", f"{folder}/out.csv"],
        "scan": ["scan", f"{trained}/bundle", file, "--out", f"{folder}/out.csv", "--threshold", "0.5"],
        "init_from": ["train", f"init_from={trained}/run", f"data.path={file}", *QUICK, f"output_dir={folder}/out"],
    }[name]


COMMANDS = pytest.mark.parametrize("name", ["evaluate", "predict", "scan", "init_from"])


@COMMANDS
@pytest.mark.parametrize(("factor", "unit"), [(1e-6, "volts"), (1e-3, "millivolts"), (1e3, "nanovolts")])
def test_a_file_in_another_unit_is_refused(trained, tmp_path, capsys, name, factor, unit):
    assert main(command(name, trained, saved(tmp_path, change=lambda x: factor * x), tmp_path)) == 2
    said = capsys.readouterr().err
    assert "a_raw.fif: The signal has an amplitude of" in said
    assert f"It may be in {unit}." in said


def with_time_first(x):
    x[0] = np.arange(x.shape[1]) * 1e-8
    return x


@COMMANDS
@pytest.mark.parametrize(("extra", "change"), [(("ch4",), with_time_first), (("ch4", "ch5"), lambda x: x)])
def test_numbered_channels_of_another_device_are_refused(trained, tmp_path, capsys, name, extra, change):
    assert main(command(name, trained, saved(tmp_path, NUMBERED + extra, change), tmp_path)) == 2
    assert "It was trained where the EEG is ch1, ch2, ch3, and here that is" in capsys.readouterr().err


def test_naming_the_channels_to_match_lets_another_layout_through(trained, tmp_path):
    file = saved(tmp_path, (*NUMBERED, "ch4"), with_time_first)
    assert main([*command("evaluate", trained, file, tmp_path), "+data.read.ch_names=[time,ch1,ch2,ch3]"]) == 0
    assert any("matched by their numbers alone" in note for note in metrics_of(tmp_path / "out")["notes"])


@COMMANDS
def test_a_channel_that_the_file_marks_bad_is_named(trained, tmp_path, capsys, name):
    assert main(command(name, trained, saved(tmp_path, bads=["ch2"]), tmp_path)) == 0
    assert "a_raw.fif: It marks ch2 as bad, but the model uses it." in capsys.readouterr().out


@pytest.mark.parametrize("name", ["inspect", "train", "predict"])
def test_every_damaged_file_is_named(trained, tmp_path, capsys, name):
    saved(tmp_path)
    (tmp_path / "b.edf").write_bytes(b"0" * 300)
    (tmp_path / "c_raw.fif").touch()
    arguments = {
        "inspect": [str(tmp_path)],
        "train": [f"data.path={tmp_path}", f"output_dir={tmp_path}/run"],
        "predict": [f"{trained}/bundle", str(tmp_path), "--out", f"{tmp_path}/out.csv"],
    }
    assert main([name, *arguments[name]]) == 2
    lines = capsys.readouterr().err.splitlines()
    assert (lines[0], len(lines)) == ("eegdl: 2 of 3 files fail:", 3)
    assert "b.edf" in lines[1]
    assert "c_raw.fif is empty" in lines[2]


@pytest.mark.parametrize("name", ["x.edf", "x.XLSX", "x.json", "x.csv.gz"])
def test_a_table_is_not_written_under_another_formats_name(trained, tmp_path, capsys, name):
    for words in (["predict", f"{trained}/bundle"], ["scan", f"{trained}/bundle"], ["spell"]):
        assert main([*words, saved(tmp_path), "--out", f"{tmp_path}/{name}"]) == 2
        assert "is named as another format" in capsys.readouterr().err
    assert not (tmp_path / name).exists()


def test_a_tsv_has_tabs(trained, tmp_path):
    assert main(["predict", f"{trained}/bundle", saved(tmp_path), "--out", f"{tmp_path}/x.tsv"]) == 0
    assert pd.read_csv(tmp_path / "x.tsv", sep="\t").shape == (60, 6)


def test_a_bundle_knows_its_training_scale(trained, caplog):
    bundle = Bundle(trained / "bundle")
    assert bundle.metadata["amplitude"] == pytest.approx(10, 0.05)
    x = noise(10, 3, bundle.n_times)
    for use in (bundle.predict_proba, bundle.predict, Session(bundle).align):
        for wrong in (1e-6 * x, 1e-6 * x[0] + 0.01, 1e6 * x):
            with pytest.raises(InputError, match=r"the model was trained on .* µV"):
                use(wrong)
        for usable in (x / 10, 10 * x, 0 * x):
            use(usable)
    assert not caplog.text
    bundle.predict_proba(1000 * x[0])  # One window may be an artefact.
    assert "Its outputs may mean little" in caplog.text


def test_a_bundle_that_has_stored_no_scale_warns_of_volts(caplog):
    bundle = Bundle(KEPT_BUNDLE)
    assert "amplitude" not in json.loads(bundle.metadata_json)
    bundle.predict_proba(1e-6 * noise(4, len(bundle.channels), bundle.n_times))
    assert "It may be in volts" in caplog.text


def streamed(decider, x, labels=NUMBERED, unit=""):
    header = Header("headset", 100, labels, (unit,) * len(labels), ("",) * len(labels))
    markers = [(2.0 + 2 * i, "AB") for i in range(4)]
    chunks = [Chunk(header=header), Chunk(x.T, np.arange(x.shape[1]) / 100, markers)]
    return [event.get("reason", event["type"]) for event in StreamDecoder(decider).decode(chunks)]


@pytest.mark.parametrize("decider", [Decider, Learner])
def test_a_stream_in_volts_is_refused_unless_it_says_so(trained, decider):
    bundle, x = Bundle(trained / "bundle"), noise(3, 1100)
    with pytest.raises(InputError, match=r"It may be in volts\. Give the stream's unit with --unit"):
        streamed(decider(bundle), 1e-6 * x)
    assert streamed(decider(bundle), 1e-6 * x, unit="V") == streamed(decider(bundle), x)


def test_huge_windows_are_skipped_until_one_has_the_training_scale(trained):
    x = noise(3, 1100) * np.repeat([1e4, 1, 1e4], [340, 400, 360])
    assert streamed(Decider(Bundle(trained / "bundle")), x) == ["scale", "window", "window", "window"]


def test_an_unnamed_stream_suits_a_model_of_its_own_layout_alone(trained):
    bundle = Bundle(trained / "bundle")
    assert streamed(Decider(bundle), noise(3, 1100), ("",) * 3) == ["window"] * 4
    with pytest.raises(InputError, match="as of another device"):
        streamed(Decider(bundle), noise(5, 1100), ("",) * 5)


def test_an_estimator_refuses_volts_unless_it_was_fitted_on_them_or_is_blind_to_scale():
    x, y = noise(40, 2, 80), np.arange(40) % 2
    x[1::2, 0, 30:45] += 20
    epochs = mne.EpochsArray(1e-6 * x, mne.create_info(2, 100, "eeg"), verbose="error")
    fitted = DecoderClassifier().fit(epochs, y)
    with pytest.raises(InputError, match="It may be in volts"):
        fitted.predict(epochs.get_data())
    assert DecoderClassifier(sfreq=100).fit(1e-6 * x, y).score(1e-6 * x, y) > 0.9
    blind = DecoderClassifier([nn.ZScore()], nn.Discriminant(), sfreq=100, max_epochs=2).fit(x, y)
    np.testing.assert_allclose(blind.predict_proba(1e-6 * x), blind.predict_proba(x), atol=1e-4)


def test_a_checkpoint_that_spells_its_channels_as_the_files_did_is_evaluated_and_tuned(tmp_path):
    file = saved(tmp_path, ("Fp1-Avg", "Cz-Avg"))
    assert main(["train", f"data.path={file}", *QUICK, f"output_dir={tmp_path}/first"]) == 0
    stored = nn.Decoder.load(tmp_path / "first").stored()
    stored["signal"]["channels"] = ["Fp1-Avg", "Cz-Avg"]
    (tmp_path / "run").mkdir()
    nn.Decoder.from_stored(stored).save(tmp_path / "run/model.ckpt")
    assert main(command("evaluate", tmp_path, file, tmp_path / "first")) == 0
    assert main(command("init_from", tmp_path, file, tmp_path)) == 0
