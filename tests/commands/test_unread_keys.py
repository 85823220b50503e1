"""A setting that nothing reads is refused or named, and no shipped one is such."""

import hydra
import pytest
from omegaconf import OmegaConf

from eegdl import InputError
from eegdl.cli import main
from eegdl.config.shipped import CONF, config_names
from eegdl.config.unread_keys import check_keys_are_read, is_read, read_keys
from tests.helpers import ROOT


def composed(*overrides, command="train"):
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        return hydra.compose(command, list(overrides))


@pytest.fixture
def warnings_of(caplog):
    def check(*overrides, command="train"):
        caplog.clear()
        check_keys_are_read(command, composed(*overrides, command=command), overrides, is_stored=False)
        return caplog.messages

    return check


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("+optimiser.lr=0.1", "Did you mean optimizer?"),
        ("+seeds=3", "Did you mean seed?"),
        ("+model.hihg=12", "Did you mean model.high?"),
        ("+model.sfreqs=12", "Did you mean model.sfreq?"),
        ("+reserve.shares=0.2", "Did you mean reserve.share?"),
        ("+model.loss._target_=torch.nn.MSELoss", "its class would never be used"),
        ("+augmentation={_target_:eegdl.nn.Augment}", "its class would never be used"),
    ],
)
def test_a_near_miss_or_a_class_that_nothing_reads_is_refused(warnings_of, override, message):
    with pytest.raises(InputError, match=message):
        warnings_of(override)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("+model.dropout=0.9", "model.dropout, so it has no effect. Did you mean model.head.dropout?"),
        ("+note=hello", "note, so it has no effect."),
        ("baselines=none model.baseline.high=12", "model.baseline.high, so it has no effect."),
    ],
)
def test_any_other_key_that_nothing_reads_is_named(warnings_of, overrides, message):
    assert warnings_of(*overrides.split()) == [f"Nothing reads the setting {message}"]


def test_a_key_counts_as_read_through_any_chain_of_references(warnings_of):
    assert warnings_of("+mine.top=9", "+mine.edge=${.top}", "model.high=${mine.edge}", "model.scaler.clip=3") == []


def test_a_stored_config_says_when_an_override_no_longer_reaches_the_stages(tmp_path, capsys):
    stored = ROOT / "tests/fixtures/format-1/runs/in-fit"
    assert main(["train", "--config", str(stored), "model.high=5", f"data.path={tmp_path}/nowhere"]) == 2
    printed = capsys.readouterr().out
    assert printed.count("Nothing reads") == 1
    assert "model.high, so it has no effect. A run's config.yaml" in printed


def leaves(tree, prefix=""):
    for name, branch in tree.items():
        yield from leaves(branch, f"{prefix}{name}.") if isinstance(branch, dict) and branch else [f"{prefix}{name}"]


@pytest.mark.slow
@pytest.mark.parametrize("group", ["model", "experiment"])
@pytest.mark.exhaustive
def test_something_reads_every_key_of_the_shipped_configs(group, warnings_of):
    def unread(*choices):
        tree = OmegaConf.to_container(composed(*choices, "baselines=all"))
        roots = read_keys("train", tree)
        # The keys inside the other sections are checked by the code that takes those.
        others = [key for key in leaves(tree) if not any(f"{key}.".startswith(f"{root}.") for root in roots)]
        return [key for key in others if not is_read(tree, roots, key)]

    for name in config_names(group):
        assert warnings_of(f"{group}={name}") == []
        if keys := unread(f"{group}={name}"):
            assert keys == ["model.align"], name  # It is for the experiments that would align.
            assert "model.align" not in unread(f"model={name}", "experiment=motor_imagery"), name


@pytest.mark.parametrize("analysis", config_names("analysis"))
def test_no_shipped_analysis_gets_a_warning(warnings_of, analysis):
    assert warnings_of(f"analysis={analysis}", command="analyze") == []
