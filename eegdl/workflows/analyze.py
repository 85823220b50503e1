"""``eegdl analyze``: statistics with no classifier."""

import importlib
import pkgutil

from eegdl.errors import check_choice, check_count
from eegdl.report.page import write_page
from eegdl.runs.folder import check_free, run_folder
from eegdl.workflows import analyses
from eegdl.workflows.config import Config, call
from eegdl.workflows.data import is_simulated, source_of
from eegdl.workflows.fixed_features import device_of
from eegdl.workflows.notes import noting, say
from eegdl.workflows.terminal import show_table
from eegdl.workflows.user_code import import_targets


def run(config: Config) -> None:
    check_free(config)
    check_count("seed", config["seed"], least=0)
    device_of(config)
    import_targets(config)
    settings = dict(config.get("analysis", {}))
    name = settings.pop("name", None)
    check_choice("analysis", name, [module.name for module in pkgutil.iter_modules(analyses.__path__)])
    analyse = importlib.import_module(f".{name}", analyses.__name__).analyse
    with noting() as notes:
        findings = call("analysis", analyse, settings, config=config)
        title = f"{config['name']} on {source_of(config)}"
        with run_folder(config) as folder:
            findings.write(folder)
            write_page(folder / "report.html", title, is_simulated(config), findings.sections, notes, config)
    show_table(title, findings.sections[0])
    say(f"Report: {folder / 'report.html'}")
