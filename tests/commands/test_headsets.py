"""One model for several caps, the shipped weights, and bundles for other montages, on simulated imagery."""

import numpy as np
import pandas as pd
import pytest
import torch

from eegdl import load_windows
from eegdl.cli import main
from eegdl.client import Bundle, Session
from eegdl.nn import Decoder
from tests.caps import CAPS, imagery, write_people
from tests.client.test_live import client, of_type
from tests.helpers import metrics_of, replay, without_figures

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_figures"), pytest.mark.xdist_group("headsets")]

EVENTS = "data.events={left:left,right:right}"
BRIEF = "baselines=none", "relevance=0", "logger=csv"


def predictions_of(run):
    return pd.read_csv(run / "predictions.csv")


def accuracies(run, by):
    predictions = predictions_of(run)
    return (predictions["predicted"] == predictions["label"]).groupby(predictions[by]).mean()


def evaluated(model, data, folder, *overrides):
    assert main(["evaluate", str(model), f"data.path={data}", EVENTS, f"output_dir={folder}", *overrides]) == 0
    return folder


def predicted(bundle, data, file):
    assert main(["predict", str(bundle), str(data), "--out", str(file)]) == 0
    return pd.read_csv(file)


@pytest.fixture(scope="module")
def pooled(tmp_path_factory):
    """Three data sets, of which no two have the same channels, rate or markers."""
    folder = tmp_path_factory.mktemp("pooled")
    write_people(folder / "wide", "wide")
    write_people(folder / "strip", "strip", seed=2, sfreq=128.0, markers=("L", "R"))
    write_people(folder / "chain", "chain", seed=4, sfreq=250.0)
    sources = [f"+data.sources.{name}.path={folder / name}" for name in ("wide", "strip", "chain")]
    own = "+data.sources.strip.events={L:left,R:right}", "data.credit=Simulated people"
    words = "experiment=motor_imagery", "data.channels=any", *sources, *own, EVENTS, "split=by_source", *BRIEF
    with without_figures():
        assert main(["train", *words, f"output_dir={folder}/run"]) == 0
    return folder / "run"


def test_each_data_set_is_decoded_by_a_model_that_has_seen_only_other_caps(pooled):
    assert list(metrics_of(pooled)["models"]) == ["scalp_net"]
    by_subject = accuracies(pooled, "subject")
    assert len(by_subject) == 6
    assert by_subject.min() >= 0.8
    assert predictions_of(pooled).groupby("fold")["subject"].nunique().tolist() == [2, 2, 2]


def test_a_bundle_for_a_cap_that_the_model_never_saw_matches_torch_and_runs_live(pooled, tmp_path):
    data = write_people(tmp_path / "crown", "crown", count=1, seed=9)
    bundle = tmp_path / "bundle"
    assert main(["export", str(pooled), "--channels", ",".join(CAPS["crown"][::-1]), "--out", str(bundle)]) == 0
    in_torch = evaluated(pooled, data, tmp_path / "scored")
    assert accuracies(in_torch, "subject").min() >= 0.8
    expected = predictions_of(in_torch)["p_right"]
    np.testing.assert_allclose(predicted(bundle, data, tmp_path / "out.csv")["p_right"], expected, atol=1e-4)
    with client(bundle) as (name, events):
        replay(name, str(data / "sub-0_raw.fif"), "--speed", "80")
    np.testing.assert_allclose([event["p"]["right"] for event in of_type(events, "window")], expected, atol=1e-3)
    assert (Bundle(bundle).metadata["format"], Bundle(bundle).metadata["scores"]) == (3, None)
    assert "Simulated people" in (bundle / "README.md").read_text()


@pytest.mark.parametrize("cap", CAPS)
def test_the_shipped_weights_decode_any_cap_with_no_training(cap, tmp_path):
    data = write_people(tmp_path / "data", cap, count=1, trials=40, sfreq=250.0)
    assert accuracies(evaluated("pretrained:imagery", data, tmp_path / "run"), "subject").min() >= 0.8


def test_the_shipped_weights_are_exported_for_a_headset_and_decode_its_stream(tmp_path):
    raw, bundle = imagery("crown", sfreq=256.0), tmp_path / "bundle"
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    assert main(["export", "pretrained:imagery", "--channels", ",".join(CAPS["crown"]), "--out", str(bundle)]) == 0
    assert "ODC-By" in (bundle / "README.md").read_text()
    with client(bundle) as (name, events):
        replay(name, str(tmp_path / "a_raw.fif"), "--speed", "40")
    decisions = [event["predicted"] for event in of_type(events, "window")]
    assert np.mean(decisions == raw.annotations.description) >= 0.8


def test_the_shipped_weights_reach_their_figure_in_another_laboratory(real_data, tmp_path):
    run = evaluated("pretrained:imagery", real_data / "imagery-sessions", tmp_path / "run")
    predictions = predictions_of(run)
    late = predictions[predictions["recording"].str.contains("ses-[45]")]
    assert len(late) == 1440
    assert (late["predicted"] == late["label"]).mean() >= 0.75


@pytest.mark.parametrize(
    ("words", "message"),
    [(["pretrained:imagry"], "imagery"), (["pretrained:imagery", "--channels", "C3,ch2"], "ch2 is not known")],
)
def test_a_wrong_name_is_refused(words, message, tmp_path, capsys):
    assert main(["export", *words, "--out", str(tmp_path / "bundle")]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_alignment_carries_on_through_the_runs_of_a_session(tmp_path):
    def scores(name, *files):
        (tmp_path / name).mkdir()
        for seed, file in files:
            imagery("strip", seed, trials=6).save(tmp_path / name / f"sub-1_{file}_raw.fif", verbose="error")
        return predictions_of(evaluated("pretrained:imagery", tmp_path / name, tmp_path / f"{name}-run"))["p_right"]

    alone = scores("alone", (1, "ses-1_run-2")).to_numpy()
    next_session = scores("sessions", (0, "ses-1_run-1"), (1, "ses-2_run-1")).to_numpy()
    next_run = scores("runs", (0, "ses-1_run-1"), (1, "ses-1_run-2")).to_numpy()
    np.testing.assert_allclose(next_session[6:], alone, atol=1e-5)
    assert np.abs(next_run[6:] - alone).max() > 0.02

    whole = load_windows(tmp_path / "runs", "motor_imagery_any", sfreq=80, events={"left": "left", "right": "right"})
    channels = ",".join(CAPS["strip"])
    assert main(["export", "pretrained:imagery", "--channels", channels, "--out", str(tmp_path / "bundle")]) == 0
    bundle = Bundle(tmp_path / "bundle")
    np.testing.assert_allclose(bundle.predict_proba(Session(bundle).align(whole.x[:]))[:, 1], next_run, atol=1e-4)
    from_files = predicted(tmp_path / "bundle", tmp_path / "runs", tmp_path / "out.csv")
    np.testing.assert_allclose(from_files["p_right"], next_run, atol=1e-4)


@pytest.fixture(scope="module")
def mending(tmp_path_factory):
    """A model of fixed channels that interpolates, and its bundle."""
    folder = tmp_path_factory.mktemp("mending")
    data = write_people(folder / "data", [*CAPS["wide"], "FC3", "CP3", "C1", "C5"], count=3)
    words = "experiment=motor_imagery", "align=false", "pool=false", "split=by_subject", "trainer.max_epochs=3"
    with without_figures():
        settings = f"data.path={data}", EVENTS, "data.bad_channels=interpolate", *BRIEF, f"output_dir={folder}/run"
        assert main(["train", *words, *settings]) == 0
    assert main(["export", f"{folder}/run", "--out", f"{folder}/bundle"]) == 0
    return folder


@pytest.mark.parametrize("fault", ["missing", "flat"])
def test_evaluate_and_the_client_interpolate_a_channel_alike(mending, fault, tmp_path):
    bundle = Bundle(mending / "bundle")
    raw = imagery(list(bundle.channels), seed=9)
    raw = raw.drop_channels("C3") if fault == "missing" else raw.apply_function(lambda x: 0 * x, "C3")
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    run = evaluated(mending / "run", tmp_path / "a_raw.fif", tmp_path / "run")
    assert accuracies(run, "subject").min() >= 0.9
    expected = predictions_of(run)["p_right"]
    from_file = predicted(mending / "bundle", tmp_path / "a_raw.fif", tmp_path / "out.csv")
    np.testing.assert_allclose(from_file["p_right"], expected, atol=1e-4)
    with client(mending / "bundle") as (name, events):
        replay(name, str(tmp_path / "a_raw.fif"), "--speed", "80")
    np.testing.assert_allclose([event["p"]["right"] for event in of_type(events, "window")], expected, atol=1e-3)


def test_a_bundle_mends_a_channel_of_nan_as_one_that_is_missing(mending):
    bundle = Bundle(mending / "bundle")
    x = 10 * np.random.default_rng(0).standard_normal((3, len(bundle.channels), bundle.n_times))
    with torch.no_grad():
        np.testing.assert_allclose(bundle.predict_proba(x), Decoder.load(mending / "run")(torch.tensor(x)), atol=1e-4)
    without = bundle.predict_proba(x[:, 1:], channels=bundle.channels[1:])
    x[:, 0, 5] = np.nan
    np.testing.assert_allclose(bundle.predict_proba(x), without, atol=1e-6)
