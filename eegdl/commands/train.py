"""``eegdl train``: cross-validate a decoder and its baselines, then fit the final models."""

import functools

from eegdl.api import running
from eegdl.commands.terminal import show_results
from eegdl.config import Config
from eegdl.config.recipes import recipe_of
from eegdl.config.resume import check_folder
from eegdl.config.stored import JOB_SETTINGS
from eegdl.experiment.preparing import windows_for
from eegdl.notes import noting
from eegdl.training import distributed


def run(config: Config) -> None:
    running.check_job(config)
    distributed.launch(recipe_of(config).training, functools.partial(_train, config))


def _train(config: Config) -> None:
    """The steps of `eegdl.load_windows` and `eegdl.cross_validate`. Under DDP, every process takes them."""
    with noting():
        check_folder(config)
        recipe = recipe_of(config)
        windows = windows_for(recipe, workers=config.get("workers", "auto"))
        job = {key: config[key] for key in JOB_SETTINGS if key in config}
        results = running.run(recipe, windows, job, in_folder=True)
    if results is not None and results.folder is not None and results.headlines():
        show_results(results.folder, results.headlines())
