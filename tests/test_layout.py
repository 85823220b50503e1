"""An underscore means that no other package touches a name, and what is public explains its arguments."""

import ast
import importlib
import inspect
import re
import subprocess
import sys
import tomllib
from collections import Counter, defaultdict

import pytest

from eegdl.client import Bundle
from tests.helpers import ROOT, make_raw


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def defined_names(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.id if isinstance(node, ast.Name) else node.attr


def trespasses(sources):
    """Where a package imports, reads or sets a private name of another. `sources` maps paths to code."""
    trees = {path: ast.parse(code) for path, code in sources.items()}
    owners = defaultdict(set)
    for path, tree in trees.items():
        for name in filter(is_private, defined_names(tree)):
            owners[name].add(package_of(path))
    for path, tree in trees.items():
        package = package_of(path)
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for alias in node.names:
                    parts = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                    if parts[0] == "eegdl" and parts[1:2] != [package] and any(map(is_private, parts)):
                        yield path, ".".join(parts)
            elif isinstance(node, ast.Attribute) and node.attr in owners:
                reads_foreign_name = package not in owners[node.attr]
                sets_on_foreign_object = isinstance(node.ctx, ast.Store) and ast.unparse(node.value) != "self"
                if reads_foreign_name or (sets_on_foreign_object and owners[node.attr] != {package}):
                    yield path, node.attr


def package_of(path):
    top, second = path.removesuffix(".py").split("/")[:2]
    return second if top == "eegdl" else top


def test_no_package_touches_anothers_private_names():
    files = [*ROOT.glob("eegdl/**/*.py"), *ROOT.glob("benchmarks/*.py")]
    sources = {file.relative_to(ROOT).as_posix(): file.read_text("utf-8") for file in files}
    assert len(sources) > 100
    assert list(trespasses(sources)) == []


def test_each_kind_of_trespass_is_found():
    sources = {
        "eegdl/a/x.py": "def _helper(): ...\nclass A:\n  def f(self): self._state = self._flag = 1; _helper()",
        "eegdl/a/y.py": "from eegdl.a.x import _helper",
        "eegdl/b/z.py": "from eegdl.a.x import _helper\nimport eegdl.a._hidden\nprint(a._state)\na._flag = 2",
    }
    found = {name for _, name in trespasses(sources)}
    assert found == {"eegdl.a.x._helper", "eegdl.a._hidden", "_state", "_flag"}


def nodes_of(*packages):
    files = [file for package in packages for file in (ROOT / "eegdl" / package).rglob("*.py")]
    return [node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8")))]


BORROWED = {
    "mne": {"_cals", "_orig_units", "_raw_extras"},
    "optuna": {"_trial_id"},
    "pytorch-lightning": {"_data_source", "_signal_connector"},
    "scikit-learn": {"_gamma"},
    "torch": {"_C", "_are_functorch_transforms_active"},
}


def test_the_private_names_of_other_libraries_are_few_and_their_versions_are_capped():
    nodes = nodes_of("")
    read = {node.attr for node in nodes if isinstance(node, ast.Attribute) and is_private(node.attr)}
    own = set().union(*(defined_names(n) for n in nodes if isinstance(n, ast.Module)))
    borrowed = set().union(*BORROWED.values())
    assert read - own - {"_exit"} <= borrowed <= read
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    requirements = [*project["dependencies"], *project["optional-dependencies"]["cluster"]]
    assert {re.match(r"[\w-]+", line)[0] for line in requirements if "<" in line} >= BORROWED.keys()


def test_no_two_classes_share_a_name():
    names = Counter(node.name for node in nodes_of("") if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_function_of_the_engine_takes_a_config():
    engine = nodes_of("experiment", "evaluation", "training", "runs", "report", "data")
    arguments = {node.arg for node in engine if isinstance(node, ast.arg)}
    assert "recipe" in arguments
    assert not {name for name in arguments if re.search("config|cfg", name)}


def test_each_public_docstring_names_every_argument():
    unexplained = {}
    for module in ["eegdl", *(f"eegdl.{file.parent.name}" for file in ROOT.glob("eegdl/*/__init__.py"))]:
        package = importlib.import_module(module)
        for name in set(package.__all__) - {
            "__version__",
            "InputError",
            "Comparison",
            "Results",
            "Windows",
        }:  # Users make none.
            public = getattr(package, name)
            entries = re.findall(r"^ +([\w, *]+):", inspect.getdoc(public), re.MULTILINE)
            explained = set(re.findall(r"\w+", " ".join(entries)))
            unexplained[name] = set(inspect.signature(public).parameters) - explained - {"args", "kwargs"}
    assert len(unexplained) > 90
    assert {name: arguments for name, arguments in unexplained.items() if arguments} == {}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("modules", "unused"),
    [
        ("cli client.command", "torch mne pandas hydra"),
        ("commands.record commands.replay commands.spell commands.speller speller.server", "torch sklearn"),
        ("commands.inspect commands.predict", "torch sklearn matplotlib.figure hydra"),
        ("commands.analyze commands.analyses.group_stats commands.doctor", "pytorch_lightning wandb numba"),
    ],
)
def test_commands_import_no_slow_package_that_they_do_not_use(modules, unused):
    imports = ", ".join(f"eegdl.{module}" for module in modules.split())
    code = f"import sys, {imports}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not set(unused.split()) & set(loaded)


@pytest.mark.slow
@pytest.mark.parametrize("words", ["inspect", "predict --out a.csv BUNDLE", "replay --speed 100 --no-wait"])
def test_commands_that_train_nothing_run_with_no_torch(words, tmp_path):
    """Markers this far apart make `inspect` look for a flicker, and this rate makes `predict` resample."""
    bundle = ROOT / "tests/fixtures/format-3/bundle"
    markers = [(3 + 5 * i, "abc"[i % 3]) for i in range(36)]
    make_raw(markers, 190, Bundle(bundle).channels, 201.0).save(tmp_path / "a_raw.fif")
    code = "import sys, eegdl.cli; sys.exit(eegdl.cli.main(sys.argv[1:]) or 'torch' in sys.modules)"
    command = [str(bundle) if word == "BUNDLE" else word for word in words.split()]
    subprocess.run([sys.executable, "-c", code, *command, "a_raw.fif"], cwd=tmp_path, check=True, timeout=120)
