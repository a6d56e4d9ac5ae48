"""The viewer, as an accessor method."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from spectrax.base.checks import require
from spectrax.labels.variables import AccessorBase, one_spectral_variable
from spectrax.pipeline.pipeline import Pipeline

if TYPE_CHECKING:
    from spectrax.viewer.cube_viewer import Viewer


class ExploreMethod(AccessorBase):
    __slots__ = ()

    def explore(
        self,
        recipe: str | Pipeline | None = None,
        *,
        bands: float | Sequence[float] | None = None,
        shapes: Mapping[str, Any] | None = None,
        variable: Hashable | None = None,
        dim: Hashable | None = None,
    ) -> Viewer:
        """Look at a cube in a notebook: pick bands, click for spectra, and draw regions.

        It reads only what it shows, and needs the ``explore`` extra but no network.

        Parameters
        ----------
        recipe : str or Pipeline, optional
            Spectra are shown both raw and after these steps, which can be edited in the viewer.
            Steps that are not fitted learn from the cube, or from evenly spaced lines of a cube
            of more than 256 MiB.
        bands : float or three floats, optional
            The centre of the band to show, or those for red, green and blue. The default is true
            colour if the cube has it, and otherwise a long, a middle and a short wavelength.
        shapes : dict, optional
            Regions to start with, as ``regions`` takes them and ``Viewer.shapes`` gives them.
        variable : hashable, optional
            The cube, in a Dataset that has several.
        dim : hashable, optional
            The spectral dimension. Left out, it is found by its name or its coordinate's name.

        Returns
        -------
        Viewer
            A widget, which shows itself as the last value of a cell. Its ``labels`` are what
            has been drawn.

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
        return Viewer(cube, axis, Pipeline(recipe), bands, shapes)
