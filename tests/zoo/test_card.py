import json
from pathlib import Path

import pytest

import geochange
from geochange._zoo.card import parse_card

LEAST = {"format": 1, "name": "mine", "bands": ["red"], "mean": [0], "std": [1]}


@pytest.mark.parametrize(
    ("key", "value"),
    [("screen", 3), ("grades", "A+"), ("max_window", "large"), ("ordered", "by the council")],
)
def test_a_card_that_uses_a_newer_key_for_its_own_ends_opens_whole(key, value, caplog):
    card = parse_card(json.dumps(LEAST | {key: value, "lab": "ours"}), Path("mine.onnx"))
    assert getattr(card, key) is None
    assert card.model_extra == {f"source_{key}": value, "lab": "ours"}
    assert f"has no effect ({key}" in caplog.text


def test_another_fault_beside_such_a_key_is_still_refused():
    with pytest.raises(geochange.InputError, match="threshold"):
        parse_card(json.dumps(LEAST | {"screen": 3, "threshold": 7}), Path("mine.onnx"))
