import pytest

from spectrax.kernels import code_cache, compiler


@pytest.fixture
def folders(monkeypatch, tmp_path):
    """An empty cache in place of the usual one."""
    found = [tmp_path / "cache"]
    monkeypatch.setattr(code_cache, "folders", lambda: found)
    return found


@pytest.fixture(params=["with hooks", "stock Numba"])
def either_route(request, monkeypatch):
    """Runs a test both ways, for the kernels that it makes and the processes that it starts."""
    hooks = request.param == "with hooks"
    if hooks and not compiler.USES_HOOKS:
        pytest.skip("the hooks are not in use")
    monkeypatch.setattr(compiler, "USES_HOOKS", hooks)
    monkeypatch.setenv("SPECTRAX_STOCK_NUMBA", str(int(not hooks)))
