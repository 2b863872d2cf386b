"""Scores over pixels, from counts that add up across tiles and files."""

import math
from dataclasses import dataclass

import numpy as np

from geochange._results import SemanticScores
from geochange._types import Array, Mask


def ratio(hits: float, total: float, errors: float) -> float:
    """With nothing to count, the score is 1 if nothing is wrong at all, else 0."""
    return hits / total if total else float(not errors)


@dataclass
class BinaryCounts:
    tp: int = 0
    fp: int = 0
    fn: int = 0
    tn: int = 0

    def add(self, predicted: Mask, true: Mask, known: Mask) -> None:
        predicted, true = predicted & known, true & known
        both, found, wanted, total = (
            int(np.count_nonzero(mask)) for mask in (predicted & true, predicted, true, known)
        )
        self.tp += both
        self.fp += found - both
        self.fn += wanted - both
        self.tn += total - found - wanted + both

    def scores(self) -> dict[str, float]:
        tp, errors = self.tp, self.fp + self.fn
        return {
            "precision": ratio(tp, tp + self.fp, errors),
            "recall": ratio(tp, tp + self.fn, errors),
            "f1": ratio(2 * tp, 2 * tp + errors, errors),
            "iou": ratio(tp, tp + errors, errors),
        }


class SweepCounts:
    """How many unchanged and changed pixels got each whole percentage."""

    def __init__(self) -> None:
        self._counts = np.zeros((2, 101), np.int64)

    def add(self, percent: Array, true: Mask, known: Mask) -> None:
        for counts, chosen in zip(self._counts, (known & ~true, known & true), strict=True):
            counts += np.bincount(percent[chosen], minlength=101)

    def at(self, percent: int) -> BinaryCounts:
        """Change is what lies above `percent`."""
        (tn, fn), (fp, tp) = (
            part.sum(1).tolist() for part in np.hsplit(self._counts, [percent + 1])
        )
        return BinaryCounts(tp, fp, fn, tn)


class SemanticCounts:
    """Confusion matrices, truth by prediction, of class maps in which 0 is unchanged."""

    def __init__(self) -> None:
        self._before, self._after = np.zeros((2, 256, 256), np.int64)

    def add(self, predicted: tuple[Array, Array], true: tuple[Array, Array], known: Mask) -> None:
        for matrix, found, wanted in zip((self._before, self._after), predicted, true, strict=True):
            cells = 256 * wanted[known].astype(np.int32) + found[known]
            matrix += np.bincount(cells, minlength=matrix.size).reshape(matrix.shape)

    def scores(self) -> SemanticScores:
        both = (self._before + self._after).astype(np.float64)
        tn, tp = both[0, 0], both[1:, 1:].sum()
        errors = both.sum() - tn - tp
        changed_iou = ratio(tp, tp + errors, errors)
        miou = (ratio(tn, tn + errors, errors) + changed_iou) / 2  # SCDNet, Eq. 17 to 19
        both[0, 0] = 0
        sek = _kappa(both) * math.exp(changed_iou - 1)  # Eq. 20
        sc = _mean_class_iou(self._after[1:])
        values = miou, sek, 0.3 * miou + 0.7 * sek, changed_iou, sc, (changed_iou + sc) / 2
        return SemanticScores(*map(float, values))


def _kappa(matrix: Array) -> float:
    """SCDNet, Eq. 21 to 23."""
    total = matrix.sum()
    if np.trace(matrix) == total:
        return 1.0
    chance = matrix.sum(0) @ matrix.sum(1) / total**2
    return float((np.trace(matrix) / total - chance) / (1 - chance))


def _mean_class_iou(truly_changed: Array) -> float:
    """Over the classes that occur among the truly changed pixels; "unchanged" there is a miss."""
    hits = np.diagonal(truly_changed, 1)
    unions = truly_changed.sum(1) + truly_changed.sum(0)[1:] - hits
    return float((hits[unions > 0] / unions[unions > 0]).mean()) if unions.any() else 1.0
