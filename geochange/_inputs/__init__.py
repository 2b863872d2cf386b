"""What the user's files mean: images and their bands, masks, value ranges, registration."""
