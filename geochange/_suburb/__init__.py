"""The synthetic suburb of `geochange sample`."""
