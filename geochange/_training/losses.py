"""Each architecture's training loss. Pixels labelled IGNORE count in none of them."""

from collections.abc import Callable
from functools import reduce

import torch
from torch import Tensor
from torch.nn import functional as F

from geochange._networks.base import Logits
from geochange._training.batch import Batch
from geochange._training.labels import IGNORE
from geochange._training.recipe import Loss

_GAP = 7
_P2V_SIDE_WEIGHT = 0.4
_DICE_SLACK = 0.01  # of the pixels, so that a speck does not weigh as much as a house
_SCDNET_ENTROPY, _SCDNET_DICE, _SCDNET_FOCAL = 4.0, 0.5, 2.0


def _mean_where(values: Tensor, known: Tensor) -> Tensor:
    return (values * known).sum() / known.sum().clamp(min=1)


def _dice(probability: Tensor, target: Tensor) -> Tensor:
    return 1 - (2 * (probability * target).sum() + 1) / (probability.sum() + target.sum() + 1)


def gaps(label: Tensor) -> Tensor:
    """Of N x H x W labels: the background that lies between objects under `_GAP` pixels apart."""

    def grown(x: Tensor) -> Tensor:
        x = F.pad(x, (_GAP // 2,) * 4)
        for axis in (1, 2):
            x = reduce(torch.logical_or, x.unfold(axis, _GAP, 1).unbind(-1))
        return x

    return ~grown(~grown(label == 1)) & (label == 0)


def binary_loss(logits: Tensor, label: Tensor, gap_weight: float = 1) -> Tensor:
    """Binary cross-entropy plus soft Dice, of N x 1 x H x W logits against N x H x W labels."""
    logits, known, target = logits[:, 0], (label != IGNORE).float(), (label == 1).float()
    entropy = F.binary_cross_entropy_with_logits(logits, target, reduction="none")
    if gap_weight != 1:
        entropy = entropy * torch.where(gaps(label), gap_weight, 1)
    return _mean_where(entropy, known) + _dice(torch.sigmoid(logits) * known, target)


def _class_loss(logits: Tensor, label: Tensor, gap_weight: float = 1) -> Tensor:
    if logits.shape[1] == 1:
        return binary_loss(logits, label, gap_weight)
    entropy = F.cross_entropy(logits, label.long(), ignore_index=IGNORE, reduction="none")
    return _mean_where(entropy, label != IGNORE)


def changestar_loss(logits: Logits, batch: Batch, settings: Loss) -> Tensor:
    """The symmetry loss over both date orders (Eq. 5) plus the segmentation loss (Eq. 4)."""
    orders = [x for x in (logits.change, logits.swapped) if x is not None]
    loss = torch.stack([binary_loss(x, batch.change, settings.gap_weight) for x in orders]).mean()
    if logits.classes is not None:
        classes = torch.cat(logits.classes), torch.cat(batch.classes)
        loss = loss + _class_loss(*classes, settings.gap_weight)
    return loss


def grade_loss(logits: Logits, batch: Batch, settings: Loss) -> Tensor:
    """Cross-entropy of the grades, which `batch.change` holds, plus the segmentation loss.

    A grade has meaning only on an object. Where no label shows the objects, the network's own do.
    """
    assert logits.grades is not None and logits.classes is not None
    is_object = (batch.classes[0] != IGNORE) | (logits.classes[0][:, 0] > 0)
    label = torch.where(is_object, batch.change, IGNORE).long()
    weights = logits.grades.new_tensor(settings.grade_weights) if settings.grade_weights else None
    entropy = F.cross_entropy(logits.grades, label, weights, ignore_index=IGNORE, reduction="none")
    classes = torch.cat(logits.classes), torch.cat(batch.classes)
    return _mean_where(entropy, label != IGNORE) + _class_loss(*classes, settings.gap_weight)


def p2v_loss(logits: Logits, batch: Batch, settings: Loss) -> Tensor:
    """Weighted binary cross-entropy (Eq. 4) on the final and the side output (Eq. 3).

    The optional Dice term is taken for each pair, so that small changes count beside large ones.
    """
    known, target = (batch.change != IGNORE).float(), (batch.change == 1).float()
    weight = torch.where(batch.change == 1, settings.change_weight, 1 - settings.change_weight)

    def single(x: Tensor) -> Tensor:
        entropy = F.binary_cross_entropy_with_logits(x[:, 0], target, weight, reduction="none")
        probability, slack = torch.sigmoid(x[:, 0]) * known, _DICE_SLACK * target[0].numel()
        overlap, total = (probability * target).sum((1, 2)), (probability + target).sum((1, 2))
        dice = (1 - (2 * overlap + slack) / (total + slack)).mean()
        return _mean_where(entropy, known) + settings.dice * dice

    assert logits.change is not None
    return single(logits.change) + _P2V_SIDE_WEIGHT * single(logits.auxiliary[0])


def scdnet_side_loss(logits: Tensor, label: Tensor) -> Tensor:
    """Cross-entropy plus class-weighted Dice and focal losses (Eq. 7 and 9)."""
    known = (label != IGNORE)[:, None]
    classes = torch.arange(logits.shape[1], device=logits.device)[:, None, None]
    target = (label[:, None] == classes).float()
    probability = logits.softmax(1) * known
    axes = (0, 2, 3)
    counts = target.sum(axes)
    dice = 1 - 2 * (probability * target).sum(axes) / (probability.sum(axes) + counts + 1)  # Eq. 10
    right = (1 - target) * (1 - probability) + target * probability  # Eq. 11
    focal = (-((1 - right) ** 2) * right.clamp(min=1e-6).log()).mean(axes)  # Eq. 12
    rarity = (counts > 0) / counts.clamp(min=1)  # Eq. 13 to 15
    weights = rarity / rarity.sum().clamp(min=1e-12)
    combined = (weights * (_SCDNET_DICE * dice + _SCDNET_FOCAL * focal)).sum()
    return _SCDNET_ENTROPY * _class_loss(logits, label) + combined


def scdnet_loss(logits: Logits, batch: Batch, settings: Loss) -> Tensor:
    """The sum over the side outputs (Eq. 6) of both dates, whose class 0 is "unchanged"."""
    assert logits.classes is not None
    change, classes = batch.change.repeat(2, 1, 1), torch.cat(batch.classes)
    label = torch.where(change == 0, 0, classes + 1)
    label[(change == IGNORE) | ((change == 1) & (classes == IGNORE))] = IGNORE
    losses = []
    for output in (torch.cat(logits.classes), *logits.auxiliary):
        step = label.shape[-1] // output.shape[-1]
        losses.append(scdnet_side_loss(output, label[:, step // 2 :: step, step // 2 :: step]))
    return torch.stack(losses).sum()


LOSSES: dict[str, Callable[[Logits, Batch, Loss], Tensor]] = {
    "changestar2": changestar_loss,
    "changestar": changestar_loss,
    "fc-siam-diff": changestar_loss,
    "feaspect": changestar_loss,
    "p2v": p2v_loss,
    "scdnet": scdnet_loss,
}
