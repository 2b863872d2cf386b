"""Accuracy measures: arrays and polygons in, scores out."""
