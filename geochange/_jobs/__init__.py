"""The jobs that users run: they wire rasters, engines, inference, vectors and reports."""
