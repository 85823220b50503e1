"""A run counts its evidence once, keeps to the order of time, and exports what it scored."""

import datetime
import json

import pandas as pd
import pytest

from eegdl import nn
from eegdl.cli import main
from eegdl.client import Bundle
from eegdl.datasets.simulators import simulate_cohort
from eegdl.export.bundle import write_bundle
from tests.helpers import make_raw, metrics_of

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_figures")]

TINY = "model=mlp", "baselines=none", "trainer={max_epochs:1,refit:false}", "data.channels=[Pz]"
SPELLER = *TINY, "data.simulate={subjects:2,text:HI,repetitions:6}"
MARKS = [(1 + i / 2, "nontarget" if i % 3 else "target") for i in range(90)]


def save(path, seed, date=None, **options):
    raw = make_raw(**{"markers": MARKS, "seconds": 50, "seed": seed, **options})
    if date:
        raw.set_meas_date(datetime.datetime.fromisoformat(date).replace(tzinfo=datetime.UTC))
    path.parent.mkdir(parents=True, exist_ok=True)
    raw.save(path, verbose="error")


def said(run, words):
    return any(words in note for note in metrics_of(run)["notes"])


def test_seeds_and_repeats_add_no_flash_to_a_letter(train):
    run = train(*SPELLER, "split=holdout", "split={by:recording,test:0.5,repeats:3,seeds:2}")
    choices = pd.read_csv(run / "choices.csv").query("repetitions == 'all'")
    assert choices["recording"].is_unique
    assert set(choices["flashes"]) == {6 * 12}


def test_a_baseline_that_is_too_sure_is_exported_with_a_low_weight(train):
    run = train(*SPELLER, "split=by_subject", "data.channels=null", "baselines=lda")
    assert main(["export", str(run), "--model", "lda", "--out", "lda"]) == 0
    assert 0 < Bundle("lda").metadata["evidence_weight"] < 0.5


def test_a_persons_predictions_do_not_depend_on_who_else_is_in_the_run(train):
    personal = *SPELLER, "split=within_subject", "split.folds=2"
    both = pd.read_csv(train(*personal, name="both") / "predictions.csv").query("subject == 'simulated-02'")
    alone = pd.read_csv(train(*personal, "data.subjects=[simulated-02]") / "predictions.csv")
    assert both["p_target"].tolist() == pytest.approx(alone["p_target"].tolist(), abs=1e-5)


@pytest.mark.parametrize("dated", [True, False])
def test_a_chronological_split_follows_the_headers_dates_or_says_that_it_cannot(train, tmp_path, dated):
    for seed, (name, date) in enumerate({"april": "2024-04-01", "january": "2024-01-01"}.items()):
        save(tmp_path / f"data/sub-01_{name}_raw.fif", seed, date if dated else None)
    run = train(*TINY, "data.path=data", "split=chronological", "split.folds=4")
    tested = set(pd.read_csv(run / "predictions.csv")["recording"])
    assert tested == {"sub-01_april_raw.fif" if dated else "sub-01_january_raw.fif"}
    assert said(run, "order in time is taken to be that of the files") != dated


@pytest.mark.parametrize(
    ("layout", "source"),
    [("run{}_raw.fif", "file names"), ("day{}/a_raw.fif", "folder names"), ("sub-{}_raw.fif", None)],
)
def test_subjects_that_are_only_guessed_are_called_so_under_the_table(train, tmp_path, capsys, layout, source):
    for seed in range(3):
        save(tmp_path / "data" / layout.format(seed), seed)
    run = train(*TINY, "data.path=data")
    assert metrics_of(run)["data"]["subjects_guessed_from"] == source
    for text in (capsys.readouterr().out, (run / "report.html").read_text()):
        assert (f"only guessed from {source}" in text) if source else ("only guessed" not in text)


def test_init_from_remembers_what_its_ancestors_were_trained_on_and_names_what_it_ignores(train):
    first = train(*SPELLER, "split=holdout", name="a")
    other = "data.simulate.seed=1", "data.tmax=0.5", "+grid.MLP.dropout=[0,0.5]"
    second = train(*SPELLER, "split=holdout", *other, f"init_from={first}", name="b")
    assert not said(second, "these very recordings")
    assert said(second, "data.tmax=0.8")
    assert said(second, "model, choose and grid do not change it")
    assert not (second / "grid.csv").exists()
    assert said(train(*SPELLER, "split=holdout", f"init_from={second}", name="c"), "these very recordings")


@pytest.mark.parametrize("cause", ["+choose.MLP.hidden=[[2],[3]]", "trainer.sensitivity_weight=0.7"])
def test_a_run_says_what_a_choice_on_validation_overrules(train, cause):
    run = train(*SPELLER, "split=holdout", "trainer.refit=true", cause)
    assert said(run, "trainer.refit is off")
    assert said(run, "takes the place of hidden=[32]") == ("choose" in cause)
    fitted_on = nn.Decoder.load(run).metadata["fitted_on"]
    assert fitted_on["windows"] < fitted_on["of"] == 2 * 2 * 72


def test_a_pooled_model_does_not_carry_the_personal_models_scores(train, tmp_path, capsys):
    run = train(*SPELLER, "split=within_subject", "split.folds=2", "trainer.refit=true")
    pooled = nn.Decoder.load(run)
    assert pooled.metadata["scores"] is None
    pooled.metadata["scores"] = metrics_of(run)["models"]["mlp"]  # As a run of format 1 has it.
    pooled.save(run / "model.ckpt")
    assert main(["export", str(run), "--out", "pooled"]) == 0
    assert "was never scored" in capsys.readouterr().out
    assert Bundle("pooled").metadata["scores"] is None
    assert "Nothing has measured" in (tmp_path / "pooled/README.md").read_text()

    assert main(["export", str(run), "--out", "personal", "--subject", "simulated-02"]) == 0
    card = (tmp_path / "personal/README.md").read_text()
    assert Bundle("personal").metadata["scores"]["auc"]["value"] > 0
    assert "of the run's 288 windows, all of one subject" in card
    assert "all the data" not in card


def test_a_cohorts_bundle_decides_from_the_responses_to_targets_alone(train, tmp_path, capsys):
    cohort = "experiment=cohort_erp", "data.simulate={patients:5,controls:5,targets:3}", "data.channels=[Pz]"
    run = train(*cohort, "split.repeats=1", "baselines=none", "trainer.max_epochs=2")
    assert main(["export", str(run), "--out", "bundle"]) == 0
    simulate_cohort(1, 1, targets=3, seed=1)[0].raw().save(tmp_path / "new_raw.fif", verbose="error")
    assert main(["predict", "bundle", "new_raw.fif", "--out", "decisions.csv"]) == 0
    assert pd.read_csv("decisions.csv")["marker"].tolist() == ["target"]
    save(tmp_path / "coded_raw.fif", 0, markers=[(2, "7")], sfreq=256.0)
    assert main(["predict", "bundle", "coded_raw.fif", "--out", "coded.csv"]) == 2
    assert "--only" in capsys.readouterr().err
    assert main(["predict", "bundle", "coded_raw.fif", "--out", "coded.csv", "--only", "7"]) == 0


@pytest.mark.parametrize("dated", [True, False])
def test_predict_carries_an_alarm_from_one_file_of_a_patient_to_the_next(tmp_path, capsys, dated):
    always = {"step": 1.0, "threshold": 0.0, "alarm": {"span": 30.0, "level": 1.0, "refractory": 1000.0}}
    decoder = nn.Decoder(nn.Signal(["Cz"], 100, 100), "ab", [nn.ZScore()], nn.MLP([]), {"use": always})
    write_bundle(decoder, tmp_path / "bundle", make_raw().get_data()[:1, :100][None].astype("float32"), "windows")
    for seed, (name, date) in enumerate({"a": "2024-01-01 10:00:20", "b": "2024-01-01 10:00:00"}.items()):
        save(tmp_path / f"data/sub-01_{name}_raw.fif", seed, date if dated else None, markers=[], seconds=20)
    assert main(["predict", f"{tmp_path}/bundle", f"{tmp_path}/data", "--out", f"{tmp_path}/out.csv"]) == 0
    alarms = pd.read_csv(tmp_path / "out.csv").query("alarm")[["recording", "onset"]]
    assert json.loads(alarms.to_json(orient="values")) == ([["sub-01_a_raw.fif", 9]] if dated else [])
    assert ("starts anew in each file" in capsys.readouterr().out) != dated
