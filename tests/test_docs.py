"""The commands that the manual shows, cut down to one fold and one epoch, and its links and names."""

import importlib
import re
import shlex

import pytest

from eegdl.cli import _parser, main
from eegdl.workflows import experiment
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These need a network, a GPU, a cluster or a second terminal, so they are only composed or parsed.
ELSEWHERE = re.compile(r"data\.dataset=|trainer=(gpu|ddp)|launcher=|\$|^eegdl (stream|replay)")
SMALL = {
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
    "^eegdl sweep": "sweep.trials=2 sweep.workers=1",
    "cohort_(erp|rest) |cohort_erp_|cohort_erp$": "split.repeats=1",
    "cohort_erp_grid": "grid.Pick.channels=[Pz]",
    "group_stats": "analysis.tests={permutations:9,selections:9,sizes:[1]} data.channels=[Fz,Cz,Pz,O1]",
    "longitudinal|bayes_net": "analysis.permutations=9",
}


def commands_of(page):
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL)
    lines = [line for block in blocks for line in block.replace("\\\n", " ").splitlines()]
    return [shlex.join(shlex.split(line, comments=True)) for line in lines if line.startswith("eegdl ")]


def cut_down(command):
    if not re.match("eegdl (train|sweep|analyze)", command) or "--config" in command:
        return []
    small = next(words for pattern, words in SMALL.items() if re.search(pattern, command))
    words = " ".join([small, *(words for pattern, words in FEWER.items() if re.search(pattern, command))]).split()
    return [f"++{word}" if word.startswith("choose") else word for word in words]


@pytest.mark.parametrize("page", [page for page in PAGES if commands_of(page)], ids=lambda page: page.stem)
def test_the_commands_run(page, real_data, tmp_path, monkeypatch, no_figures):
    monkeypatch.chdir(tmp_path)
    for folder in [*real_data.iterdir(), *(real_data / "formats").glob("emotiv*")]:
        (tmp_path / folder.name).symlink_to(folder)
    (tmp_path / "my-recordings").symlink_to(real_data / "p300-muse")
    make_folds = experiment.make_folds
    monkeypatch.setattr(experiment, "make_folds", lambda *arguments: make_folds(*arguments)[:1])
    for command in commands_of(page):
        words = shlex.split(command)[1:]
        if not ELSEWHERE.search(command):
            assert main([*words, *cut_down(command)]) == 0, command
        elif words[0] in ("stream", "replay"):
            _parser().parse_args(words)
        else:
            first = [
                re.sub(r"=range\((\d+),.*|=(\w+),.*|=\$.*", lambda m: f"={m[1] or m[2] or 0}", word) for word in words
            ]
            assert main([*(word for word in first if word != "-m"), "--cfg", "job"]) == 0, command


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
