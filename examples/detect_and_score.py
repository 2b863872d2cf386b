"""Draw the synthetic suburb, find its changes, list the largest, and score the result.

Usage: python examples/detect_and_score.py FOLDER
"""

import sys
from pathlib import Path

import geopandas

import geochange


def main(folder: Path) -> None:
    scene = geochange.sample(folder / "sample", overwrite=True)
    result = geochange.detect(
        scene.pre, scene.post, folder / "changes", min_area=20, overwrite=True
    )

    changes = geopandas.read_file(result.polygons, layer="changes")
    print(changes.nlargest(5, "area_m2")[["change_type", "area_m2", "confidence"]].round(2))

    scores = geochange.evaluate(result.change, scene.truth)
    print(f"F1 {scores.f1:.2f}; found {scores.objects.matched} of {scores.objects.true} buildings")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "example"))
