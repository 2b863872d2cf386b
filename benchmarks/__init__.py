"""Measurements behind docs/performance.md and the models' scores."""
