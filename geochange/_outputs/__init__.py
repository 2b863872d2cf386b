"""What a run writes, for one scene and for many: rasters, polygons, summary, pictures."""
