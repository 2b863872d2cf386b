"""Fine-tuning a model on a reviewer's verdicts."""

import copy
import time
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F
from tqdm import tqdm

from geochange._errors import RunError
from geochange._networks.base import Backbone, ChangeNetwork, channels_last
from geochange._networks.dinov2 import DinoV2
from geochange._notes import logger
from geochange._training.cpu_kernels import avoid_poor_kernels
from geochange._training.reviewed_targets import TILE, Example, targets
from geochange._types import Array, Floats
from geochange._zoo.card import Card

_STEPS_A_VERDICT, _STEPS = 3, (120, 300)
_SECONDS = 420  # after which it ends with fewer steps, for a large model or a slow machine
_CROP = 128
_ERRORS, _CONFIRMED, _ELSEWHERE = 3, 3, 2  # crops in a batch
_RATE, _BACKBONE_SHARE, _WARMUP = 1.2e-3, 0.3, 10
_BRIGHTNESS, _COLOUR = 0.12, 0.04  # standard deviations of each date's gain, and of each band's


def fine_tune(
    network: ChangeNetwork,
    card: Card,
    examples: Sequence[Example],
    kept_back: Sequence[Example],
    device: torch.device,
    progress: bool,
) -> tuple[ChangeNetwork, dict[str, float]]:
    """The new network, and the scores on the verdicts `kept_back`, before and after."""
    tuner = _Tuner(network, card, device)
    count = sum(example.is_change is not None for example in examples)
    logger.info("Learning from %d verdicts; %d more are kept back.", count, len(kept_back))
    before = tuner.score(tuner.parent, kept_back)
    after = tuner.score(tuned := tuner.tuned(examples, progress), kept_back)
    if after["accuracy"] < before["accuracy"]:
        logger.warning(
            "The new model agrees with fewer of the verdicts that were kept back than the old one. "
            "Review more changes, and train again."
        )
    scores = after | {f"{name}_before": score for name, score in before.items()}
    return tuned, scores | {"kept_back": len(kept_back)}


class _Tuner:
    """A copy of `parent` learns the verdicts, and elsewhere the answers of `parent`."""

    def __init__(self, network: ChangeNetwork, card: Card, device: torch.device) -> None:
        self._card, self._device = card, device
        self.parent = channels_last(network).to(device).eval().requires_grad_(False)
        self._said: dict[int, Array] = {}
        self._rng = np.random.default_rng(0)

    def tuned(self, examples: Sequence[Example], progress: bool) -> ChangeNetwork:
        """Normalisation keeps its statistics, which a few hundred crops would only spoil."""
        network, start = copy.deepcopy(self.parent), time.monotonic()
        avoid_poor_kernels(network)
        optimiser = torch.optim.AdamW(_groups(network), weight_decay=0)
        verdicts = sum(example.is_change is not None for example in examples)
        steps = min(max(_STEPS_A_VERDICT * verdicts, _STEPS[0]), _STEPS[1])
        pools = _pools(examples)
        for step in tqdm(
            range(steps), unit="step", leave=False, disable=None if progress else True
        ):
            if (done := max(step / steps, (time.monotonic() - start) / _SECONDS)) >= 1:
                logger.info("The time is up after %d of %d steps.", step, steps)
                break
            for group in optimiser.param_groups:
                group["lr"] = _RATE * group["share"] * min((step + 1) / _WARMUP, 1 - done)
            loss = self._loss(network, [pool[int(self._rng.integers(len(pool)))] for pool in pools])
            optimiser.zero_grad()
            torch.autograd.backward(loss)
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1)
            optimiser.step()
        result = copy.deepcopy(self.parent)  # with its own kernels, which can be exported
        result.load_state_dict(network.state_dict())
        return result

    def _loss(self, network: ChangeNetwork, batch: list[Example]) -> Tensor:
        crops = (np.stack(parts) for parts in zip(*map(self._crop, batch), strict=True))
        images, wanted, weights = crops
        given = self._planes(network, images)
        if not given.isfinite().all():
            raise RunError("The fine-tuning diverged, so no model was written.")
        goal, weight = (torch.from_numpy(x).to(self._device) for x in (wanted, weights))
        return F.binary_cross_entropy(given.clamp(0, 1), goal, weight) * given.shape[1]

    def _crop(self, example: Example) -> tuple[Array, Array, Array]:
        rng = self._rng
        if id(example) not in self._said:
            self._said[id(example)] = self.answers(self.parent, example).astype(np.float16)
        planes = targets(example, self._said[id(example)].astype(np.float32), self._card)
        inside = np.argwhere(example.own)
        centre = inside[rng.integers(len(inside))] if len(inside) else np.full(2, TILE // 2)
        top, left = (centre - rng.integers(_CROP // 8, _CROP * 7 // 8, 2)).clip(0, TILE - _CROP)
        turns, flip = int(rng.integers(4)), rng.choice([-1, 1])
        images, wanted, weights = (
            np.rot90(x[..., top : top + _CROP, left : left + _CROP], turns, (-2, -1))[..., ::flip]
            for x in (example.images, *planes)
        )
        gain = rng.normal(1, _BRIGHTNESS, (2, 1, 1, 1)) + rng.normal(
            0, _COLOUR, (*images.shape[:2], 1, 1)
        )
        return (images * gain).clip(0, 255), wanted, weights

    def _planes(self, network: ChangeNetwork, images: Array) -> Tensor:
        dates = torch.from_numpy(self._card.normalise(images)).to(self._device).unbind(1)
        pre, post = (date.contiguous(memory_format=torch.channels_last) for date in dates)
        return torch.cat(network.probabilities(pre, post), 1)

    def answers(self, network: ChangeNetwork, example: Example) -> Floats:
        with torch.no_grad():
            return self._planes(network, example.images[None])[0].cpu().numpy()

    def score(self, network: ChangeNetwork, examples: Sequence[Example]) -> dict[str, float]:
        """By polygon: the model finds one if it calls most of its pixels change."""
        threshold = self._card.threshold
        found = np.array(
            [(self.answers(network, e)[0, e.own] > threshold).mean() for e in examples]
        )
        found, true = found > 0.5, np.array([example.is_change for example in examples])
        hits, called, real = (int(x.sum()) for x in (found & true, found, true))
        return {
            "accuracy": float((found == true).mean()),
            "precision": hits / called if called else 0.0,
            "recall": hits / real if real else 0.0,
            "f1": 2 * hits / (called + real) if called + real else 0.0,
        }


def _groups(network: ChangeNetwork) -> list[dict[str, object]]:
    """A transformer stays as it is: its gradients would take most of the time."""
    fixed, slow = (
        {p for module in network.modules() if isinstance(module, kind) for p in module.parameters()}
        for kind in (DinoV2, Backbone)
    )
    learning = [p.requires_grad_() for p in network.parameters() if p not in fixed]
    return [
        {"params": [p for p in learning if p in slow], "share": _BACKBONE_SHARE},
        {"params": [p for p in learning if p not in slow], "share": 1},
    ]


def _pools(examples: Sequence[Example]) -> list[Sequence[Example]]:
    """For each crop of a batch, the examples that it is drawn from."""
    errors = [example for example in examples if example.is_error]
    confirmed = [e for e in examples if e.is_change is not None and not e.is_error]
    elsewhere = [example for example in examples if example.is_change is None]
    pools = [errors] * _ERRORS + [confirmed] * _CONFIRMED + [elsewhere] * _ELSEWHERE
    return [pool or examples for pool in pools]
