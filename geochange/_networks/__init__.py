"""Torch modules only: one paper a file, and the backbones that they share."""
