"""Starting from stored weights: on other channels, for other classes, in steps, and from self-supervision."""

import numpy as np
import pandas as pd
import pytest
import torch

import eegdl
from eegdl.cli import main
from eegdl.experiment.preparing import settled
from eegdl.nn import Decoder
from tests.caps import CAPS, imagery, write_people
from tests.commands.test_headsets import BRIEF, EVENTS, accuracies
from tests.helpers import aucs_of, metrics_of, without_figures

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_figures"), pytest.mark.xdist_group("tuning")]

IMAGERY = "experiment=motor_imagery", "split=holdout", "split.by=subject", "pool=false", *BRIEF[:2]
NETWORK = *IMAGERY, "model=eegnet", "align=false", "trainer.max_epochs=2", EVENTS


def weights_of(run, part="head"):
    return {name: value.detach() for name, value in getattr(Decoder.load(run), part).named_parameters()}


def moved(before, after):
    return {name for name, value in before.items() if not torch.equal(value, after[name])}


def said(run, words):
    return any(words in note for note in metrics_of(run)["notes"])


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    return f"data.path={write_people(tmp_path_factory.mktemp('people') / 'data', 'crown', count=3)}"


@pytest.fixture(scope="module")
def network(people, tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    with without_figures():
        assert main(["train", *NETWORK, people, "logger=csv", f"output_dir={folder}"]) == 0
    return folder


def test_the_shipped_weights_are_tuned_on_another_cap(train, people):
    run = train(*IMAGERY, people, EVENTS, "init_from=pretrained:imagery")
    assert accuracies(run, "subject").min() >= 0.9
    assert Decoder.load(run).signal.channels == tuple(CAPS["crown"])
    assert Decoder.load(run).metadata["credits"] == Decoder.load("pretrained:imagery").metadata["credits"]
    before, after = (
        torch.cat([*map(torch.ravel, weights_of(one, "pipeline").values())]) for one in ("pretrained:imagery", run)
    )
    assert 0 < (after - before).norm() < 0.1 * before.norm()


def test_other_classes_get_a_new_head_that_owes_nothing_to_the_old(train, people):
    run = train(*IMAGERY, people, "data.events={left:z,right:a}", "init_from=pretrained:imagery")
    assert Decoder.load(run).classes == ("a", "z")
    assert accuracies(run, "subject").min() >= 0.9
    assert said(run, "new head")


@pytest.mark.parametrize("align", ["true", "false"])
def test_a_model_of_fixed_channels_is_tuned_on_another_cap(train, people, tmp_path, align):
    start = train(*IMAGERY, people, EVENTS, f"align={align}", "trainer.max_epochs=3", name="start")
    other = write_people(tmp_path / "other", "wide", count=3, seed=5)
    run = train(*IMAGERY, f"data.path={other}", EVENTS, f"init_from={start}", "trainer.max_epochs=3")
    assert accuracies(run, "subject").min() >= 0.9
    assert main(["export", str(run), "--out", str(tmp_path / "bundle")]) == 0
    assert main(["predict", str(tmp_path / "bundle"), str(other), "--out", str(tmp_path / "out.csv")]) == 0
    decisions = pd.read_csv(tmp_path / "out.csv")
    assert (decisions["predicted"] == decisions["marker"]).mean() >= 0.9


def test_a_probe_and_then_the_whole_network(train, people, network):
    probe = train(*NETWORK, people, f"init_from={network}", "model.head.freeze=true", name="probe")
    whole = train(*NETWORK, people, f"init_from={probe}", "model.head.freeze=false", name="whole")
    assert {name.split(".")[1] for name in moved(weights_of(network), weights_of(probe))} == {"final_layer"}
    assert moved(weights_of(probe), weights_of(whole)) == set(weights_of(whole))


def test_a_network_keeps_its_body_for_three_other_classes(train, network, tmp_path):
    (tmp_path / "three").mkdir()
    for person in range(3):
        raw = imagery("crown", person)
        raw.annotations.description[::3] = "feet"
        raw.save(tmp_path / f"three/sub-{person}_raw.fif", verbose="error")
    events = "+data.events.feet=feet"
    run = train(*NETWORK, f"data.path={tmp_path}/three", events, f"init_from={network}", "model.head.freeze=true")
    assert Decoder.load(run).classes == ("left", "right", "feet")
    assert {name.split(".")[1] for name in moved(weights_of(network), weights_of(run))} == {"final_layer"}


def test_the_default_weight_decay_leaves_stored_weights_their_size(train, people):
    settings = "model=eegnet", people, EVENTS, "split=holdout", "split.validation=0", *BRIEF[:2]
    start = train(*settings, "trainer.max_epochs=1", name="start")
    sizes = {}
    for name, decay in {"default": [], "asked": ["optimizer.weight_decay=4"]}.items():
        run = train(*settings, f"init_from={start}", "trainer.max_epochs=20", *decay, name=name)
        sizes[name] = weights_of(run)["network.bnorm_temporal.weight"].mean()
    assert sizes["default"] > 0.95
    assert sizes["asked"] < sizes["default"] - 0.05


@pytest.mark.parametrize(
    ("overrides", "decay", "is_warned"),
    [
        (["model=eegnet"], 0.01, False),
        (["model=eegnet", "model.head.module=ATCNet"], 0.01, False),
        (["model=eegnet", "optimizer.weight_decay=5"], 5, True),
        (["model=labram", "model.head.weights=null"], 5, True),
        (["model=mlp"], 5, False),
    ],
)
def test_no_network_gets_the_weight_decay_of_a_small_head_in_silence(overrides, decay, is_warned, caplog):
    recipe = eegdl.recipe("p300", *overrides)
    windows = eegdl.load_windows(None, recipe, simulate={"subjects": 1, "text": "A"})
    assert settled(recipe, windows).training.options["weight_decay"] == decay
    assert ("hold a network" in caplog.text) == is_warned


def write_unlabelled(folder):
    """Recordings of any length and cap with no marker, in which the two rhythms wax and wane slowly."""
    folder.mkdir()
    for person, cap in enumerate([*CAPS, *CAPS]):
        raw = imagery(cap, person, trials=24 + 3 * person).set_annotations(None)
        slow = np.exp(np.sin(2 * np.pi * raw.times / 90 + person))
        raw.apply_function(lambda x, slow=slow: x * slow).save(folder / f"sub-{person}_raw.fif", verbose="error")
    return f"data.path={folder}"


def test_self_supervision_needs_no_label_and_gives_a_start(train, people, tmp_path, capsys):
    unlabelled = write_unlabelled(tmp_path / "unlabelled")
    start = train("experiment=motor_imagery_any", "task=self_supervised", unlabelled, name="start")
    assert metrics_of(start)["models"]["scalp_net"]["neighbour_accuracy"]["value"] > 0.7
    run = train(*IMAGERY, people, EVENTS, f"init_from={start}")
    assert accuracies(run, "subject").min() >= 0.9
    assert main(["export", str(start), "--out", str(tmp_path / "bundle")]) == 2
    assert "init_from" in capsys.readouterr().err


OWN_NETWORK = """
import torch

class Powers(torch.nn.Module):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.mix = torch.nn.Conv1d(n_chans, 4, 1)
        self.final_layer = torch.nn.Linear(4, n_outputs)

    def forward(self, x):
        return self.final_layer(self.mix(x).var(-1).log())
"""


def test_a_users_own_network_is_pretrained_too(train, people, tmp_path, monkeypatch):
    (tmp_path / "own_powers.py").write_text(OWN_NETWORK)
    monkeypatch.syspath_prepend(tmp_path)
    settings = *NETWORK, people, "model.head.module=own_powers.Powers"
    start = train(*settings, "task=self_supervised", name="start")
    run = train(*settings, f"init_from={start}", "model.head.freeze=true")
    assert {name.split(".")[1] for name in moved(weights_of(start), weights_of(run))} == {"final_layer"}


def test_a_stored_decoder_that_misleads_costs_nothing(train):
    start = train("baselines=none", "split=holdout", "data.simulate.subjects=2", name="others")
    new = "baselines=none", "data.simulate={subjects:1,text:ABC,repetitions:4,seed:1}", "split=by_recording"
    reversed_sign = *new, "data.simulate.amplitude=-8"
    tuned, alone = train(*reversed_sign, f"init_from={start}", name="tuned"), train(*reversed_sign, name="alone")
    assert said(tuned, "start from nothing")
    assert aucs_of(tuned)["xdawn_bank"] > aucs_of(alone)["xdawn_bank"] - 0.01
