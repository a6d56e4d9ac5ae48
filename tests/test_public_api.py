"""What has been released stays: every line of public_api.txt must still be true."""

import inspect

import xarray as xr

import spectrax as sx
import spectrax.sklearn
from spectrax.cli.main import build_parser
from spectrax.plot.model_plots import ModelPlots
from spectrax.plot.plot_methods import PlotMethods
from spectrax.transforms.step import STEPS
from spectrax.viewer.cube_viewer import Viewer
from tests.support import ROOT


def describe(name, member):
    """A line for the name and for each parameter, so that adding a parameter changes no line."""
    yield name
    if inspect.isfunction(member):
        parameters = [p for p in inspect.signature(member).parameters.values() if p.name != "self"]
        for position, p in enumerate(parameters):
            place = f"{position}: " if p.kind is p.POSITIONAL_OR_KEYWORD else ""
            yield f"{name}({place}{p.replace(annotation=p.empty)})"


def members(prefix, owner):
    for name, member in inspect.getmembers(owner):
        own = getattr(getattr(member, "fget", member), "__module__", "spectrax")
        repeated = owner is sx.Pipeline and name in STEPS
        if not name.startswith("_") and own.startswith("spectrax") and not repeated:
            yield from describe(f"{prefix}.{name}", member)


def flags(command, parser):
    for action in parser._actions:
        if isinstance(action.choices, dict):
            for name, subparser in action.choices.items():
                yield from flags(f"{command} {name}", subparser)
        elif action.dest != "help":
            yield from (f"{command} {flag}" for flag in action.option_strings or [action.dest])


def current_api():
    for module in (sx, sx.simulate, spectrax.sklearn):
        for name in module.__all__:
            member, path = getattr(module, name), f"{module.__name__}.{name}"
            constructed = member in (sx.Pipeline, spectrax.sklearn.SpectralTransformer)
            yield from describe(path, member.__init__ if constructed else member)
            if inspect.isclass(member) and not issubclass(member, Exception):
                yield from members(path, member)
    tree = set(dir(xr.DataTree().nir)) - set(STEPS)
    yield from (f"tree.nir.{name}" for name in tree if not name.startswith("_"))
    yield from members("nir.plot", PlotMethods)
    yield from members("model.plot", ModelPlots)
    yield from (f"viewer.{name}" for name in vars(Viewer) if not name.startswith("_"))
    yield from flags("spectrax", build_parser())


def test_the_public_surface_is_the_listed_one():
    listed = set((ROOT / "tests" / "public_api.txt").read_text(encoding="utf-8").splitlines())
    current = set(current_api())
    assert not listed - current, "These were released, and users rely on them"
    assert not current - listed, "Make these private, or add them to public_api.txt for good"
