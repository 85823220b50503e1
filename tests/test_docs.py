"""The manual's commands, cut down to one fold and one epoch; its Python; and its links and names."""

import doctest
import importlib
import pkgutil
import re
import shlex
import shutil
import sys

import pytest

import eegdl
from eegdl.cli import _parser, main
from tests.helpers import KEPT_BUNDLE, ROOT, only_the_first_fold

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("checkpoints/pretrained/*/README.md")]
# These need a network, a GPU, a cluster or a second terminal, so they are only composed or parsed.
ELSEWHERE = re.compile(
    r"data\.dataset=|trainer=(gpu|ddp)|launcher=|\$|^eegdl (stream|replay|record|speller)"
    r"|--config-dir benchmarks|compare accuracy"
)
# A step that names one of these needs real recordings.
REAL = re.compile(r"data\.path=|my-recordings|p300-|emotiv-|seizure-clips")
SMALL = {
    "experiment=imagery_control.*people": "data.subjects=[sub-01,sub-02,sub-03,sub-04,sub-05] data.step=2",
    "data.path=ssvep": "data.subjects=[subject01]",
    "experiment=imagery_control": "data.simulate={subjects:2,trials:6}",
    "experiment=ssvep": "data.simulate={subjects:1,trials:4}",
    "data.path=imagery-sessions": "data.subjects=[sub-01,sub-02]",
    "data.path=imagery-people": "data.subjects=[sub-01,sub-02,sub-03,sub-04,sub-05]",
    "simulate=workload": "data.simulate.trials=20",
    "data.path=p300-spelling": "data.subjects=[s8]",
    "seizure|network_dyn": "data.simulate={seizures:3,interval:1000,recorded:1000,preictal:200,sfreq:128} "
    "data.seizures={preictal:180,horizon:0,postictal:0,lead:0} data.length=10",
    "cohort|group_stats": "data.simulate={patients:5,controls:5,targets:3}",
    "connectivity|spectral": "data.simulate={subjects:3,seconds:20}",
    "longitudinal|bayes_net|bands|tikhonov": "data.simulate={people:4,seconds:8}",
    "motor_imagery": "data.simulate.trials=10",
    "": "data.simulate={subjects:1,text:ABC,repetitions:10}",
}
FEWER = {
    "^eegdl (train|sweep)": "trainer.max_epochs=1 audit_permutations=1 logger=csv choose.MLP=null",
    "^eegdl train.*data.path=(p300|my-)": "baselines=pearson split.validation=0",
    # The default model is slow to export, and that is left to Getting started.
    "2:target}.* output_dir=(run|muse)|output_dir=speller": "model=mlp",
    "output_dir=speller": "data.simulate.subjects=2",
    "^eegdl (train|sweep) (?!.*output_dir=trained)": "relevance=0",
    "^eegdl sweep": "sweep.trials=2 sweep.workers=1",
    "^eegdl sweep.*data.path=p300-speller": "data.subjects=[S1]",
    "data.path=arithmetic": "data.channels=[Fz,Cz,Pz,O1,O2]",
    "seizure_prediction|network_dyn": "data.channels=[F7,T7,P7,C3]",
    "cohort_(erp|rest) |cohort_erp_|cohort_erp$": "split.repeats=1",
    "cohort_erp_grid": "grid.Pick.channels=[Pz]",
    "group_stats": "analysis.tests={permutations:9,selections:9,sizes:[1]} data.channels=[Fz,Cz,Pz,O1]",
    "longitudinal|bayes_net": "analysis.permutations=9",
}


def blocks_of(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def commands_of(page, real):
    """Those that need real recordings, or what a command has made from them; or else all the others."""
    lines = "".join(blocks_of(page, "sh")).replace("\\\n", " ").splitlines()
    commands = [shlex.join(shlex.split(line, comments=True)) for line in lines if line.startswith("eegdl ")]
    made_from_real = set()
    for command in commands:
        is_run = not ELSEWHERE.search(command)
        is_real = is_run and bool(REAL.search(command) or made_from_real & set(re.split("[ =]", command)))
        if is_real:
            made_from_real |= set(re.findall(r"(?:output_dir=|--out )(\S+)", command))
        if is_real == real:
            yield command


CASES = [
    pytest.param(page, real, id=f"{page.stem}-{'real' if real else 'simulated'}")
    for page in PAGES
    for real in (False, True)
    if list(commands_of(page, real))
]


@pytest.fixture
def working_folder(request, tmp_path, monkeypatch):
    """Go to a folder with the files that a page shows, and with the real recordings if they are wanted."""

    def enter(page, real):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "path", list(sys.path))
        for block in blocks_of(page, "(?:python|yaml)"):
            named = re.match(r"# ([\w/]+\.(?:py|yaml))\n", block)
            if named:
                (tmp_path / named[1]).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / named[1]).write_text(block)
        if real:
            data = request.getfixturevalue("real_data")
            for folder in [*data.iterdir(), *(data / "formats").glob("emotiv*")]:
                (tmp_path / folder.name).symlink_to(folder)
            (tmp_path / "my-recordings").symlink_to(data / "p300-muse")

    yield enter
    sys.modules.pop("mine", None)


def cut_down(command):
    if not re.match("eegdl (train|sweep|analyze)", command) or "--config" in command:
        return []
    small = next(words for pattern, words in SMALL.items() if re.search(pattern, command))
    words = " ".join([small, *(words for pattern, words in FEWER.items() if re.search(pattern, command))]).split()
    return [f"++{word}" if word.startswith("choose") else word for word in words]


@pytest.mark.slow
@pytest.mark.parametrize(("page", "real"), CASES)
@pytest.mark.exhaustive
def test_the_commands_run(page, real, working_folder, monkeypatch, no_figures):
    working_folder(page, real)
    only_the_first_fold(monkeypatch)
    for command in commands_of(page, real):
        words = shlex.split(command)[1:]
        if not ELSEWHERE.search(command):
            assert main([*words, *cut_down(command)]) == 0, command
        elif words[0] in ("stream", "replay", "record", "speller", "predict", "compare"):
            _parser().parse_args(words)
        else:
            words = [str(ROOT / word) if word == "benchmarks/conf" else word for word in words]
            first = [
                re.sub(r"=range\((\d+),.*|=(\w+),.*|=\$.*", lambda m: f"={m[1] or m[2] or 0}", word) for word in words
            ]
            assert main([*(word for word in first if word != "-m"), "--cfg", "job"]) == 0, command


@pytest.mark.parametrize("real", [False, pytest.param(True, marks=pytest.mark.exhaustive)], ids=["simulated", "real"])
def test_the_python_of_the_training_page_runs(real, working_folder):
    page = ROOT / "docs/training.md"
    working_folder(page, real)
    names = {}
    for block in blocks_of(page, "python"):
        if real or not REAL.search(block):
            exec(block, names)
    assert names["probabilities"].sum(1).tolist() == pytest.approx([1] * 5)
    assert ("model" in names) == real


@pytest.mark.slow
def test_the_python_of_the_page_on_experiments_runs(working_folder, no_figures):
    page = ROOT / "docs/python.md"
    working_folder(page, False)
    names = {"__name__": "page"}
    for block in blocks_of(page, "python"):
        if not REAL.search(block):
            exec(block, names)
    assert names["results"].scores["auc"].min() > 0.6
    assert names["compared"].tables["grid"]["Butterworth.high"].tolist() == ["8", "20"]
    assert names["focal"].decoder.task.name == "page.Focal"
    assert names["search"].best_score_ > 0.6


def test_the_python_on_real_recordings_runs(real_data, working_folder):
    working_folder(ROOT / "README.md", True)
    names = {"recipe": eegdl.recipe("p300")}  # As the page on experiments starts.
    for block in [*blocks_of(ROOT / "README.md", "python"), *blocks_of(ROOT / "docs/python.md", "python")]:
        if REAL.search(block):
            exec(block, names)
    assert names["results"].scores["auc"].min() > 0.7
    assert len(names["recorded"]) == 3600


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    for file, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)(.+?)\)", page.read_text())):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], anchor


def test_the_api_page_names_all_that_is_public():
    named = set(re.findall(r"`(\w+)", (ROOT / "docs/api.md").read_text()))
    for file in [*ROOT.glob("eegdl/*/__init__.py"), ROOT / "eegdl/__init__.py"]:
        assert set(importlib.import_module(".".join(file.relative_to(ROOT).parts[:-1])).__all__) <= named


MAIN_NAMES = {
    "eegdl": "recipe load_windows cross_validate compare Recipe Training Windows Results "
    "DecoderClassifier DecoderRegressor",
    "eegdl.nn": "Decoder Stage",
    "eegdl.training": "DecoderModule",
    "eegdl.client": "Bundle",
    "eegdl.io": "read_recording",
    "eegdl.stats": "permanova",
    "eegdl.functional": "sosfiltfilt wavedec band_connectivity tangent_space",
}
WITH_EXAMPLES = [f"{module}:{name}" for module, names in MAIN_NAMES.items() for name in names.split()]


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_in_a_docstring_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(KEPT_BUNDLE, "bundle")
    names = {"eegdl": eegdl, "__name__": "example"}
    example = doctest.DocTestParser().get_doctest(pkgutil.resolve_name(name).__doc__, names, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > failed == 0


def test_no_example_in_a_docstring_is_left_out():
    assert sum(file.read_text().count("    Example:") for file in ROOT.glob("eegdl/**/*.py")) == len(WITH_EXAMPLES)
