"""All the fits of a run."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from eegdl.experiment.cross_validation import CrossValidation, Pools, Portion, key_of
from eegdl.experiment.experiment import Experiment
from eegdl.experiment.extras import Extra, extras_of
from eegdl.experiment.fits import FinalFit, Fit
from eegdl.training.tracking import FINAL


@dataclass(frozen=True)
class Plan:
    """An experiment as fits: the folds that give its ``scores``, its final models, and any audit, grid or curve."""

    experiment: Experiment
    scores: CrossValidation
    finals: Sequence[FinalFit]
    extras: Sequence[Extra]

    @classmethod
    def of(cls, experiment: Experiment) -> Self:
        recipe = experiment.recipe
        pools = Pools()
        arguments = experiment.windows, experiment.folds, experiment.models, recipe.training, recipe.seed
        options: dict[str, Any] = {"explained": experiment.explained, "rules": recipe.rules}
        scores = CrossValidation.of("fold", *arguments, recipe.score_by, pools, recipe.peer_trainings, **options)
        return cls(experiment, scores, _final_fits(experiment, pools), extras_of(experiment, pools))

    @property
    def portions(self) -> list[Portion]:
        """The fits in their order, as they are dealt to jobs. A pool is fitted by the first that needs it."""
        further = [portion for extra in self.extras for part in extra.parts for portion in part.portions]
        return [*self.scores.portions, *([fit] for fit in self.finals), *further]

    @property
    def fits(self) -> list[Fit]:
        return list(itertools.chain.from_iterable(self.portions))


def _final_fits(experiment: Experiment, pools: Pools) -> list[FinalFit]:
    recipe = experiment.recipe
    finals = experiment.partition.finals
    peers = recipe.peer_trainings
    fits = []
    for (subject, fold), (place, name) in itertools.product(finals.items(), enumerate(experiment.models)):
        if len(finals) > 1 and subject is None and name != experiment.primary:
            continue  # No such baseline was scored, and a kernel machine on everyone's windows can take hours.
        arguments = key_of("final", subject, place), name, experiment.models[name], [fold], recipe.training, recipe.seed
        fit = FinalFit(*arguments, subject, number=FINAL if subject is None else None, rules=recipe.rules)
        fits.append(pools.given_to(fit.among(peers)))
    return fits
