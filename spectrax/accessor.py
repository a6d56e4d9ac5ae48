"""The ``.nir`` accessor on DataArray, Dataset and DataTree."""

from __future__ import annotations

import inspect
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, overload

import xarray as xr

from spectrax.base.checks import names_its_variable_argument, require
from spectrax.base.errors import ArgumentError
from spectrax.diagnostics.diagnostic_methods import DiagnosticMethods
from spectrax.imaging.imaging_methods import ImagingMethods
from spectrax.labels.variables import one_spectral_variable
from spectrax.models.model_methods import ModelMethods
from spectrax.pipeline.pipeline import Pipeline
from spectrax.pipeline.planning import BoundStep
from spectrax.pipeline.running import Data, fit_and_run
from spectrax.pipeline.transfer_fitting import best_transfer, candidates
from spectrax.pipeline.trees import Treatable, run_on_tree
from spectrax.sampling.sampling_methods import SamplingMethods
from spectrax.transforms.instrument_transfer import Method, paired_standards
from spectrax.transforms.step import BaseStep, Dim, Variables
from spectrax.transforms.transform_methods import Transforms
from spectrax.transforms.vsn import Vsn

if TYPE_CHECKING:
    from spectrax.plot.plot_methods import PlotMethods
    from spectrax.viewer.cube_viewer import Viewer


class Pretreatments(Transforms[Treatable]):
    """The methods that run steps, which a DataTree has too."""

    __slots__ = ()
    _obj: Treatable

    @names_its_variable_argument
    def apply(
        self, recipe: str | Pipeline, *, y: Any = None, dim: Dim = None, variables: Variables = None
    ) -> Treatable:
        """Run a recipe or a pipeline, in one pass over memory.

        Steps that learn and are not fitted yet learn from these spectra, reading them once each.
        Fitted steps keep what they have learned.

        Parameters
        ----------
        recipe : str or Pipeline
            Steps joined by ``|``, such as ``"absorbance | savgol(11, deriv=1) | msc"``.
        y : str, DataArray, array or list of those, optional
            Reference values or classes, given as to ``pls``, for the steps that need them.
        dim : hashable, optional
            The spectral dimension. Left out, it is found by its name or its coordinate's name.
        variables : hashable or list, optional
            On a Dataset or a tree, the variables to treat, for the steps that name none.

        Returns
        -------
        DataArray, Dataset or DataTree
            The treated spectra, lazy if the input is.

        Examples
        --------
        >>> treated = sx.simulate.apple_leaf().nir.apply("absorbance | snv | savgol(11, deriv=1)")
        >>> treated.attrs["long_name"], treated.attrs["units"]
        ('first derivative of SNV of absorbance', 'nm-1')
        """
        steps = [s.scoped(None, s.variables or variables) for s in Pipeline(recipe)._steps]
        return self._run(steps, dim, y)

    def _then(self, step: BaseStep, dim: Dim, variables: Variables, y: Any = None) -> Treatable:
        return self._run([BoundStep(step).scoped(dim, variables)], None, y)

    def _run(self, steps: list[BoundStep], dim: Dim, y: Any) -> Treatable:
        if isinstance(self._obj, xr.DataTree):
            return run_on_tree(steps, self._obj, dim, y, learn=True)
        return fit_and_run(steps, self._obj, dim, y)


class NirAccessor(
    Pretreatments[Data],
    SamplingMethods,
    ModelMethods,
    DiagnosticMethods,
    ImagingMethods,
):
    """Pre-treatments, calibration sampling, models, diagnostics and plots for spectra.

    Importing spectrax adds this to every DataArray and Dataset as ``.nir``. That of a DataTree has
    only the pre-treatments.

    Notes
    -----
    These are the details of the rules that all pre-treatments follow.

    **The spectral dimension** is the one called ``wavelength``, ``wavenumber``, ``wl``, ``wvl`` or
    ``band``, in the singular or the plural and in any letter case, or the one that carries a
    coordinate of such a name. For any other, give ``dim=``.

    **Labels.** The spectra may have any number of dimensions, in any order. The result has the same
    order, name and coordinates. A coordinate with a value for each band, such as ``fwhm``, loses
    the bands that the spectra lose. Where a step makes new bands, such a coordinate is worked out
    again or dropped.

    **Wavelengths.** Polynomials, derivatives, hulls and resampling work with the values of the
    coordinate. If there is no coordinate, the positions 0, 1, 2, … stand in for it. They become the
    coordinate if `drop_bands` or `select_bands` leaves a gap.

    **Gaps.** A *run* of bands ends where the axis turns back, or where one step is more than five
    times as wide as the steps next to it. The window filters are `savgol`, `moving_average`,
    `median_filter` and `gap_derivative`. They treat each run as a spectrum of its own, unless you
    give ``split_gaps=False``. `difference`, `whittaker` and `despike` also work run by run.

    **Lazy spectra** stay lazy, and the result is the same however they are divided into chunks.
    Only `panel` and the steps that learn read any values when you call them. Medians, the weights
    of `vsn` and whatever is learned from reference values come from at most 100,000 spectra.

    **Missing values.** NaN and infinity are missing. Window filters, bins and resampling give NaN
    exactly where a missing band would have had weight. `whittaker`, `despike` and the baselines
    work on the bands that are there. In `epo` and `osc` every band has weight in every other, so a
    spectrum that misses one is NaN throughout, unless the differences, or all the spectra of the
    fit, missed that band too.

    An empty spectrum gives NaN without a warning, and so does a constant one where a step divides
    by its spread. Any other result that is all NaN gets a warning that names the step, but a lazy
    result is not read just to check this. No-data values must be NaN already, as `open_spectra`
    makes them. You get a warning if the attributes still hold a ``_FillValue`` or a
    ``scale_factor``, as they do after rioxarray without ``mask_and_scale=True``.

    **Precision.** float32 spectra, and integers of up to 16 bits, give float32. Everything else
    gives float64. The sums are in float64 either way, and a recipe rounds only once, at its end.

    **Attributes.** ``units`` and ``long_name`` say what the new values are. A derivative has no
    ``units`` if those of the spectra or of the axis are unknown. Attributes that described the old
    stored numbers, such as ``valid_range`` and ``scale_factor``, are removed. ``history`` gains a
    line for each step, and ``nir_recipe`` lists the steps so far.

    **References and weights** are matched to the bands by wavelength. They may be in any order and
    any convertible unit, and may have been rounded to float32, but other bands are an error. The
    index of a pandas Series counts as its wavelengths, while plain lists and NumPy arrays are
    matched by position. Masked values count as missing. If spectra or references are a pint
    quantity, its unit is taken as their ``units``.

    **In a Dataset,** all numeric variables with the spectral dimension are treated, unless you
    choose some with ``variables=``. Quality flags are left alone, and so are the variables that
    describe the bands: their centres and bounds, ``fwhm``, ``bandwidth``, ``bbl``, ``good_band``
    and ``good_wavelengths``. Such variables lose the bands that the spectra lose. If the step makes
    new bands, they stay on the old ones, under names such as ``input_wavelength`` and
    ``input_fwhm``.

    **In a DataTree,** each node that holds spectra is treated as a Dataset, and the other nodes
    stay as they are. A node takes its band centres, widths and flags from the nodes above it, or
    from one that only describes the bands, and keeps a copy. If a step changes the bands, they
    change in every node that shares them.

    A step that learns does so from each node by itself, and warns that the results cannot be
    compared, unless it repairs a scan as `destripe` does. To treat all nodes alike, fit a pipeline
    to one of them: ``sx.Pipeline("msc").fit(tree["train"].dataset).transform(tree)``. Models,
    sampling and plots take one node, as in ``tree["train"].dataset.nir.pls("nitrogen")``.

    Examples
    --------
    >>> sx.simulate.forage().nir.snv().attrs["nir_recipe"]
    'snv'
    """

    __slots__ = ()
    _obj: Data

    def vsn_weights(
        self,
        tol: float | str = "auto",
        order: int = 0,
        seed: int = 0,
        *,
        pairs: int = 500,
        draws: int = 500,
        dim: Dim = None,
        variable: Hashable | None = None,
    ) -> xr.DataArray:
        """Find how likely each band is to be moved by scatter alone.

        For each of many pairs of spectra, random sample consensus (RANSAC) repeatedly draws
        ``order + 2`` bands, solves ``xᵢ = a·xⱼ + polynomial(order)`` on them, and keeps the largest
        set of bands whose residual is under `tol`. A band's weight is the share of pairs in which
        it is in that set. The data is read once, at the call, and the pairs come from at most
        100,000 spectra.

        Parameters
        ----------
        tol : float or "auto"
            The largest residual, in the units of the spectra, that still counts as scatter: a few
            times the noise. "auto" tries 26 values from 1e-5 to 1 times the median standard
            deviation of a spectrum, and takes the one whose weights have the largest spread.
        order : int
            The order of the baseline: 0 for an offset, 1 for a slope too, 2 for a curve.
        seed : int
            The same seed gives the same weights, in any chunking.
        pairs, draws : int
            The number of pairs of spectra, and of draws for each pair.
        dim : hashable, optional
            The spectral dimension. Left out, it is found by its name or its coordinate's name.
        variable : hashable, optional
            On a Dataset with several spectral variables, the one to use.

        Returns
        -------
        DataArray
            A weight from 0 to 1 for each band, with the tolerance used as the attribute ``tol``.
            Pass it to `snv`, `msc`, `emsc` or `detrend`, on these spectra or on new ones.

        Warns
        -----
        SpectraxWarning
            If almost no band has weight, or all have the same.

        See Also
        --------
        vsn

        Notes
        -----
        Of two peaks on a flat baseline, the one that covers more bands is taken for scatter,
        even if it is the analyte.

        References
        ----------
        Rabatel and others (2020).

        Examples
        --------
        >>> spectra = sx.simulate.peaks()
        >>> weights = spectra.nir.vsn_weights(tol=0.001)
        >>> weights.groupby(spectra.peak).median().round(1).to_series().to_dict()
        {'analyte': 0.0, 'fixed': 1.0, 'none': 1.0}
        """
        step = Vsn(tol, order, seed, pairs=pairs, draws=draws)
        return step.ransac_weights(*one_spectral_variable(self._obj, variable, dim))

    def transfer(
        self,
        to: Any,
        method: Method = "auto",
        *,
        n_components: int | None = None,
        window: int | None = None,
        by: Hashable | None = None,
        dim: Hashable | None = None,
        variable: Hashable | None = None,
    ) -> Pipeline:
        """A fitted pipeline that makes this instrument's spectra look like another's.

        These spectra and `to` are the same samples, called standards, measured on both instruments.
        Give both as the same quantity, such as absorbance, because every method is linear.

        Parameters
        ----------
        to : DataArray or Dataset
            The standards on the other instrument. The pipeline's results have its bands.
        method : {"auto", "offset", "slope_bias", "ds", "pds", "sst"}
            "auto" tries them all, and keeps the offset unless another method clearly halves the
            error of standards that were left out. "offset" needs one standard. The others need
            three, and more standards than components.
        n_components : int, optional
            By default all that the standards support for "ds", 1 for "pds", up to 4 for "sst".
        window : int, optional
            For "pds", an odd number of the bands of `to`. The default is 11.
        by : str, optional
            The coordinate that identifies the standards, where their index does not.
        dim, variable : str, optional
            The spectral dimension, and the variable of a Dataset, where they are not obvious.

        Returns
        -------
        Pipeline
            Its one step stays as it is when the pipeline is fitted again, as in a model.

        See Also
        --------
        Model.transfer : moves a calibration, and judges the methods by the model's own results
        resample : matches the bands alone

        Notes
        -----
        Let x and t be a spectrum on this instrument and on the other, each less the mean of its
        instrument's standards. Let X and T be the tables of standards, centred likewise, and ⁺ the
        pseudo-inverse.

        - "offset" is t = x, which adds the mean difference spectrum.
        - "slope_bias" is t = b·x, with a least-squares b for each band.
        - "ds", direct standardisation, is t = x X⁺T (Wang, Veltkamp and Kowalski 1991).
        - "pds", piecewise direct standardisation, comes from the same paper. Each band of t is a
          principal component regression on a window of x.
        - "sst", spectral space transformation, is t = x + x P⁺(Q − P), where [P Q] are the leading
          loadings of [X T] (Du and others 2011).

        "auto" is a rule of our own. It tries each method with its defaults, and "pds" also with two
        components. It leaves out one standard at a time, or a twentieth of them if there are more
        than 20. It then compares the logarithms of the errors with those of the offset by a paired
        t-test, at 5% for all methods together.

        Standards are paired by their index, else by an identifier that both sides have, and failing
        that by position. A standard whose identifier has no partner is left out with a warning. In
        the index that is an error, and so is a label that occurs twice, so average replicates
        first. A pair that misses bands is left out with a warning.

        The two instruments may have different bands, in any unit. Except under "ds", these spectra
        are first interpolated onto the bands of `to` by a cubic spline. A band of `to` that lies at
        most two band steps outside this instrument's range gets the value of the nearest end. Only
        "ds" can estimate bands that lie further out. Under "ds" and "sst", a spectrum that misses
        one band is NaN throughout.

        Examples
        --------
        >>> old = sx.simulate.forage()
        >>> new = 1.05 * old + 0.02
        >>> pipeline = new[:10].nir.transfer(old[:10])
        >>> str(pipeline), bool(abs(pipeline.transform(new) - old).max() < 1e-5)
        ("transfer('slope_bias')", True)
        """
        standards = paired_standards(self._obj, to, by, dim, variable)
        return best_transfer(candidates(standards, method, n_components, window), standards)

    def explore(
        self,
        recipe: str | Pipeline | None = None,
        *,
        bands: float | Sequence[float] | None = None,
        shapes: Mapping[str, Any] | None = None,
        overlay: Any = None,
        variable: Hashable | None = None,
        dim: Hashable | None = None,
    ) -> Viewer:
        """Look at a cube in a notebook: pick bands, click for spectra, and draw regions.

        It reads only what it shows, and needs the ``explore`` extra but no network.

        Parameters
        ----------
        recipe : str or Pipeline, optional
            Spectra are shown both raw and after these steps, which can be edited in the viewer.
            For a step that takes an array, such as a white reference, give a Pipeline; you can
            type further steps after it. Fitted steps keep their fit. The others learn once from
            the cube, or from evenly spaced lines of a cube of more than 256 MiB.
        bands : float or three floats, optional
            The centre of the band to show, or those for red, green and blue. The default is true
            colour if the cube has it, and otherwise a long, a middle and a short wavelength.
        shapes : dict, optional
            Regions to start with, as ``regions`` takes them and ``Viewer.shapes`` gives them.
        overlay : DataArray or str, optional
            A mask, a label image, a class map or a map of numbers to show over the picture, or
            the name of one in the cube. It may be lazy. It is matched by its coordinates, so
            either may be a crop of the other. Without coordinates, both must have the same size.
        variable : hashable, optional
            The cube, in a Dataset that has several.
        dim : hashable, optional
            The spectral dimension. Left out, it is found by its name or its coordinate's name.

        Returns
        -------
        Viewer
            A widget, which shows itself as the last value of a cell. Its ``labels`` are what
            has been drawn.

        See Also
        --------
        regions, per_object

        Notes
        -----
        Each band's colours run from its 2nd to its 98th percentile. They stay the same while you
        zoom and pan, until you press Stretch. Missing pixels are chequered. The read-out gives the
        cube's own coordinates, and a ``y`` that has ``units`` grows upwards, as on a map.

        The mouse wheel zooms once you have clicked the picture. Dragging pans it, for which you
        hold Shift while the rectangle tool is chosen. Drag its lower right corner to make it
        taller. While you draw a polygon, Backspace takes back a corner and Esc the whole polygon.

        You can also choose a band by typing its centre, or by clicking the upper chart.

        The charts show each region's mean spectrum, without the missing values. The lower chart
        has the mean of the treated spectra, which is not the same as the treated mean. You can
        rename or remove a region in the list under the charts. If you remove one, those after it
        move up by one label, and change colour.

        An overlay of true and false has one colour where it is true. Integers, as from `objects`,
        get a colour each, and 0 is left clear. A class map or a map of text shows each class in
        its colour, with its name. Other numbers get a colour scale from their 2nd to their 98th
        percentile, which Stretch fits to the view. Missing pixels are left clear. A slider sets
        the opacity, the button Overlay switches the map off and on, and a click gives its value.

        For the picture, the viewer reads the chosen bands on as many lines as the screen has room
        for. A click reads one spectrum, with its neighbours if a step looks at them, and the step
        `panel` reads the chunks that hold its tile once. Of a lazy overlay, the chunks in view are
        read and 128 MiB are kept, but a map of text is computed whole at the start. A region's
        mean comes from evenly spaced lines if its spectra take more than 64 MiB, or lie in more
        than 256 MiB of the file. The list then says so. ``viewer.labels`` always covers every
        pixel.

        Those amounts hold for a cube as `sx.open_spectra` gives it. A compressed file is read in
        its own chunks, and a lazy cube that has been cropped, transposed or treated is computed in
        whole dask chunks, which is slower. In both cases a coarse picture comes first, and
        sharpens while you go on working.

        Examples
        --------
        >>> cube = sx.simulate.apple_leaf(60, 80, 64)
        >>> viewer = cube.nir.explore("snv", shapes={"middle": {"x": (30, 39), "y": (25, 34)}})
        >>> int((viewer.labels == 1).sum())
        100
        """
        for module in ("anywidget", "matplotlib"):
            require(module, "explore", "The viewer")
        from spectrax.viewer.cube_viewer import Viewer

        cube, axis = one_spectral_variable(self._obj, variable, dim)
        if isinstance(overlay, str) and isinstance(self._obj, xr.Dataset):
            overlay = self._obj.get(overlay, overlay)
        return Viewer(cube, axis, Pipeline(recipe), bands, shapes, overlay)

    @property
    def plot(self) -> PlotMethods:
        """Plots of spectra, cubes and results. They need the ``plot`` extra."""
        from spectrax.plot.plot_methods import PlotMethods

        return PlotMethods(self._obj)


class TreeAccessor(Pretreatments[xr.DataTree]):
    """Pre-treatments for every node of a DataTree that holds spectra."""

    __slots__ = ("_obj",)

    def __init__(self, tree: xr.DataTree) -> None:
        self._obj = tree

    if not TYPE_CHECKING:  # or type checkers would accept any misspelt method

        def __getattr__(self, name: str) -> Any:
            if not name.startswith("_") and hasattr(NirAccessor, name):
                raise AttributeError(
                    f"{name} works on one set of spectra, and a DataTree has only the "
                    f'pre-treatments. Choose a node, as in tree["scan"].dataset.nir.{name}.'
                )
            return super().__getattr__(name)


# Here, so that it holds for the methods of every base. The pre-treatments have it already.
for _name, _method in inspect.getmembers(NirAccessor, inspect.isfunction):
    if not _name.startswith("_") and not hasattr(Pretreatments, _name):
        setattr(NirAccessor, _name, names_its_variable_argument(_method))

xr.register_dataarray_accessor("nir")(NirAccessor)
xr.register_dataset_accessor("nir")(NirAccessor)
xr.register_datatree_accessor("nir")(TreeAccessor)


@overload
def nir(obj: xr.DataArray) -> NirAccessor[xr.DataArray]: ...
@overload
def nir(obj: xr.Dataset) -> NirAccessor[xr.Dataset]: ...
@overload
def nir(obj: xr.DataTree) -> TreeAccessor: ...
def nir(obj: xr.DataArray | xr.Dataset | xr.DataTree) -> NirAccessor[Any] | TreeAccessor:
    """Give ``obj.nir`` with its type, which editors and type checkers cannot see on the attribute.

    Parameters
    ----------
    obj : DataArray, Dataset or DataTree
        The spectra.

    Returns
    -------
    NirAccessor
        The accessor. That of a DataTree has only the pre-treatments and ``apply``.

    Examples
    --------
    >>> sx.nir(xr.DataArray([1.0, 2.0, 3.0], dims="wavelength")).snv().values
    array([-1.,  0.,  1.])
    """
    if isinstance(obj, xr.DataTree):
        return TreeAccessor(obj)
    if not isinstance(obj, xr.DataArray | xr.Dataset):
        raise ArgumentError(
            f"nir takes an xarray DataArray, Dataset or DataTree, got {type(obj).__name__}."
        )
    return NirAccessor(obj)
