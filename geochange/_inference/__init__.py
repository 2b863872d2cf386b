"""The window lattice, blending and decoding: arrays in, arrays out, no files."""
