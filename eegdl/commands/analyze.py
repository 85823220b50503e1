"""``eegdl analyze``: statistics with no classifier."""

import importlib
import pkgutil

from eegdl.calls import call
from eegdl.commands import analyses
from eegdl.commands.fixed_features import device_of
from eegdl.commands.publishing import publish
from eegdl.config import Config
from eegdl.config.data import data_of, with_data
from eegdl.config.user_code import import_targets
from eegdl.errors import check_choice, check_count
from eegdl.experiment.loading import is_simulated, title_of
from eegdl.notes import noting
from eegdl.runs.folder import check_free


def run(config: Config) -> None:
    check_free(config["output_dir"])
    check_count("seed", config["seed"], least=0)
    device_of(config)
    data = data_of(config)
    config = with_data(import_targets(config), data)
    settings = dict(config.get("analysis", {}))
    name = settings.pop("name", None)
    check_choice("analysis", name, [module.name for module in pkgutil.iter_modules(analyses.__path__)])
    analyse = importlib.import_module(f".{name}", analyses.__name__).analyse
    with noting() as notes:
        findings = call("analysis", analyse, settings, config=config)
        publish(config, f"{config['name']} on {title_of(data)}", is_simulated(data), findings, notes)
