"""Steps as a user would write them."""

import numpy as np

import spectrax as sx


@sx.register_step
class Ratio(sx.Step):
    name = "my_ratio"
    units = "1"

    def __init__(self, reference, power=1):
        self.divisor = np.asarray(reference) ** power

    def transform(self, spectra, axis):
        return spectra / self.divisor


@sx.register_step
class Pareto(sx.Step):
    name = "my_pareto"
    uses_axis = False

    def fit(self, spectra, axis, y):
        return {"sd": np.ma.masked_invalid(spectra).std(axis=0), "count": len(spectra)}

    def transform(self, spectra, axis, sd, count):
        return spectra / np.sqrt(sd)


@sx.register_step
class Frozen(Pareto):
    name = "my_frozen"
    keeps_learned = True


@sx.register_step
class BestBands(sx.Step):
    """The bands that covary most with y."""

    name = "my_best_bands"
    needs_y = True

    def __init__(self, count):
        self.count = count

    def fit(self, spectra, axis, y):
        covariance = np.linalg.norm((y - y.mean(axis=0)).T @ spectra, axis=0)
        return {"best": np.sort(np.argsort(-covariance)[: self.count]), "y": y}

    def output_bands(self, axis, best, y):
        return axis[best]

    def transform(self, spectra, axis, best, y):
        return spectra[:, best]


@sx.register_step
class Blur(sx.Step):
    name = "my_blur"

    def __init__(self, rows=1, columns=2):
        self.size = (2 * rows + 1, 2 * columns + 1, 1)
        self.neighbouring_pixels = max(rows, columns)

    def transform(self, spectra, axis):
        from scipy.ndimage import uniform_filter

        return uniform_filter(spectra, self.size, mode="nearest")
