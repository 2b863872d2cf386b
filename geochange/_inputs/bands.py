"""Choosing the bands of an image for a model."""

from collections.abc import Sequence

from geochange._errors import InputError
from geochange._inputs.products.product import Image
from geochange._notes import Notes
from geochange._raster.colours import RGB, Colours, colour_named


def shows_visible_light(colours: Colours, dtype: str) -> bool:
    """False where the file is known, or very likely, to hold something other than a picture."""
    names = {name for _, name in colours}
    if names >= set(RGB) or "grey" in names:
        return True
    if len(colours) == 1:
        return names == {None} and dtype in ("uint8", "uint16")
    return len(colours) >= 3 and (names == {None} or all(c[1] is None for c in colours[:3]))


def choose_bands(
    path: str, colours: Colours, wanted: Sequence[str], notes: Notes
) -> tuple[int, ...]:
    """The file's band for each band that a model wants."""
    numbers = [number for number, _ in colours]
    known = {name: number for number, name in reversed(colours) if name}
    names = [colour_named(name) or name for name in wanted]
    if known.keys() == set(RGB) and len(numbers) == 4 and "nir" in names:
        known["nir"] = next(n for n in numbers if n not in known.values())
        notes.assume(f"band {known['nir']} is taken as near-infrared.", path)
    if "other" not in names and all(name in known for name in names):
        chosen = tuple(known[name] for name in names)
        if list(chosen) != numbers[: len(chosen)]:
            notes.assume(f"its labels give bands {_listed(chosen)} as {', '.join(wanted)}.", path)
        return chosen
    if len(numbers) == 1 and set(names) <= {*RGB, "grey"}:
        if len(names) > 1:
            notes.warn("has one band, read as grey. A colour model finds less in grey.", path)
        return (numbers[0],) * len(names)
    first = tuple(numbers[: len(names)])
    labels = [name for _, name in colours]
    contradicted = any(
        label and label != name and name in (*RGB, "nir")
        for label, name in zip(labels, names, strict=False)
    )
    guess = f"bands {_listed(first)} are taken as {', '.join(wanted)}"
    if not contradicted and len(numbers) == len(names):
        notes.assume(f"its bands are not labelled, so {guess}. --bands changes that.", path)
        return first
    if not contradicted and (len(numbers), len(names)) == (4, 3):
        notes.warn(
            f"its bands are not labelled, so {guess}. Satellite products often start with blue: "
            "for those, set --bands 3,2,1.",
            path,
        )
        return first
    raise InputError(
        f"{path}: has {len(numbers)} bands and does not say which are {', '.join(wanted)}. "
        "Name them with --bands (or --pre-bands, --post-bands), or use --model irmad."
    )


def matched_bands(image: Image, other: Image, notes: Notes) -> tuple[int, ...]:
    """The bands that both dates have, in one order; all if the labels do not tell."""
    numbers = tuple(number for number, _ in image.shown_colours)
    if image.has_palette or other.has_palette:
        return numbers
    own, others = ({i.meanings[n - 1]: n for n, _ in i.colours} for i in (image, other))
    is_told = None not in own | others and (len(own), len(others)) == (
        len(numbers),
        len(other.colours),
    )
    is_picture = not (image.is_product or other.is_product) and {*own, *others} <= {*RGB, "nir"}
    if not is_told or is_picture or list(own) == list(others):
        return numbers
    if not (common := sorted(str(meaning) for meaning in own.keys() & others.keys())):
        notes.warn("The dates have no band in common by name, so all of each are compared.")
        return numbers
    notes.assume(f"The bands that both dates have are compared: {', '.join(common)}.")
    return tuple(own[meaning] for meaning in common)


def _listed(bands: Sequence[int]) -> str:
    return ",".join(map(str, bands))
