import itertools

import numpy as np

from geochange._inference.decode import Decoder, best_transition


def test_the_transition_is_the_likeliest_pair_of_different_classes():
    pre, post = np.random.default_rng(0).dirichlet(np.ones(4), (2, 300)).transpose(0, 2, 1)
    pairs = np.array(list(itertools.permutations(range(4), 2)))
    expected = pairs[(pre[pairs[:, 0]] * post[pairs[:, 1]]).argmax(0)]
    np.testing.assert_array_equal(np.stack(best_transition(pre, post), 1), expected)


def test_change_is_strictly_above_the_threshold_and_the_percentages_agree():
    planes = np.array([[[0.5, 0.503, 0.497, 1, 0.9]]], np.float32)
    layers = Decoder(0.5)(planes, np.array([[1, 1, 1, 1, 0]], bool))
    assert layers.change.tolist() == [[0, 1, 0, 1, 255]]
    assert layers.probability.tolist() == [[50, 51, 50, 100, 255]]


def test_an_object_head_tells_appeared_from_removed_and_replaced():
    planes = np.array([[[1, 1, 1, 0]], [[0.1, 0.9, 0.9, 0]], [[0.9, 0.1, 0.8, 1]]], np.float32)
    layers = Decoder(0.5, classes=1)(planes, np.ones((1, 4), bool))
    assert layers.direction.tolist() == [[1, 2, 3, 0]]
    assert layers.before is None
