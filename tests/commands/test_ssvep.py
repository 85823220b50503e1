import json
import shlex

import numpy as np
import pandas as pd
import pytest

import eegdl
from eegdl.cli import main
from eegdl.datasets.sessions import simulate_flicker
from tests.helpers import metrics_of

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_figures")]


def accuracies_of(run):
    return {name: scores["accuracy"]["value"] for name, scores in metrics_of(run)["models"].items()}


def suggested(path, capsys):
    assert main(["inspect", str(path), "--json"]) == 0
    return shlex.split(json.loads(capsys.readouterr().out)["command"])[2:]


def test_inspect_finds_simulated_flickers_behind_codes_and_its_command_decodes_them(tmp_path, train, capsys):
    (tmp_path / "data").mkdir()
    for session, recording in enumerate(simulate_flicker(1, 2, frequencies=(8.5, 12, 15), amplitude=3)):
        raw = recording.read()
        raw.annotations.rename({"12": "1", "rest": "2", "8.5": "3", "15": "4"})
        raw.save(tmp_path / f"data/sub-a_ses-{session}_raw.fif", verbose="error")
    overrides = suggested(tmp_path / "data", capsys)
    assert overrides[1:] == ["experiment=ssvep", "data.events={1:12,2:rest,3:8.5,4:15}"]
    accuracies = accuracies_of(train(*overrides, "relevance=0"))
    assert list(accuracies) == ["flicker", "fbcca", "riemann"]
    assert accuracies["flicker"] > 0.85
    assert min(accuracies.values()) > 0.5


def test_real_flickers_are_found_and_decoded_across_sessions(real_data, train, capsys):
    overrides = suggested(real_data / "ssvep", capsys)
    assert overrides[1:] == ["experiment=ssvep", "data.events={1:rest,2:13,3:21,4:17}"]
    accuracies = accuracies_of(train(*overrides, "+data.read.unit=mV", "relevance=0"))
    assert accuracies["flicker"] >= 0.83
    assert accuracies["riemann"] == pytest.approx(0.664, abs=0.01)  # What pyRiemann gives on its own.


def accuracies_by_person(source, *overrides):
    recipe = eegdl.recipe("ssvep", "relevance=0", *overrides)
    results = eegdl.cross_validate(recipe, eegdl.load_windows(source, recipe), final=False, progress=False)
    rows = results.predictions
    return (rows["label"] == rows["predicted"]).groupby([rows["subject"], rows["model"]]).mean().unstack()


def test_each_of_eight_real_people_is_decoded_about_as_well_as_by_cca_or_better(real_data):
    overrides = "data.events={1:rest,2:13,3:21,4:17}", "+data.read.unit=mV"
    people = pd.concat([accuracies_by_person(real_data / name, *overrides) for name in ("ssvep", "ssvep-more")])
    assert len(people) == 8
    assert people["flicker"].mean() >= 0.81
    assert (people["flicker"] >= people["fbcca"] - 0.05).all()


def with_other_gains(x, times, rng):
    return x * 3 * np.exp(rng.normal(0, 0.5, (len(x), 1)))


def with_mains(x, times, rng):
    return x + rng.normal(0, 30e-6, (len(x), 1)) * np.sin(2 * np.pi * 50 * times)


def with_a_noisy_electrode(x, times, rng):
    x[0] += rng.normal(0, 30e-6, len(times))
    return x


@pytest.mark.parametrize("change", [with_other_gains, with_mains, with_a_noisy_electrode])
def test_simulated_flickers_and_rest_are_decoded_in_a_session_of_other_gain_or_noise(change):
    first, second = (recording.read() for recording in simulate_flicker(1, 2, amplitude=3))
    second.apply_function(lambda x: change(x, second.times, np.random.default_rng(0)), channel_wise=False)
    accuracies = accuracies_by_person({"a": {"1": first, "2": second}}).iloc[0]
    assert accuracies["flicker"] >= max(0.85, accuracies["fbcca"] - 0.05)
