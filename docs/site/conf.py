"""The manual as a site. `make docs` builds it from a copy of the repository's pages, in their own layout."""

import importlib
import logging
import re
from pathlib import Path
from typing import Any

import eegdl

ROOT = Path(__file__).parents[2]
MODULES = [
    "",
    ".nn",
    ".functional",
    ".training",
    ".tasks",
    ".client",
    ".io",
    ".baselines",
    ".stats",
    ".templates",
    ".cli",
]

project = "eegdl"
release = eegdl.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
extensions += ["sphinx_gallery.gen_gallery"]
exclude_patterns = ["examples", "docs/site", "README.md"]
default_role = "py:obj"
myst_heading_anchors = 4
highlight_language = "python"
napoleon_use_ivar = True
autodoc_typehints = "none"
strip_signature_backslash = True
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
add_module_names = False
html_theme = "furo"
html_title = "eegdl"
html_show_copyright = False
sphinx_gallery_conf = {
    "examples_dirs": str(ROOT / "examples/gallery"),
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "write_computation_times": False,
    "download_all_examples": False,
}


def public_members() -> dict[str, list[str]]:
    """Those of each class, from the page that promises them."""
    table = (ROOT / "docs/api.md").read_text("utf-8").partition("| Class | Members |")[2].partition("\n\n")[0]
    rows = [[re.findall(r"`(\w+)`", cell) for cell in line.split("|")[1:3]] for line in table.splitlines()[2:]]
    return {name: members for names, members in rows for name in names}


def entry(module: Any, name: str, members: list[str]) -> str:
    member = getattr(module, name)
    if not isinstance(member, type):
        return f".. autofunction:: {name}\n" if callable(member) else ""
    methods = [one for one in members if hasattr(getattr(member, one, None), "__get__")]
    return f".. autoclass:: {name}\n" + (f"   :members: {', '.join(methods)}\n" if methods else "")


def write_reference(app: Any) -> None:
    """A page for each public module, with its public names and no others."""
    folder = Path(app.srcdir, "reference")
    folder.mkdir(exist_ok=True)
    members = public_members()
    for number, suffix in enumerate(MODULES):
        module = importlib.import_module(f"eegdl{suffix}")
        names = [name for name in module.__all__ if not suffix or name not in eegdl.__all__]
        head = f"{module.__name__}\n{'=' * len(module.__name__)}\n\n.. module:: {module.__name__}\n"
        entries = [entry(module, name, members.get(name, [])) for name in sorted(names, key=str.lower)]
        (folder / f"{number:02d}-{module.__name__}.rst").write_text("\n".join([head, *entries]), "utf-8")


def without_arguments(app: Any, kind: str, name: str, *details: Any) -> tuple[str, None] | None:
    """The signature of a class that users do not make themselves."""
    return ("", None) if name.rpartition(".")[2] in ("Comparison", "Results", "Windows") else None


def setup(app: Any) -> None:
    logging.getLogger().handlers.clear()  # The theme's styles add one, through which every library would log at length.
    logging.getLogger().addHandler(logging.NullHandler())
    app.connect("autodoc-process-signature", without_arguments)
    app.connect("builder-inited", write_reference)
