"""From spectra and reference values, through cross-validation, to the parts of a model."""
