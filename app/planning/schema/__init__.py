"""A design's lists, written out whole."""
