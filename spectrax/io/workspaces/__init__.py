"""MATLAB, R and NumPy files: arrays with nothing to say which of them holds spectra."""
