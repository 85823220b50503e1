import pandas as pd
import pytest

from benchmarks.experiments import experiment_of
from eegdl import InputError
from eegdl.cli import main
from tests.helpers import aucs_of, make_raw, metrics_of

pytestmark = pytest.mark.slow

FEW = "data.simulate.patients=8", "data.simulate.controls=8", "data.simulate.targets=20", "data.simulate.effect=2"


def test_the_erp_cohort_with_a_grid_and_an_audit(train):
    grid = "grid.Butterworth.high=[15]", "grid.Select.criterion=[j5,nwfe]", "grid.Pick.channels=[F7,Pz,T7]"
    settings = "split.repeats=6", "split.seeds=2", "audit=true", "audit_permutations=2", "baselines=svm_linear"
    run = train("experiment=cohort_erp_grid", *FEW, *grid, *settings)
    assert aucs_of(run)["erp"] > 0.75
    assert not pd.read_csv(run / "predictions.csv").duplicated(["model", "repeat", "fold", "subject"]).any()
    cells = pd.read_csv(run / "grid.csv").groupby("Pick.channels")["auc"].agg(["mean", "size"])
    assert cells["size"].to_dict() == {"F7": 4, "Pz": 4}
    assert cells.loc["Pz", "mean"] > max(0.9, cells.loc["F7", "mean"])
    assert pd.read_csv(run / "selection.csv").groupby("model")["share"].sum().tolist() == pytest.approx([30, 30])
    assert metrics_of(run)["audit"]["leaky"]["training_data"]["svm_linear"] == 1
    assert "LEAKY" in (run / "report.html").read_text()


def test_group_stats_find_the_parietal_effect(tmp_path):
    tests = "analysis.tests.permutations=199", "analysis.tests.selections=39", "analysis.tests.sizes=[1,3]"
    assert main(["analyze", "analysis=group_stats", *FEW, *tests, f"output_dir={tmp_path}"]) == 0
    single = pd.read_csv(tmp_path / "feature_tests.csv").set_index(["feature", "electrode"])
    assert len(single) == 340
    assert single.loc[("latency", "Pz"), "rank_biserial"] > 0.5 > -0.5 > single.loc[("peak", "Pz"), "rank_biserial"]
    joint = pd.read_csv(tmp_path / "distance_tests.csv").query("test == 'permanova'").set_index("name")
    assert joint.loc["Pz", "p"] < 0.05 < joint.loc["F7", "p"]


def test_schizophrenia_at_rest_by_person(train, real_data, no_figures):
    data = f"data.path={real_data}/schizophrenia-rest", "data.label=folder"
    assert aucs_of(train("experiment=cohort_rest", *data, "baselines=none"))["power_graphs"] >= 0.85


@pytest.mark.parametrize(
    ("subjects", "labels", "flat", "message"),
    [
        ("12345678", "aaaaaaaa", False, "Two or more are needed"),
        ("12345671", "aaaabbbb", False, "1 is in the groups a and b"),
        ("1234", "aabb", False, r"too few people for it \(2 a, 2 b\)"),
        ("12345678", "aaaabbbb", True, "constant"),
    ],
)
def test_a_cohort_that_cannot_be_scored_says_why(tmp_path, subjects, labels, flat, message):
    for i in range(len(labels)):
        raw = make_raw([(2, "target"), (4, "target")], seconds=8 + i, seed=i)
        raw.apply_function(lambda x: x * (not flat)).save(tmp_path / f"{i}_raw.fif", verbose="error")
    rows = [f"{i}_raw.fif,{subject},{label}\n" for i, (subject, label) in enumerate(zip(subjects, labels, strict=True))]
    (tmp_path / "people.csv").write_text("file,subject,label\n" + "".join(rows))
    with pytest.raises(InputError, match=message):
        experiment_of("experiment=cohort_erp", f"data.path={tmp_path}/people.csv", "split.repeats=2")
