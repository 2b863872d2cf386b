"""Grids, reading any ordinary raster onto one, and writing Cloud Optimized GeoTIFFs."""
