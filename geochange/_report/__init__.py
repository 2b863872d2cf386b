"""Results for people: the preview picture."""
