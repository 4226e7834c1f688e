"""A scheme read as a series, as opaque forms and as numbers."""
