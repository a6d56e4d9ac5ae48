"""The widget: what Python holds of the viewer, and its answers to the browser."""

from collections.abc import Hashable, Mapping, Sequence
from importlib.resources import files
from typing import Any

import anywidget
import numpy as np
import traitlets
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.errors import DataError
from spectrax.imaging.regions import regions
from spectrax.labels.image_plane import plane_of
from spectrax.pipeline.pipeline import Pipeline
from spectrax.plot import canvas, colours
from spectrax.viewer import band_picture
from spectrax.viewer.band_picture import Cells, Side, pixel_height
from spectrax.viewer.cube_reader import CubeReader
from spectrax.viewer.drawing import Drawing
from spectrax.viewer.overlay import Overlay, OverlayFrame
from spectrax.viewer.spectra_panel import Pixels, SpectraPanel, error_text, typed_recipe

# A widget has one module, so these are joined. Each uses those before it.
_SCRIPTS = (
    "elements.js",
    "spectrum_chart.js",
    "image_pane.js",
    "band_controls.js",
    "overlay_controls.js",
    "viewer.js",
)
# After this long, a picture is sent as far as it has been read, and clicks get their turn.
_SECONDS_A_REPLY = 0.3
# Coordinates that place the pixels of a rotated or unprojected image.
_MAP_COORDINATES = ("xc", "yc", "lon", "lat", "longitude", "latitude")


def _packaged(*names: str) -> str:
    """The text of the viewer's own files, joined."""
    return "\n".join((files("spectrax.viewer") / name).read_text("utf-8") for name in names)


def _one_image(cube: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """The cube without further dimensions of size 1. Anything but one image is refused."""
    if cube.ndim > 3:
        cube = cube.squeeze([d for d, size in cube.sizes.items() if size == 1 and d != dim])
    if not cube.size:
        raise DataError(f"There is nothing to show: the sizes are {dict(cube.sizes)}.")
    if cube.ndim != 3:
        raise DataError(
            "explore needs an image, with two dimensions beside the bands, but the sizes are "
            f"{dict(cube.sizes)}. "
            + ("Select one with isel." if cube.ndim > 3 else "Draw a table with nir.plot().")
        )
    return cube


class Viewer(anywidget.AnyWidget):
    """The interactive view of a cube in a notebook, as `explore` makes it."""

    _esm = _packaged(*_SCRIPTS)
    _css = _packaged("viewer.css")
    _scene = traitlets.Dict().tag(sync=True)
    _spectra = traitlets.Dict().tag(sync=True)
    _bands = traitlets.List(traitlets.Int()).tag(sync=True)
    _recipe_text = traitlets.Unicode().tag(sync=True)
    # It differs for each overlay, and is 0 for none.
    _overlay_number = traitlets.Int().tag(sync=True)

    def __init__(
        self,
        cube: xr.DataArray,
        axis: Axis,
        recipe: Pipeline,
        bands: Any,
        shapes: Mapping[str, Any] | None,
        overlay: Any = None,
    ) -> None:
        cube = _one_image(cube, axis.dim)
        self._image = cube.isel({axis.dim: 0}, drop=True)
        down, across = plane_of(self._image, "explore")
        self._sides = Side(cube, down, is_down=True), Side(cube, across, is_down=False)
        self._reader = CubeReader(cube, (down, across, axis.dim))
        self._drawing = Drawing(self._reader, *self._sides)
        self._drawing.replace({} if shapes is None else shapes)
        if bands is None:
            bands = band_picture.default_bands(self._reader, axis)
        else:
            bands = band_picture.given_bands(axis, bands)
        self._given = self._recipe = recipe
        self._panel = SpectraPanel(self._reader, axis)
        self._panel.use(recipe)
        self._place = [side.size // 2 + 0.5 for side in self._sides[::-1]]
        self._frames: dict[str, tuple[Any, band_picture.Frame]] = {}
        self._limits: dict[int, tuple[float, float] | None] = {}
        self._lay_over(overlay)
        super().__init__(
            _overlay_number=int(overlay is not None),
            _scene=self._described(axis, bands),
            _spectra=self._described_spectra(),
            _bands=bands,
            _recipe_text=str(recipe),
        )
        self.on_msg(self._answer)

    @property
    def shapes(self) -> dict[str, Any]:
        """What has been drawn, in coordinate values, for ``nir.regions`` and ``nir.explore``.

        It is a copy that holds only names and numbers. Assign to it to replace the drawing.
        """
        return self._drawing.shapes()

    @shapes.setter
    def shapes(self, shapes: Mapping[str, Any]) -> None:
        self._drawing.replace(shapes)
        self._spectra = self._described_spectra()

    @property
    def labels(self) -> xr.DataArray:
        """What has been drawn, as the label image ``cube.nir.regions(viewer.shapes)``."""
        if not (shapes := self.shapes):
            raise DataError("Nothing is drawn yet. Choose Rectangle or Polygon in the viewer.")
        return regions(self._image, shapes, None)

    @property
    def overlay(self) -> Any:
        """The map over the picture, as ``nir.explore`` takes it. Assign another, or None."""
        return self._given_overlay

    @overlay.setter
    def overlay(self, overlay: Any) -> None:
        self._lay_over(overlay)
        self._overlay_number = 0 if overlay is None else self._overlay_number + 1
        self._spectra = self._described_spectra()

    @property
    def pixel(self) -> dict[Hashable, int]:
        """The positions of the pixel last clicked: ``cube.isel(viewer.pixel)`` is its spectrum."""
        places = zip(self._sides, self._place[::-1], strict=True)
        return {side.dim: side.position(place) for side, place in places}

    @property
    def recipe(self) -> Pipeline:
        """The last valid recipe that was given or typed, without what it learned in the viewer."""
        return self._recipe

    def __repr__(self) -> str:
        sizes = ", ".join(f"{dim}: {size}" for dim, size in self._reader.cube.sizes.items())
        return f"<spectrax.Viewer ({sizes}), which shows in a running notebook>"

    def _lay_over(self, given: Any) -> None:
        self._overlay = None if given is None else Overlay(self._image, self._sides, given)
        self._given_overlay = given
        self._overlay_frames: dict[str, tuple[Any, OverlayFrame]] = {}

    def _answer(self, _: Any, request: dict[str, Any], buffers: Any) -> None:
        """Every request gets a reply, since the browser waits for it before it sends the next."""
        reply, buffers = {"ticket": request["ticket"]}, []
        pictures: dict[str, Any] = {"frame": self._frame, "overlay": self._overlay_frame}
        try:
            if (action := request["action"]) in pictures:
                reply[action], rgba = pictures[action](request["ticket"][0], **request["values"])
                buffers = [rgba.tobytes()]
            else:
                self._edit(action, request["values"])
        except Exception as error:
            reply["error"] = error_text(error)
        finally:
            self.send(reply, buffers)

    def _edit(self, action: str, values: dict[str, Any]) -> None:
        edits: dict[str, Any] = {
            "pick": self._pick,
            "recipe": self._type,
            "draw": self._drawing.add,
            "rename": self._drawing.rename,
            "remove": self._drawing.remove,
        }
        edits[action](**values)
        self._spectra = self._described_spectra()

    def _pick(self, place: Sequence[float]) -> None:
        self._place = [int(value) + 0.5 for value in place]

    def _type(self, text: str) -> None:
        """Use the recipe that was typed, or show why it cannot be."""
        self._recipe_text = text
        try:
            self._recipe = typed_recipe(text, self._given)
        except ValueError as error:
            self._panel.refuse(error)
        else:
            self._panel.use(self._recipe)

    def _frame(
        self, asker: str, view: Any, room: Any, bands: list[int], stretch: bool
    ) -> tuple[dict[str, Any], np.ndarray]:
        """Asking again for the same goes on reading it. Colours stay while one zooms and pans."""
        self._bands, wanted = bands, (view, room, bands)
        earlier, frame = self._frames.pop(asker, (None, None))
        cells = Cells(self._sides, view, room)
        if frame is None or earlier != wanted:
            frame = band_picture.Frame(self._reader, cells, bands)
        frame.read_for(_SECONDS_A_REPLY)
        if not frame.is_complete:
            self._frames[asker] = wanted, frame
        values, limits = frame.values(), []
        for i, band in enumerate(bands):
            if stretch or cells.is_whole:
                self._limits.pop(band, None)
            limits.append(self._limits.get(band) or colours.stretch(values[..., i]))
            if frame.is_complete or cells.is_whole:
                self._limits[band] = limits[-1]
        described = {"bands": bands, "limits": limits, "is_complete": frame.is_complete}
        return cells.described() | described, band_picture.coloured(values, limits)

    def _overlay_frame(
        self, asker: str, view: Any, room: Any, stretch: bool
    ) -> tuple[dict[str, Any] | None, np.ndarray]:
        """As `_frame`. The overlay may have been removed since the browser asked."""
        if self._overlay is None:
            return None, np.empty(0)
        earlier, frame = self._overlay_frames.pop(asker, (None, None))
        cells = Cells(self._sides, view, room)
        if frame is None or earlier != (view, room):
            frame = OverlayFrame(self._overlay, cells)
        frame.read_for(_SECONDS_A_REPLY)
        if not frame.is_complete:
            self._overlay_frames[asker] = (view, room), frame
        rgba, legend = self._overlay.painted(frame.values, refit=stretch or cells.is_whole)
        return cells.described() | {"legend": legend, "is_complete": frame.is_complete}, rgba

    def _described(self, axis: Axis, bands: list[int]) -> dict[str, Any]:
        """What the browser needs to know of the cube, which never changes."""
        down, across = self._sides
        spread = colours.false_colour_bands(np.argsort(axis.values))
        scale = band_picture.colour_scale()[::51]
        return {
            "down": down.described(),
            "across": across.described(),
            "pixel_height": pixel_height(down, across),
            "centres": axis.values.tolist(),
            "unit": canvas.unit_of(axis),
            "three_bands": bands if len(bands) == 3 else spread,
            "scale": ", ".join(f"#{colour.tobytes().hex()}" for colour in scale),
        }

    def _described_spectra(self) -> dict[str, Any]:
        """What the browser shows of the clicked pixel and the regions."""
        row, column = (np.array([position]) for position in self.pixel.values())
        drawn = self._drawing.regions.values()
        lines = [(region.colour, region.pixels) for region in drawn if region.pixels.mask.any()]
        lines.append(("currentColor", Pixels(row, column, np.ones((1, 1), bool))))
        return {
            **self._panel.described(lines),
            "regions": [region.described for region in drawn],
            "pixel": {"place": self._place, "text": self._pixel_text()},
        }

    def _pixel_text(self) -> str:
        pixel, coords = self.pixel, self._reader.cube.coords.variables
        parts = [side.text(pixel[side.dim]) for side in self._sides[::-1]]
        for name in _MAP_COORDINATES:
            if name in coords and set(coords[name].dims) == set(pixel):
                parts.append(f"{name} = {float(coords[name].isel(pixel)):.10g}")
        if self._overlay is not None:
            parts.append(self._overlay.text_at(*pixel.values()))
        return ", ".join(filter(None, parts))
