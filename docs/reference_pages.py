"""Writes the reference from the docstrings and the commands' help, under the names that users type.

There is a page for each family of methods, each class, each format and each command.
"""

import argparse
import inspect
import pkgutil
import re
import textwrap
from functools import cached_property
from pathlib import Path

from sphinx.ext.napoleon.docstring import NumpyDocstring

import spectrax as sx
from spectrax.accessor import TreeAccessor
from spectrax.cli.main import build_parser
from spectrax.models.classifier import Classifier
from spectrax.models.regressor import Regressor
from spectrax.plot.model_plots import ModelPlots
from spectrax.plot.plot_methods import PlotMethods
from spectrax.sklearn import SpectralTransformer
from spectrax.transforms.step import STEPS
from spectrax.viewer.cube_viewer import Viewer

FOLDER = Path(__file__).parent / "reference"

# The methods of `da.nir`, by the files that define them. A method of another file stops the build.
FAMILIES = {
    "conversions": ("Absorbance and reflectance", "conversions"),
    "scatter": ("Scatter correction", "snv msc vsn"),
    "filters": ("Smoothing and derivatives", "filters"),
    "baselines": ("Baselines and continuum", "baselines"),
    "projections": ("Projections", "orthogonal"),
    "bands": ("Choosing and changing bands", "bands band_selection resampling"),
    "scaling": ("Centring and scaling", "scaling"),
    "own-steps": ("Your own steps", "user_steps"),
    "diagnostics": ("Diagnostics", "diagnostic_methods"),
    "sampling": ("Sampling", "sampling_methods"),
    "fitting": ("Fitting a model", "model_methods"),
    "scans": ("Cleaning up a scan", "flat_field detector spatial"),
    "images": ("Masks, objects and maps", "imaging_methods"),
    "accessor": ("The accessor", "accessor"),
}
FORMATS = {
    "tables": ("Tables", "io.tables"),
    "instruments": ("Instrument files", "io.instruments"),
    "workspaces": ("MATLAB, R and NumPy", "io.workspaces"),
    "netcdf": ("NetCDF and Zarr", "io.cf"),
    "envi": ("ENVI", "io.envi"),
    "geotiff": ("GeoTIFF", "io.geotiff"),
    "neon": ("NEON", "io.neon"),
    "map-position": ("Map position", "io.raster"),
    "urls": ("URLs", "storage.urls"),
}
PUBLIC = {name: getattr(sx, name) for name in sx.__all__ if name != "__version__"}
MODELS = [sx.Model, Regressor, Classifier] + [
    kind for kind in PUBLIC.values() if inspect.isclass(kind) and sx.Model in kind.__mro__[1:]
]


def name_of(kind):
    """A class that `spectrax` does not export has no prefix."""
    return f"sx.{kind.__name__}" if kind.__name__ in PUBLIC else kind.__name__


def own_members(kind):
    """The public methods and properties that the class itself defines."""
    return {
        name: member
        for name, member in vars(kind).items()
        if not name.startswith("_") and _is_documented(member)
    }


def _is_documented(member):
    return inspect.isfunction(member) or isinstance(member, property | cached_property)


def _signature(function):
    """Without annotations: the docstrings give the types in words."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def _summary(member):
    return " ".join((inspect.getdoc(member) or "").split("\n\n")[0].split())


def _heading(text, line="="):
    return f"{text}\n{line * len(text)}\n"


def _table(members):
    """An overview, from the names that it links to and their objects."""
    rows = [f"   * - :py:obj:`~{name}`\n     - {_summary(m)}" for name, m in members.items()]
    return "\n".join([".. list-table::", "   :class: overview", "", *rows, ""])


class Pages:
    def __init__(self, config):
        self._config = config

    def entry(self, name, member, kind="function", inside=""):
        if isinstance(member, property | cached_property):
            head = f"attribute:: {name}"
        elif inspect.isclass(member):
            is_constructed = member in (sx.Pipeline, SpectralTransformer)
            head = f"class:: {name}{_signature(member) if is_constructed else ''}"
        else:
            head = f"{kind}:: {name}{_signature(member)}"
        if inspect.isclass(member) and issubclass(member, Exception):
            bases = " and ".join(f"`{base.__name__}`" for base in member.__bases__)
            inside = f"You can also catch it as {bases}."
        body = f"{self._text(member)}\n\n{inside}"
        return f".. py:{head}\n\n{textwrap.indent(body, '   ')}\n"

    def family(self, title, members, owner=None):
        """The docstring of any `owner` has the rules that hold for all the members."""
        rules = [] if owner is None else [self._text(owner), ""]
        entries = [self.entry(name, member) for name, member in members.items()]
        return "\n".join([_heading(title), *rules, _table(members), *entries])

    def with_members(self, kind, name=None):
        inside = [self.entry(own, member, "method") for own, member in own_members(kind).items()]
        for base in (base for base in kind.__mro__[1:] if base in MODELS):
            inherited = [n for n in own_members(base) if getattr(kind, n) is getattr(base, n)]
            links = ", ".join(f":py:obj:`~{name_of(base)}.{n}`" for n in sorted(inherited))
            caveat = ", as far as they apply to this kind" if base is sx.Model else ""
            inside.insert(
                0, f"It has the members of :py:class:`~{name_of(base)}`{caveat}: {links}.\n"
            )
        return self.entry(name or name_of(kind), kind, inside="\n".join(inside))

    def _text(self, member):
        if not (text := inspect.getdoc(member)):
            raise ValueError(f"{member} is public, but has no docstring.")
        return str(NumpyDocstring(text, self._config, what="function"))

    def all(self):
        """The text of each page, by its place in the folder."""
        methods = {slug: {} for slug in FAMILIES}
        homes = {file: slug for slug, (_, files) in FAMILIES.items() for file in files.split()}
        for name, member in _accessor_methods().items():
            module = (STEPS.get(name) if name != "transfer" else None) or member
            home = getattr(module, "fget", module).__module__.rpartition(".")[2]
            methods[homes[home]][f"da.nir.{name}"] = member
        methods["own-steps"]["sx.register_step"] = sx.register_step
        methods["accessor"]["sx.nir"] = sx.nir
        pages = {slug: self.family(FAMILIES[slug][0], own) for slug, own in methods.items()}
        accessors = [self.entry(name_of(kind), kind) for kind in (sx.NirAccessor, TreeAccessor)]
        title, _, rest = pages["accessor"].partition("\n\n")
        pages["accessor"] = "\n\n".join([title, *accessors, rest])

        def named(prefix, owner, names):
            return {f"{prefix}.{name}": getattr(owner, name) for name in names}

        files = named("sx", sx, ["open_spectra", "from_pandas", "save", "load"])
        errors = [n for n, m in PUBLIC.items() if inspect.isclass(m) and issubclass(m, Exception)]
        pages["files"] = self.family("Opening and saving", files)
        pages["errors"] = self.family("Errors and warnings", named("sx", sx, errors))
        simulations = named("sx.simulate", sx.simulate, sx.simulate.__all__)
        pages["simulate"] = self.family("Simulated data", simulations)
        for slug, title, prefix, owner in [
            ("plots", "Plots of spectra and maps", "da.nir.plot", PlotMethods),
            ("model-plots", "Plots of models", "model.plot", ModelPlots),
        ]:
            pages[slug] = self.family(title, named(prefix, owner, own_members(owner)), owner)
        classes = {kind: self.with_members(kind) for kind in (*MODELS, sx.Pipeline, sx.Step)}
        classes[Viewer] = self.with_members(Viewer)
        classes[SpectralTransformer] = self.with_members(
            SpectralTransformer, "spectrax.sklearn.SpectralTransformer"
        )
        for kind, text in classes.items():
            folder = "kinds/" if kind in MODELS[3:] else ""
            pages[folder + kind.__name__] = f"{_heading(kind.__name__)}\n{text}"
        for slug, (title, module) in FORMATS.items():
            text = inspect.getdoc(pkgutil.resolve_name(f"spectrax.{module}"))
            pages[f"formats/{slug}"] = f"{_heading(title)}\n{text}\n"
        return pages | _commands()


def _accessor_methods():
    """In the order of their source."""
    bases = reversed(sx.NirAccessor.__mro__)
    names = [name for base in bases for name in vars(base) if not name.startswith("_")]
    return {name: getattr(sx.NirAccessor, name) for name in names}


def _commands():
    parser = build_parser()
    (chooser,) = (action for action in parser._actions if action.dest == "command")
    listing = [f"   * - `spectrax {a.dest}`\n     - {a.help}" for a in chooser._choices_actions]
    index = [_heading("Commands"), ".. list-table::\n   :class: overview\n", *listing, ""]
    index += [_prose(parser.epilog), "\n.. toctree::\n   :hidden:\n   :glob:\n\n   *\n"]
    pages = {f"commands/{name}": _command(own) for name, own in chooser.choices.items()}
    return pages | {"commands/index": "\n".join(index)}


def _command(parser):
    required = [a for a in parser._actions if a.required or not a.option_strings]
    usage = " ".join([parser.prog, *(_spelling(action, 1) for action in required), "[options]"])
    parts = [
        _heading(parser.prog),
        _prose(f"{parser.description}\n\n  {usage}\n\n{parser.epilog or ''}"),
    ]
    for group in parser._action_groups:
        actions = [
            a for a in group._group_actions if a.dest != "help" and a.help != argparse.SUPPRESS
        ]
        if actions:
            parts.append(_heading(group.title[0].upper() + group.title[1:], "-"))
            parts += [
                f"``{_spelling(a)}``\n   {_prose(a.help.replace('%%', '%'))}" for a in actions
            ]
    return "\n".join(parts)


def _spelling(action, most=None):
    """As in `-o, --output OUTPUT`."""
    choices = action.choices and "{" + ",".join(map(str, action.choices)) + "}"
    value = "" if action.nargs == 0 else action.metavar or choices or action.dest.upper()
    value = " ".join(value) if isinstance(value, tuple) else value
    value = f"[{value}]" if action.nargs == "?" else value
    words = [", ".join(action.option_strings[:most]), value, "..." if action.nargs == "+" else ""]
    return " ".join(filter(None, words))


def _prose(text):
    """A help text as reST. An indented paragraph is code, and so is each flag."""

    def paragraph(part):
        if part.startswith(" "):
            return f".. code-block:: text\n\n{textwrap.indent(part, '   ')}\n"
        pieces = re.split(r"(`[^`]*`)", " ".join(part.split()))
        for n in range(0, len(pieces), 2):
            escaped = re.sub(r"([*|\\]|_\b)", r"\\\1", pieces[n])
            pieces[n] = re.sub(r"(?<![\w-])(--[a-z][\w-]*|-[a-z]\b)", r"``\1``", escaped)
        return "".join(pieces) + "\n"

    return "\n".join(paragraph(part) for part in text.split("\n\n") if part.strip())


def write_pages(app):
    pages = {FOLDER / f"{name}.rst": text for name, text in Pages(app.config).all().items()}
    for path in set(FOLDER.rglob("*.rst")) - set(pages):
        path.unlink()
    for path, text in pages.items():
        path.parent.mkdir(exist_ok=True)
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            path.write_text(text, encoding="utf-8")


def setup(app):
    app.connect("builder-inited", write_pages)
    return {"parallel_read_safe": True}
