"""Nodes with different processors may share the caches of compiled code."""

import dolfinx
import pytest
import ufl
from basix.ufl import element
from mpi4py import MPI

from fe_fish.fem import compiling

KERNEL = """
from fe_fish.fem.kernels import kernel

@kernel
def doubled(x):
    return 2 * x

assert doubled(2.0) == 4
print(len(doubled.stats.cache_hits))
"""


@pytest.mark.slow
def test_two_processors_share_no_file_of_numbas_cache(python, tmp_path, monkeypatch):
    """Numba numbers the files of one index without a lock, so a shared index could point at another node's code."""
    (tmp_path / "script.py").write_text(KERNEL)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)

    def hits():
        return int(python(tmp_path / "script.py").stdout)

    assert hits() == 0
    first = {path: path.read_bytes() for path in tmp_path.glob("__pycache__/*.nb?")}
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    assert [hits(), hits()] == [0, 1]
    assert len(first) == 2
    assert all(path.read_bytes() == contents for path, contents in first.items())


@pytest.mark.slow
def test_two_processors_share_no_compiled_form(monkeypatch):
    mesh = ufl.Mesh(element("Lagrange", "interval", 1, shape=(1,), dtype=dolfinx.default_real_type))

    def module_for(processor):
        monkeypatch.setattr(compiling, "_compiled", {})
        monkeypatch.setattr(compiling, "processor_tag", lambda: processor)
        return compiling.compile_forms(MPI.COMM_SELF, [1 * ufl.dx(mesh)])[0].module.__file__

    assert module_for("a1") == module_for("a1") != module_for("b2")
