"""What the formats for images share: map position, and one stack of bands."""
