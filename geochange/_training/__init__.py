"""Recipes, data sampling, losses and the training loop."""
