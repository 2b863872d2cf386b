"""The types and grades that a reviewer may give."""

from itertools import permutations

from geochange._errors import InputError
from geochange._layers import APPEARED, CHANGE_TYPES, Status
from geochange._review.catalogue import Catalogue
from geochange._review.layer import ARROW, Layer
from geochange._review.ledger import Change
from geochange._review.results import Results

_MOST_CLASSES = 16  # with more, only the transitions that occur are listed


def types(catalogue: Catalogue, results: Results) -> list[str]:
    classes = results.summary["model"]["classes"]
    if catalogue.layer.is_register:
        usual = [status.value for status in Status]
    elif catalogue.layer.is_semantic:
        usual = [*map(ARROW.join, permutations(classes, 2))] * (len(classes) <= _MOST_CLASSES)
    else:
        usual = list(CHANGE_TYPES.values())
    return list(dict.fromkeys(usual + catalogue.names("type")))


def drawn_type(layer: Layer) -> str | None:
    if layer.is_register:
        return Status.NEW.value
    return None if layer.is_semantic else CHANGE_TYPES[APPEARED]


def check_change(change: Change, catalogue: Catalogue, results: Results) -> None:
    for field, known in (("type", types(catalogue, results)), ("damage", catalogue.layer.grades)):
        if (value := change.get(field)) and value not in known:
            raise InputError(f"{value} is no {field} of this layer. Choose one from the list.")
