"""eegdl as users install and start it. The dependencies come from the running environment."""

import os
import shutil
import subprocess
import sys
import sysconfig

import pytest

from tests.helpers import ROOT, SMALL, aucs_of

QUICK = (*SMALL, "trainer.max_epochs=2", "model=mlp", "baselines=lda", "logger=csv")


def call(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.exhaustive)])
def test_an_installed_copy_trains_from_another_folder(tmp_path, source):
    project, site, elsewhere = tmp_path / "project", tmp_path / "site", tmp_path / "elsewhere"
    for name in ("eegdl", "conf", "checkpoints/pretrained"):
        shutil.copytree(ROOT / name, project / name)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, project)
    if source == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", project)
        (requirement,) = project.glob("dist/*.whl")
    else:
        for words in ("init", "add .", "-c user.name=test -c user.email=test@example.org commit -m test"):
            call("git", *words.split(), cwd=project)
        requirement = f"git+{project.as_uri()}"
    call(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "-t",
        site,
        requirement,
    )
    shutil.rmtree(project)
    elsewhere.mkdir()
    # -S leaves out the .pth file through which the checkout itself would be found.
    path = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    call(
        sys.executable, "-S", site / "bin/eegdl", "train", *QUICK, cwd=elsewhere, env={**os.environ, "PYTHONPATH": path}
    )
    (run,) = (elsewhere / "checkpoints").iterdir()
    assert aucs_of(run)["lda"] > 0.7
    assert (site / "eegdl/weights/imagery/README.md").is_file()
    code = "from eegdl.nn import Decoder; print(Decoder.load('pretrained:imagery').classes)"
    assert "left" in call(sys.executable, "-S", "-c", code, cwd=elsewhere, env={**os.environ, "PYTHONPATH": path})


def test_train_py_is_the_train_command():
    assert "max_epochs: 2" in call(sys.executable, ROOT / "train.py", *QUICK, "--cfg", "job")


def test_help_imports_no_framework():
    code = "import sys; from eegdl.cli import _parser; _parser().format_help(); print(*sys.modules)"
    assert not {"torch", "hydra", "numpy"} & set(call(sys.executable, "-c", code).split())
