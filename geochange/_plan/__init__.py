"""What is to be computed, as a value: settings, the model, the scene and its calibration."""
