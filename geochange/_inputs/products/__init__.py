"""Imagery whose bands, scaling and clouds lie in several files."""
