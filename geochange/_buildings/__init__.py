"""The layer `buildings`: a status for each footprint, and a grade of its damage."""
