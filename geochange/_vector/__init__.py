"""Polygonising, stitching, attributes and vector files."""
