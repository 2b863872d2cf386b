"""Grade the damage of each building, and list the worst, least certain first, to be checked.

Usage: python examples/grade_damage.py BEFORE AFTER [FOOTPRINTS]
"""

import sys

import geopandas

import geochange


def main(before: str, after: str, footprints: str | None = None) -> None:
    result = geochange.detect(
        before, after, "damage", model="changestar2-damage", footprints=footprints, overwrite=True
    )
    print(result.summary["buildings"]["by_damage"])

    buildings = geopandas.read_file(result.polygons, layer="buildings", fid_as_index=True)
    worst = buildings[buildings["damage"].isin(["major", "destroyed"])]
    print(worst.sort_values("confidence")[["damage", "confidence"]].head(20))


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(*sys.argv[1:])
