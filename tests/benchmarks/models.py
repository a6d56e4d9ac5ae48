"""Cross-validated PLS, maps and PCA against the same jobs written with scikit-learn or ikpls."""

import io
from contextlib import redirect_stdout
from functools import partial

import numpy as np
import xarray as xr
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, KFold

import spectrax as sx
from tests.benchmarks.harness import Figure, best_times, run_python
from tests.support import PUBLIC

FASTER = "times as fast as scikit-learn"


def run(quick=False):
    yield from _choosing_components(40 if quick else 500, 3 if quick else 20)
    forage = sx.simulate.forage(40 if quick else 645).astype(float)
    yield from comparing(forage, "nitrogen", *((recipes()[::12], 3) if quick else (recipes(), 20)))
    yield from _calibrating(quick)
    yield from _cube(20 if quick else 500)
    side = 20 if quick else 1000
    script = (
        "import spectrax as sx; "
        "model = sx.simulate.apple_leaf(40, 40).nir.plsda('scab', 4, preprocess='snv'); "
        f"model.apply(sx.simulate.apple_leaf({side}, {side})).compute()"
    )
    job = f"Class map with T² and Q of a lazy {side:,} × {side:,} × 256 leaf"
    yield Figure(job, "peak memory, MiB", run_python("-c", script)[1], at_most=1024)


def _choosing_components(count, most):
    forage = sx.simulate.forage(count)
    grid = {"n_components": range(1, most + 1)}
    search = GridSearchCV(PLSRegression(scale=False), grid, cv=10, scoring="neg_mean_squared_error")

    def ours():
        return forage.nir.pls("nitrogen", max_components=most).rmsecv.values

    def peer():
        scores = search.fit(forage.values, forage.nitrogen.values).cv_results_["mean_test_score"]
        return np.sqrt(-scores)

    np.testing.assert_allclose(ours(), peer(), rtol=1e-6)
    our_time, peer_time = best_times(ours, peer)
    job = f"PLS of {count} × 700, RMSECV for 1 to {most} components in 10 folds"
    yield Figure(job, FASTER, peer_time / our_time)


def recipes():
    """Ten filters, each with five kinds of scatter correction."""
    filters = ["", "savgol(11)"]
    filters += [f"savgol({size}, deriv={order})" for order in (1, 2) for size in (7, 15, 25, 41)]
    forms = ["{}", "snv | {}", "{} | snv", "snv | detrend | {}", "msc | {}"]
    joined = [form.format(step).strip(" |") for form in forms for step in filters]
    return list(dict.fromkeys(joined))


def ikpls_errors(spectra, y, recipes, most, algorithm, jobs):
    """RMSECV in ten blocks. Our own steps treat the spectra, and MSC is refitted in each fold."""
    from ikpls.fast_cross_validation.numpy import PLS as FoldedPLS
    from ikpls.numpy import PLS

    folds, errors = list(KFold(10).split(y)), []
    numbers = np.concatenate([np.full(len(test), k) for k, (_, test) in enumerate(folds)])
    options = {"algorithm": algorithm, "scale_X": False, "scale_Y": False}

    def squares(measured, predicted):
        return ((predicted - measured.reshape(-1, 1)) ** 2).sum(axis=(1, 2))

    for recipe in recipes:
        pipeline = sx.Pipeline(recipe or None)
        if pipeline.is_fitted:
            x = pipeline.transform(spectra).values
            with redirect_stdout(io.StringIO()):
                found = FoldedPLS(**options).cross_validate(
                    x, y, most, numbers, squares, n_jobs=jobs, verbose=0
                )
            parts = list(found.values())
        else:
            parts = []
            for train, test in folds:
                x, model = pipeline.fit(spectra[train]).transform(spectra).values, PLS(**options)
                model.fit(x[train], y[train], most)
                parts.append(squares(y[test], model.predict(x[test])))
        errors.append(np.sqrt(sum(parts) / len(y)))
    return np.array(errors)


def comparing(spectra, name, recipes, most, what=""):
    y = spectra[name].values

    def ours():
        return spectra.nir.compare(recipes, name, max_components=most)

    # The peer gets whichever of its algorithms, on one core or on all, is quickest here.
    peers = [
        partial(ikpls_errors, spectra, y, recipes, most, a, j) for a in (1, 2) for j in (1, -1)
    ]
    table, errors = ours(), peers[0]()
    chosen = errors[np.arange(len(recipes)), table.n_components.values - 1]
    np.testing.assert_allclose(table.rmsecv, chosen, rtol=1e-6)
    our_time, *peer_times = best_times(ours, *peers, rounds=3, budget=12)
    size = f"{len(y)}{what} × 700"
    job = f"`compare` of {len(recipes)} recipes on {size}, {most} components in 10 folds"
    yield Figure(job, "times as fast as ikpls", min(peer_times) / our_time, at_least=2)


def _calibrating(quick):
    """On the soil library's nitrogen, or without that on simulated spectra of its size."""
    if (path := PUBLIC / "nirsoil.nc").exists() and not quick:
        soil = xr.load_dataset(path).set_coords(["Nt", "train"]).absorbance
        spectra, y, what = soil[(soil.train == 1) & soil.Nt.notnull()], "Nt", "soils"
    else:
        spectra, y, what = sx.simulate.forage(20 if quick else 485), "nitrogen", "simulated spectra"
    recipes = ["raw", "snv"] if quick else "auto"
    (seconds,) = best_times(lambda: spectra.nir.calibrate(y, recipes), rounds=3, budget=25)
    unit = min(run_python("-c", "import xarray")[0] for _ in range(1 if quick else 5))
    job = f"`calibrate` on {len(spectra)} {what} × 700"
    yield Figure(job, "times one `import xarray`", seconds / unit, at_most=15)
    yield Figure(job, "seconds", seconds)


def _cube(side, count=10):
    cube = sx.simulate.apple_leaf(side, side).compute()
    table, y = cube.values.reshape(-1, 256), cube.scab.values.ravel().astype(float)
    size = f"{side} × {side} × 256"
    every = max(1, len(table) // 20_000)
    pixels = cube.nir.take(np.arange(y.size).reshape(side, side) % every == 0).astype(float)
    theirs = PLSRegression(count, scale=False)

    def our_fit():
        return pixels.nir.pls(y[::every], count, cv=None)

    def peer_fit():
        return theirs.fit(pixels.values, y[::every])

    model, _ = our_fit(), peer_fit()
    variances = theirs.x_scores_.var(axis=0, ddof=1)

    def our_maps():
        maps = model.apply(cube)
        return [maps[name].values.ravel() for name in ("y_predicted", "t2", "q")]

    def peer_maps():
        scores = theirs.transform(table)
        q = ((table - theirs.inverse_transform(scores)) ** 2).sum(axis=1)
        return [theirs.predict(table), (scores**2 / variances).sum(axis=1), q]

    part = cube[: side * 4 // 5]

    def our_pca():
        return part.nir.pca(3).scores.values.reshape(-1, 3)

    def peer_pca():
        return PCA(3).fit_transform(part.values.reshape(-1, 256))

    for ours, peer in zip([*our_maps(), our_pca()], [*peer_maps(), peer_pca()], strict=True):
        # scikit-learn does part of this in float32.
        np.testing.assert_allclose(ours, peer, atol=1e-2 * np.abs(peer).max())
    for job, jobs in {
        f"PLS fit, {len(pixels):,} × 256, {count} components": (our_fit, peer_fit),
        f"Prediction, T² and Q of {size}": (our_maps, peer_maps),
    }.items():
        our_time, peer_time = best_times(*jobs, pause=0.2)
        yield Figure(job, FASTER, peer_time / our_time)
    for pause, when in (0, "straight after the peer"), (0.2, "once the peer's threads rest"):
        our_time, peer_time = best_times(our_pca, peer_pca, pause=pause)
        job = f"PCA with scores of {part.size // 256:,} × 256, {when}"
        yield Figure(job, FASTER, peer_time / our_time, at_least=1)
