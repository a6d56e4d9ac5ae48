"""Internal: how destripe tells a detector's stripes from the scene."""
