"""Which files make up each site of a data set."""

from fnmatch import fnmatch
from pathlib import Path

from geochange._errors import InputError
from geochange._files import rasters_by_stem
from geochange._inputs.image import images_by_stem, is_product_folder
from geochange._training.recipe import Dataset, Role

IMAGES: tuple[Role, ...] = ("pre", "post", "image")

Files = dict[Role, Path]

_LEVIR: dict[Role, str] = {"pre": "A", "post": "B", "label": "label"}
_SECOND: dict[Role, str] = {
    "pre": "im1",
    "post": "im2",
    "pre_label": "label1",
    "post_label": "label2",
}
_FOLDERS: dict[str, dict[Role, str]] = {
    "pairs": _LEVIR,
    "stable": {"pre": "A", "post": "B"},
    "unlabelled": {"pre": "A", "post": "B"},
    "graded": _LEVIR,
    "masks": {"image": "image", "mask": "mask"},
    "synthetic": _LEVIR | {"pre_mask": "A_mask", "post_mask": "B_mask"},
}


def match_files(dataset: Dataset, folder: Path) -> list[Files]:
    """Each site's files. A single file of labels serves all sites."""
    named = dataset.folders | dataset.files
    layout = _FOLDERS[dataset.kind]
    is_second = "pre_label" in named or ("label" not in named and (folder / "label1").is_dir())
    if dataset.kind == "pairs" and is_second:
        layout = _SECOND
    paths = {role: folder / name for role, name in (layout | named).items()}
    single = {
        role: path
        for role, path in paths.items()
        if role in dataset.files
        and (not path.is_dir() or (role in IMAGES and is_product_folder(path)))
    }
    found = {
        role: images_by_stem(path) if role in IMAGES else rasters_by_stem(path)
        for role, path in paths.items()
        if role not in single
    }
    if not found:
        return [single]
    stems = sorted(
        stem
        for stem in set().union(*found.values())
        if any(fnmatch(stem, pattern) for pattern in dataset.include)
    )
    if not stems:
        raise InputError(f"{folder}: has no tiles. Check the recipe's path and include.")
    for role, files in found.items():
        if missing := [stem for stem in stems if stem not in files]:
            raise InputError(
                f"{paths[role]}: has no file named {missing[0]}. "
                "Every tile needs a file of the same name in each folder."
            )
    return [single | {role: files[stem] for role, files in found.items()} for stem in stems]
