"""Check the synthetic suburb's register, and list what its keeper must act on.

Usage: python examples/check_register.py FOLDER
"""

import sys
from pathlib import Path

import geopandas

import geochange


def main(folder: Path) -> None:
    scene = geochange.sample(folder / "sample", overwrite=True)
    result = geochange.detect(
        scene.pre, scene.post, folder / "checked", footprints=scene.footprints, overwrite=True
    )

    buildings = geopandas.read_file(result.polygons, layer="buildings")
    to_do = buildings[~buildings["status"].isin(["unchanged", "built"])]
    print(to_do[["number", "status", "confidence"]].fillna("").to_string(index=False))


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "example"))
