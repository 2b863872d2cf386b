"""Results for people: the preview picture and the review page."""
