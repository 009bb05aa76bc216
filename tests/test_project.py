"""The project as a whole: its structure, its demos, its container files and its documentation."""

import ast
import json
import re
import shutil
import subprocess
from collections import Counter
from importlib.util import find_spec
from pathlib import Path

import pytest
import typer
import yaml

import fe_fish
from demos import first_run, satellite_forcing
from fe_fish.cli.commands import app
from scripts import write_reference

PACKAGE = Path(fe_fish.__file__).parent
ROOT = Path(__file__).parents[1]
MODELS = {path.parent.name for path in PACKAGE.glob("models/*/model.py")}
LAYERS = [
    {"__main__"},
    {"cli"},
    {"api"},
    {"models"},
    {"modelling"},
    {"report"},
    {"advice", "verification"},
    {"estimation"},
    {"observations"},
    {"simulation"},
    {"cases"},
    {"fishing"},
    {"population"},
    {"fem"},
    {"plotting"},
    {"meshing"},
    {"io"},
    {"case"},
    {"parallel", "stopping"},
    {"errors", "arrays", "elementwise", "memo", "caches", "_startup"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def imports(path):
    """Yield the dotted name of everything that a file imports."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_no_import_between_top_level_folders_points_upward():
    """The registry names the models' modules as text, and imports each on first use. That is the only way up."""
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = path.relative_to(PACKAGE).with_suffix("").parts[0]
        used = {name.split(".")[1] for name in imports(path) if name.startswith("fe_fish.")}
        assert all(DEPTH[other] > DEPTH[own] for other in used - {own}), (path, used)
    lazy = [path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py") if '"fe_fish.models.' in path.read_text()]
    assert lazy == [Path("population/registry.py")]


def names_used_from_the_package(path):
    """Return the dotted names that a file imports from fe_fish, or reaches as attributes of it."""
    tree = ast.parse(path.read_text())
    attributes = [ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    names = [*imports(path), *attributes]
    return {found[0] for name in names if (found := re.match(r"fe_fish\.(modelling\.)?[\w*]+", name))}


def test_demos_use_only_public_names():
    public = {f"{module.__name__}.{name}" for module in (fe_fish, fe_fish.modelling) for name in module.__all__}
    used = {path: names_used_from_the_package(path) for path in ROOT.glob("demos/**/*.py")}
    assert {"fe_fish.load", "fe_fish.modelling.Equation"} <= used[ROOT / "demos/own_model.py"]
    assert {path: names - public for path, names in used.items() if names - public} == {}


def test_the_folder_of_models_holds_only_models():
    assert {path.stem for path in PACKAGE.glob("models/[!_]*")} == MODELS


def test_laws_and_forms_know_nothing_of_files_petsc_or_the_tape():
    forbidden = (
        "petsc4py",
        "pyadjoint",
        "dolfinx",
        "xarray",
        "fe_fish.io",
        "fe_fish.simulation",
        "fe_fish.estimation",
    )
    paths = [path for name in ("laws", "form", "settings") for path in PACKAGE.glob(f"models/*/{name}.py")]
    assert len(paths) >= 10
    for path in paths:
        assert not [name for name in imports(path) if name.startswith(forbidden)], path


def test_nothing_outside_a_models_package_names_it():
    """No spelling of a model's name occurs in other code, text or comments, except in the registry and bundled cases.

    T_age_size_slope, nb_cohort_life_stage and sp_unit_cohort are elements of SEAPODYM's parameter files.
    """
    assert len(MODELS) == 7
    for model in MODELS:
        name = re.compile(rf"(?<![a-z])(?<!T_)(?<!nb_)(?<!unit_){model.replace('_', '[-_]?')}(?![a-z])", re.IGNORECASE)
        paths = [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.html")]
        outside = [path for path in paths if not {model, "cases"} & set(path.relative_to(PACKAGE).parts[:2])]
        assert [path.name for path in outside if name.search(path.read_text())] == ["registry.py"], model


def test_no_two_classes_of_the_core_have_one_name():
    core = [path for path in PACKAGE.rglob("*.py") if not set(path.relative_to(PACKAGE).parts) & set(MODELS)]
    classes = [
        node.name for path in core for node in ast.parse(path.read_text()).body if isinstance(node, ast.ClassDef)
    ]
    assert not [name for name, count in Counter(classes).items() if count > 1]


def test_the_reference_page_matches_the_declarations():
    assert write_reference.PAGE.read_text() == write_reference.reference()


def test_netcdf_works_when_dolfinx_was_imported_first(python):
    script = (
        "from mpi4py import MPI; import dolfinx.fem.petsc, fe_fish; "
        "case = fe_fish.load('box-basin', {'domain.resolution': '9 degree', 'time.months': 1}); "
        "print(fe_fish.run(case).data['biomass'].shape)"
    )
    assert python("-c", script).stdout.strip() == "(1, 25, 40)"


def test_the_first_run_demo_draws_its_map_and_loses_fish_to_senescence(tmp_path, capsys):
    first_run.main(tmp_path, "6 degree")
    assert (tmp_path / "biomass.png").stat().st_size > 10_000
    assert 10 < float(capsys.readouterr().out.split("%")[0].split()[-1]) < 90


def test_the_satellite_demo_runs_and_conserves_fish(tmp_path, real_data):
    real_data("indian-ocean/forcing_1deg.nc")
    satellite_forcing.main(tmp_path, {"domain.resolution": "3 degree", "spin_up.years": 0, "time.months": 2})
    assert fe_fish.open_result(tmp_path).summary["balance_error"] == pytest.approx(0, abs=1e-6)


def test_shell_scripts_pass_shellcheck():
    if not shutil.which("shellcheck"):
        pytest.skip("needs shellcheck")
    scripts = [*ROOT.glob("scripts/*.sh"), *ROOT.glob("docker/*.sh"), *ROOT.glob("cluster/*.slurm"), ROOT / ".ci/run"]
    assert subprocess.run(["shellcheck", "--severity=warning", *scripts], capture_output=True, text=True).stdout == ""


def test_the_container_files_name_what_exists():
    for name in ("Dockerfile", "official.Dockerfile"):
        dockerfile = (ROOT / "docker" / name).read_text()
        copied = [name for line in re.findall("^COPY (?!--from)(.*) .*", dockerfile, re.M) for name in line.split()]
        kept = (ROOT / ".dockerignore").read_text().split()
        assert all((ROOT / name).exists() and f"!{name.split('/')[0]}" in kept for name in copied)
        assert re.search("^USER [1-9]", dockerfile, re.M)
        assert json.loads(re.search("^CMD (.*)", dockerfile, re.M)[1])[1] in typer.main.get_command(app).commands
    services = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]
    assert f"--output fe-fish.tar {services['demo']['image']}\n" in (ROOT / "docker/fe-fish.def").read_text()
    for service in services.values():
        program, first, *rest = service["command"]
        assert find_spec(rest[0]) if program == "python3" else first in typer.main.get_command(app).commands
    assert "fenics-dolfinx=0.11" in yaml.safe_load((ROOT / "docker/environment.yml").read_text())["dependencies"]


def test_the_container_names_the_platform_of_its_wheels():
    services = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]
    assert {service.get("platform") for service in services.values()} == {"linux/amd64"}
    assert "\nFROM --platform=linux/amd64 ${BASE}" in (ROOT / "docker/Dockerfile").read_text()


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            if anchor:
                headings = re.findall("^#+ (.*)", target.read_text().lower(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings], (page, anchor)
