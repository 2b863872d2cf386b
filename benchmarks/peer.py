"""geoai's own change pipeline with our default network, to check the baseline against.

It needs `pip install matplotlib scikit-image` and `pip install --no-deps geoai-py==0.40.1`.
Usage: python -m benchmarks.peer PRE POST FOLDER
"""

import sys
from pathlib import Path
from unittest.mock import Mock

import torch

from geochange._zoo.find import find_model
from geochange._zoo.weights import load_network

OUTPUTS = ("change_prediction", "t1_semantic_prediction", "t2_semantic_prediction")


def main(pre: str, post: str, out: Path) -> None:
    sys.modules["geoai.utils"] = Mock()  # its maps and downloads: slow to import, and not used
    from geoai.change_detection import ChangeStarDetection

    network = load_network(find_model("changestar2-buildings"))

    class Detector(ChangeStarDetection):  # type: ignore[misc]
        def _init_model(self) -> None:
            self._device = torch.device("cpu")
            self._preprocess = lambda **images: {
                name: torch.from_numpy(image).permute(2, 0, 1).contiguous() / 127.5 - 1
                for name, image in images.items()
            }
            self.model = lambda pair: dict(
                zip(OUTPUTS, network.probabilities(*pair.chunk(2, 1)), strict=True)
            )

    Detector().predict(pre, post, str(out / "peer.tif"), output_vector=str(out / "peer.gpkg"))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], Path(sys.argv[3]))
