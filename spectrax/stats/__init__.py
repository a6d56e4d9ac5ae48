"""Internal: statistics over all spectra, each from one streaming pass."""
