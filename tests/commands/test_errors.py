import pytest
import pytorch_lightning as pl

from eegdl.cli import main
from tests.helpers import SMALL


@pytest.fixture
def refused(tmp_path, monkeypatch, capsys):
    """Run a command that must fail before training, with status 2 and one line, and return that line."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pl.Trainer, "fit", lambda *_, **__: pytest.fail("training started"))

    def run(*arguments):
        assert main(list(arguments)) == 2
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("data.path=nowhere", "nowhere does not exist"),
        ("data.path=.", "holds no recording"),
        ("data.channels=[Cz,P9]", "has no channel P9. It has Fz, C3"),
        ("data.events={ABCDEF:a,XYZ:b}", "No recording has the marker XYZ. Their markers are 56789_"),
        ("data.events={ABCDEF:a}", "Two or more are needed"),
        ("data.events={ABCDEF:row,GHIJKL:Row}", "look like one"),
        ("data.events=[a,b]", "maps markers to classes"),
        ("data.reject=1", "has no window of the class"),
        ("data.reject=1 data.reject_test=true", "No window of the class"),
        ("data.tmax=-1", "must end after it starts"),
        ("data.tmax=500", "No window of 500 s fits"),
        ("data.positive=x", "is not a class"),
        ("data.label=group", "has no group"),
        ("data.average=999", "Lower data.average"),
        ("data.simulate.subjects=1", "needs at least 2 subjects"),
        ("+data.rate=250", "data has no setting rate"),
        ("model.high=200", "Nyquist"),
        ("model.head.dropout=lots", "model: "),
        ("model.head._target_=eegdl.nn.Nothing", "model: "),
        ("model=resnet", "There is no model=resnet. Choose among: "),
        ("baselines=[lda,forest]", "There is no baselines=forest"),
        ("modle=mlp", "modle is not a setting"),
        ("data.chanels=[Cz]", "data.chanels is not a setting"),
        ("data.channels=[Cz", "Cannot read"),
        ("optimizer.lr=-1", "Invalid learning rate"),
        ("optimizer=lm optimizer.batch_size=8", "full batch"),
        ("trainer.max_epochs=0", "whole number"),
        ("logger.mode=sometimes", "offline, online"),
        ("modle=mlp", "Did you mean model?"),
        ("model=eegnt", "Did you mean eegnet?"),
        ("model=mlp model.head.hiden=[3]", "Did you mean model.head.hidden?"),
        ("trainer.max_epoch=3", "Did you mean trainer.max_epochs?"),
        ("trainer.gradient_clip_val=1", "Did you mean +trainer.gradient_clip_val?"),
        ("+trainer.gradient_clip=1", "Did you mean gradient_clip_val?"),
        ("+optimiser.lr=0.1", "Did you mean optimizer?"),
        ("+optimizer.beta=[0.8,0.9]", "Did you mean betas?"),
        ("+data.margins=1", "Did you mean margin?"),
        ("+model.head.shrink=1", "Did you mean shrinkage?"),
        ("model.head._target_=eegdl.nn.Discriminent", "Did you mean Discriminant?"),
        ("model.head._target_=nowhere.Head", "No module nowhere is installed, or in the working folder"),
        ("scheduler=cosine +scheduler.flor=0", "Did you mean floor?"),
        ("+scheduler.floor=0", "scheduler=none has no setting floor"),
        ("scheduler._target_=torch.optim.lr_scheduler.StepLR", "step_size"),
        ("optimizer._target_=torch.nn.Identity", "does not make a torch.optim.Optimizer"),
        ("optimizer=lm model=mlp model.head.hidden=[2] scheduler=cosine", "no schedule"),
        ("loss._target_=torch.nn.BCELoss", "(windows, classes) logits"),
        ("+loss.label_smoothing=0.1", "loss needs a _target_"),
        ("+callbacks.best.monitor=val_loss", "callbacks.best needs a class"),
        ("+callbacks.swa._target_=pytorch_lightning.callbacks.StochasticWeightAveraging", "swa_lrs"),
        ("+trainer.logger=false", "trainer.logger is set by eegdl"),
        ("+trainer.plugins=[]", "trainer.plugins is set by eegdl"),
        ("+trainer.strategy=ddp", "Add trainer=ddp"),
        ("trainer=ddp_cpu +trainer.strategy=fsdp", "needs the whole model"),
        ("+trainer.gradient_clip_val=lots", "gradient_clip_val"),
        ("+trainer.limit_train_batches=-1", "limit_train_batches"),
        ("task=ranking", "Choose among: classification"),
        ("seed=x", "seed must be"),
        ("recordings.edf", "data.path=recordings.edf"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing_behind(refused, tmp_path, overrides, message):
    assert message in refused("train", *SMALL, *overrides.split())
    assert not list(tmp_path.iterdir())


def test_an_existing_run_is_never_overwritten(refused, tmp_path):
    (tmp_path / "metrics.json").write_text("mine")
    assert "never overwritten" in refused("train", f"output_dir={tmp_path}")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"metrics.json": "mine"}


def test_a_baseline_that_cannot_be_fitted_is_named(refused):
    assert "baseline svm_rbf fails" in refused("train", *SMALL, "logger=csv", "baselines.svm_rbf.estimator.C=-1")


def test_an_analysis_must_be_named(refused):
    assert "wavelet_choice" in refused("analyze")
