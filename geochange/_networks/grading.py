"""ChangeStar2 for damage: objects from the earlier date, and a grade from the pair."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from geochange._networks.backbones import build_backbone
from geochange._networks.base import ChangeNetwork, Logits
from geochange._networks.changestar2 import ChangeStar2Settings, full_size
from geochange._networks.layers import ConvNorm, dates, enlarge
from geochange._networks.pyramid import Pyramid

_STRIDE = 4  # of the pyramid's features


def first_severe(grades: int) -> int:
    """The upper half of the grades counts as change: of xBD's four, major and destroyed."""
    return grades // 2


class GradeHead(nn.Module):
    """Both dates' features, in their order, to N x G x H/4 x W/4 logits.

    It also reads the backbone's coarsest features, since debris and water lie around a building.
    """

    def __init__(self, settings: ChangeStar2Settings, coarse: int, factor: int, grades: int):
        super().__init__()
        width, self.factor = settings.head_width, factor
        self.context = nn.Sequential(
            ConvNorm(2 * coarse, 2 * width, 1),
            ConvNorm(2 * width, 2 * width),
            ConvNorm(2 * width, width, activation=None),
        )
        self.detail = ConvNorm(2 * settings.width, width, 1)
        self.body = nn.Sequential(*(ConvNorm(width, width) for _ in range(settings.swap_layers)))
        self.classifier = nn.Conv2d(width, grades, 1)

    def forward(self, fine: Tensor, coarse: Tensor) -> Tensor:
        context = enlarge(self.context(torch.cat(dates(coarse), 1)), self.factor)
        x = self.detail(torch.cat(dates(fine), 1)) + context
        logits: Tensor = self.classifier(x + self.body(x))
        return logits


class GradingChangeStar2(ChangeNetwork):
    """The extractor and the classifier are ChangeStar2's, so it can start from a building model."""

    class_count = 1

    def __init__(self, settings: ChangeStar2Settings, bands: int, grades: int) -> None:
        super().__init__()
        backbone = build_backbone(settings.backbone, bands)
        self.multiple = backbone.strides[-1]
        self.grade_count = grades
        self.output_stride = settings.output_stride
        self.extractor = Pyramid(backbone, settings.width)
        logits = (_STRIDE // self.output_stride) ** 2
        self.classifier = nn.Conv2d(settings.width, logits, 3, padding=1)
        self.grader = GradeHead(settings, backbone.channels[-1], self.multiple // _STRIDE, grades)

    def forward(self, pre: Tensor, post: Tensor) -> Logits:
        objects, grades = self._heads(pre, post)
        return Logits(None, classes=dates(objects), grades=enlarge(grades, _STRIDE))

    def probabilities(self, pre: Tensor, post: Tensor) -> tuple[Tensor, ...]:
        objects, logits = self._heads(pre, post)
        before, after = (torch.sigmoid(x) for x in dates(objects))
        grades = F.softmax(logits, 1)  # before enlarging, it takes a sixteenth of the time
        severe = grades[:, first_severe(self.grade_count) :].sum(1, keepdim=True)
        return before * enlarge(severe, _STRIDE), before, after, enlarge(grades, _STRIDE)

    def _heads(self, pre: Tensor, post: Tensor) -> tuple[Tensor, Tensor]:
        images = torch.cat([pre, post])
        levels = self.extractor.backbone(images)
        features = self.extractor.merge(levels, images)
        objects = full_size(self.classifier(features), self.output_stride)
        return objects, self.grader(features, levels[-1])
