import json
import shlex

import pytest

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
