"""A linear head that starts from a closed form."""

import math
from collections.abc import Iterable, Sequence
from typing import ClassVar, Self

import torch
from torch import Tensor, nn

from eegdl.descriptions import Description, Features, Signal
from eegdl.errors import InputError
from eegdl.functional.support import divide, root
from eegdl.nn.moments import Moments, moments_of, stationary
from eegdl.nn.priors import posterior_response
from eegdl.nn.stage import Batches, Head

_MOST_FEATURES = 8192  # Of one part, whose covariance is inverted.
_WORTH = 15  # In fine-tuning, the old weights count for this many windows of the rarest class.
_WORTH_FOR_NOISE = 200  # Other people's covariance counts for this many of a person's own windows.
_DOUBT = 0.5  # The standard deviation of the slope that stored weights need for a new person, around 1.
_USEFUL = 0.5  # The d′ from which stored weights are worth keeping: an AUC of 0.64. A correlation needs half.
_CAUTION = 0.65  # Classes lie further apart among the windows that a discriminant is fitted on than among new ones.


class Discriminant(Head):
    """A linear head that starts as shrinkage LDA (Blankertz et al. 2011), and is trained from there.

    On few windows that is a far better start than chance. Behind `Branches`, it starts as the mean of one discriminant
    for each. A branch that gives a signal has its noise taken as stationary, so that its covariance is block-Toeplitz
    (Sosulski and Tangermann 2022), which leaves far fewer values to estimate.

    In a regression it starts as ridge regression. Maps any input, flattened, to ``(classes,)`` logits.

    Args:
        shrinkage: How far each covariance is drawn towards a multiple of the identity, from above 0 to 1.
        dropout: The share of the features that is dropped in training.
        worth: In fine-tuning, its trained weights count for this many windows of the rarest class. By default that is
            15, and none where other people's windows are at hand. If it is given, it also slows the steps that
            follow: the learning rates are scaled by the new windows' share, so that a few cannot undo many.
    """

    _optional: ClassVar = {"worth": None}
    start: Tensor
    start_bias: Tensor
    gain: Tensor
    location: Tensor

    def __init__(self, shrinkage: float = 0.75, dropout: float = 0.0, worth: float | None = None) -> None:
        super().__init__()
        self.shrinkage = shrinkage
        self.dropout = dropout
        self.worth = worth

    def build(self, description: Description, n_classes: int) -> Self:
        if not (0 < self.shrinkage <= 1 and 0 <= self.dropout < 1):
            raise InputError("Discriminant needs a shrinkage above 0 and up to 1, and a dropout from 0 to under 1.")
        if self.worth is not None and not self.worth >= 0:
            raise InputError(f"Discriminant's worth is a number of windows, not {self.worth}.")
        parts = description.parts if isinstance(description, Features) else ()
        self._parts = parts or (description,)
        self._sizes = [math.prod(part.shape) for part in self._parts]
        if max(self._sizes) > _MOST_FEATURES:
            raise InputError(
                f"Discriminant takes up to {_MOST_FEATURES:,} features from a branch, not {max(self._sizes):,}. Use "
                "fewer channels, a shorter window or a lower model.sfreq; or model=mlp."
            )
        self.register_buffer("start", torch.zeros(n_classes, sum(self._sizes)))
        self.register_buffer("location", torch.zeros(sum(self._sizes)))
        self.register_buffer("gain", torch.ones(sum(self._sizes)))
        self.register_buffer("start_bias", torch.zeros(n_classes))
        # Weight decay draws these to 0, and so the head back to its start.
        self.weight = nn.Parameter(torch.zeros_like(self.start))
        self.bias = nn.Parameter(torch.zeros(n_classes))
        self.drop = nn.Dropout(self.dropout)
        return self

    def _weights(self) -> Tensor:
        return self.start + self.weight / self.start.shape[1] ** 0.5

    def fit(self, x: Tensor, y: Tensor) -> None:
        self._solve([(x, y)])

    def _fit_on_all(self, x: Tensor, y: Tensor, batches: Batches) -> None:
        if type(self).fit is Discriminant.fit:
            self._solve(batches())
        else:  # A user's subclass has a fit of its own.
            self.fit(x, y)

    @torch.no_grad()
    def _start_without_labels(self, x: Tensor, y: Tensor) -> None:
        """Start as a random projection of the standardised features."""
        features = x.flatten(1).to(self.start)
        self.location.copy_(features.mean(0))
        self.gain.copy_(divide(torch.ones_like(self.gain), features.std(0)))
        self.start.normal_(std=self.start.shape[1] ** -0.5)

    def _share_of_new(self, count: int) -> float:
        return count / (count + self.worth) if self.worth else 1.0

    def _adapt(self, batches: Batches) -> None:
        self._solve(batches(), _WORTH if self.worth is None else self.worth, self._credit(batches))

    @torch.no_grad()
    def _personalise(self, batches: Batches, prior: Moments) -> None:
        """Start from the person's discriminants, with other people's responses and noise as a prior."""
        own = self._moments(batches())
        share = _WORTH_FOR_NOISE / (_WORTH_FOR_NOISE + float(own.counts.sum()))
        covariances = [
            mine.lerp(theirs, share) for mine, theirs in zip(own.covariances, prior.covariances, strict=True)
        ]
        gain, noises = self._noises(covariances, self.shrinkage**3)  # It rests on far more windows.
        own_parts = (own.responses * gain).split(self._sizes, 1)
        prior_parts = (prior.responses * gain).split(self._sizes, 1)
        posteriors = []
        for part, noise, mine, theirs in zip(self._parts, noises, own_parts, prior_parts, strict=True):
            by_output = zip(mine, own.response_errors, theirs, strict=True)
            rows = [posterior_response(row, error * noise, other, part) for row, error, other in by_output]
            posteriors.append(torch.stack(rows))
        responses = divide(torch.cat(posteriors, 1), gain)
        weights = self._discriminants(own, responses, gain, noises)
        if self.worth:
            weights = self._blended(weights, own, gain, self.worth, self._credit(batches))
        self._restart(own, responses, gain, weights)

    @torch.no_grad()
    def _solve(self, batches: Iterable[tuple[Tensor, Tensor]], worth: float = 0.0, credit: float = 1.0) -> None:
        """Start from the discriminants of these items, `_blended` with the weights that it has."""
        moments = self._moments(batches)
        gain, noises = self._noises(moments.covariances, self.shrinkage)
        weights = self._discriminants(moments, moments.responses, gain, noises)
        self._restart(moments, moments.responses, gain, self._blended(weights, moments, gain, worth, credit))

    def _blended(self, new: Tensor, moments: Moments, gain: Tensor, worth: float, credit: float) -> Tensor:
        """New weights with a share of the old ones times their ``credit``, as if those rested on ``worth`` windows."""
        kept = worth / (worth + float(moments.counts.min())) if worth else 0.0
        return (1 - kept) * new + kept * credit * divide(self._weights() * self.gain, gain)

    @torch.no_grad()
    def _judged(self, batches: Batches) -> tuple[float, float, float]:
        """The slope that would make the logits true on new items, that slope's precision, and the logits' spread."""
        logits = ((self(x), y) for x, y in map(self._checked, batches()))
        contrasts = ((z - z.mean(1, keepdim=True) if self._has_classes else z, y) for z, y in logits)
        moments = moments_of(contrasts, [len(self.start)], self._has_classes)
        variance = moments.covariances[0].trace()
        slope = divide(moments.responses.trace(), variance)
        spread = root(len(self.start) * variance)
        return float(slope), float(spread**2 / (1 / moments.counts).sum()), float(spread)

    def _credit(self, batches: Batches) -> float:
        """The `_judged` slope, from 0 to 1, drawn towards 1 as far as the items are too few to tell."""
        slope, precision, _ = self._judged(batches)
        return min(1.0, max(0.0, (precision * slope + _DOUBT**-2) / (precision + _DOUBT**-2)))

    def _suits(self, batches: Batches) -> bool:
        """Whether the head is two standard errors above chance on these items, and one above being of use."""
        slope, precision, spread = self._judged(batches)
        if slope * precision**0.5 <= 2:
            return False
        return spread * (slope - precision**-0.5) > (_USEFUL if self._has_classes else _USEFUL / 2)

    @property
    def _has_classes(self) -> bool:
        return len(self.start) > 1

    def _moments(self, batches: Iterable[tuple[Tensor, Tensor]]) -> Moments:
        return moments_of(map(self._checked, batches), self._sizes, self._has_classes)

    def _checked(self, batch: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        _, y = batch
        if y.is_floating_point() == self._has_classes or (self._has_classes and y.max() >= len(self.start)):
            raise InputError("Discriminant has a logit for each class, or one for a number. For this task, use MLP.")
        return batch

    def _noises(self, covariances: Sequence[Tensor], shrinkage: float) -> tuple[Tensor, list[Tensor]]:
        """The gain that gives each part's features a mean variance of 1, and then each part's shrunk covariance."""
        gains = []
        noises = []
        for part, matrix in zip(self._parts, covariances, strict=True):
            matrix = stationary(matrix, len(part.channels)) if isinstance(part, Signal) else matrix
            variance = matrix.diagonal().mean()
            gain = divide(torch.ones_like(variance), root(variance))
            noise = (1 - shrinkage) * matrix * gain**2
            noise.diagonal().add_(shrinkage)
            gains.append(gain.expand(len(matrix)))
            noises.append(noise)
        return torch.cat(gains), noises

    def _discriminants(self, moments: Moments, responses: Tensor, gain: Tensor, noises: Sequence[Tensor]) -> Tensor:
        """The mean of the parts' discriminants, as weights for the features after their ``gain``."""
        weights = []
        parts = zip(noises, responses.split(self._sizes, 1), gain.split(self._sizes), moments.covariances, strict=True)
        for noise, response, part_gain, covariance in parts:
            solved = torch.linalg.solve(noise, (response * part_gain).T).T
            if self._has_classes:
                weights.append(_CAUTION * solved)
                continue
            # Shrinkage gives the direction, and least squares its length.
            direction = solved[0] * part_gain
            weights.append(solved * divide(direction @ response[0], direction @ covariance @ direction))
        return torch.cat(weights, 1) / len(weights)

    def _restart(self, moments: Moments, responses: Tensor, gain: Tensor, start: Tensor) -> None:
        self.location.copy_(moments.centre(responses))
        self.gain.copy_(gain)
        self.start.copy_(start)
        if self._has_classes:
            self.start_bias.copy_(-(start * responses * gain).sum(1) / 2)
        else:
            self.start_bias.fill_(moments.target_mean)
        self.weight.zero_()
        self.bias.zero_()

    def forward(self, x: Tensor) -> Tensor:
        x = self.drop((x.flatten(1) - self.location) * self.gain)
        return nn.functional.linear(x, self._weights(), self.start_bias + self.bias)
