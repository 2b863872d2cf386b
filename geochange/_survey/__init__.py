"""Many map sheets as one job: pairing, scenes, bringing sheets up to date, merging."""
