import ast
from pathlib import Path

import pytest

import fe_fish
from demos import first_run, satellite_forcing
from scripts import write_reference

PACKAGE = Path(fe_fish.__file__).parent
LAYERS = [
    {"__main__"},
    {"cli"},
    {"api"},
    {"report"},
    {"advice", "verification"},
    {"estimation"},
    {"simulation"},
    {"models", "cases"},
    {"numerics"},
    {"meshing"},
    {"io"},
    {"case"},
    {"parallel", "stopping"},
    {"errors", "arrays", "_startup"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_down_only():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        used = {name.split(".")[1] for name in imports(path) if name.startswith("fe_fish.")}
        assert all(DEPTH[other] > DEPTH[own] for other in used - {own}), (path, used)


def test_models_know_nothing_of_files_petsc_or_the_tape():
    for path in (PACKAGE / "models").rglob("*.py"):
        assert not [n for n in imports(path) if n.startswith(("petsc4py", "pyadjoint", "fe_fish.io", "xarray"))]


def test_the_reference_page_matches_the_declarations():
    assert write_reference.PAGE.read_text() == write_reference.reference()


def test_netcdf_works_when_dolfinx_was_imported_first(python):
    script = (
        "from mpi4py import MPI; import dolfinx.fem.petsc, fe_fish; "
        "case = fe_fish.load('box-basin', {'domain.resolution': '9 degree', 'time.months': 1}); "
        "print(fe_fish.run(case).data['biomass'].shape)"
    )
    assert python("-c", script).stdout.strip() == "(1, 25, 40)"


def test_first_run_demo(tmp_path, capsys):
    first_run.main(tmp_path, "6 degree")
    assert (tmp_path / "biomass.png").stat().st_size > 10_000
    assert 10 < float(capsys.readouterr().out.split("%")[0].split()[-1]) < 90


def test_satellite_demo(tmp_path, real_data):
    real_data("indian-ocean/forcing_1deg.nc")
    satellite_forcing.main(tmp_path, {"domain.resolution": "3 degree", "spin_up.years": 0, "time.months": 2})
    assert fe_fish.open_result(tmp_path).summary["balance_error"] == pytest.approx(0, abs=1e-6)
