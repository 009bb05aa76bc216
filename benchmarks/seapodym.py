"""The model seapodym-4 beside SEAPODYM itself, each on one core.

usage: python -m benchmarks.seapodym PROGRAM [agreement | command | gradient | converged ...]

PROGRAM is SEAPODYM's `seapodym_cltags`. FE_FISH_DATA must hold `seapodym-today` and `pacific/forcing`.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from mpi4py import MPI

import fe_fish
from benchmarks import measure
from benchmarks.seapodym_files import refined, same_model
from fe_fish.io.foreign.dym import read_dym
from fe_fish.models.seapodym_4.comparison import STOCKS, StockMaps, differences
from fe_fish.simulation.meshes import simulator_of

DATA = Path(os.environ.get("FE_FISH_DATA", "data"))
FILES = "skipjack.xml", *(f"other-species/{name}.xml" for name in ("bigeye", "bigeye_switches", "albacore"))
EDGES = np.arange(155, 256, 2.0), np.arange(-25, 26, 2.0)  # of the example's cells


def copy_of_the_example(folder: Path) -> Path:
    """Copy SEAPODYM's example and its forcing into a folder, and return the folder of its parameter files."""
    for part in ("pacific/forcing", "seapodym-today"):
        shutil.copytree(DATA / part, folder / part, ignore=shutil.ignore_patterns("peer"), dirs_exist_ok=True)
    return folder / "seapodym-today"


def simulate(program: Path, file: Path) -> float:
    """Run SEAPODYM on a parameter file, and return its seconds. It writes under `output` beside the file."""
    shutil.rmtree(file.parent / "output", ignore_errors=True)
    began = time.perf_counter()
    subprocess.run([program, "-s", file.name], cwd=file.parent, check=True, capture_output=True)
    return time.perf_counter() - began


def december(folder: Path) -> np.ndarray:
    """Return the young and the adult biomass (stock, cell), in kg, in the last month of the DYM files in a folder."""
    areas = 6371**2 * np.radians(2) * np.diff(np.sin(np.radians(EDGES[1])))[:, None]
    maps = [read_dym(next(folder.rglob(f"*_{stock}.dym"))).values[-1, ::-1] for stock in STOCKS]
    return (1e3 * areas * maps).reshape(len(STOCKS), -1)


def with_other_values(file: Path, random: np.random.Generator) -> Path:
    """Write a copy of a parameter file with other values, and return its path.

    Each parameter that has bounds moves at random towards one of them, by up to a fifth of its value.
    """
    tree = ElementTree.parse(file)
    species = tree.findtext("sp_name").strip()
    for element in tree.iterfind(".//variable/.."):
        bound = float(element.find("variable").get(random.choice(["min", "max"])))
        value = float(element.get(species))
        furthest = np.clip(bound - value, -abs(value) / 5, abs(value) / 5)
        element.set(species, f"{value + random.uniform() * furthest:.15g}")
    tree.find("write_all_fisheries_dym").set("value", "1")
    tree.write(file.with_stem("other"))
    return file.with_stem("other")


def agreement(program: Path, folder: Path, draws: int = 3) -> None:
    """Print how far the published reading is from the program, for each file at `draws` sets of other parameters."""
    example = copy_of_the_example(folder)
    random = np.random.default_rng(0)
    for name in FILES * draws:
        file = with_other_values(example / name, random)
        simulate(program, file)
        fe_fish.run(fe_fish.load(file), folder / "ours", force=True).data.close()
        distances = differences(december(folder / "ours"), december(file.parent / "output"), *EDGES).values()
        catches = [
            read_dym(folder / "ours" / path.name).values.sum() / total - 1
            for path in (file.parent / "output").rglob("*_Cpred?*.dym")
            if (total := read_dym(path).values.sum())
        ]
        boxes, total = (max(abs(stock[key]) for stock in distances) for key in ("boxes", "total"))
        print(f"{name}: boxes {boxes:.2%}, total {total:.2%}, a fleet's catch {max(map(abs, catches), default=0):.2%}")
        shutil.rmtree(folder / "ours")


def seconds_of_a_gradient(program: Path, file: Path, count: int) -> float:
    """Return the median seconds of SEAPODYM's cost and gradient, over the first `count` evaluations of its fit."""
    ends = []
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([program, file.name], cwd=file.parent, text=True, **pipes) as job:
        for line in job.stdout:
            ends += [time.perf_counter()] * line.startswith("function evaluation")
            if len(ends) > count:
                job.kill()
                break
    return statistics.median(np.diff(ends))


def gradient(program: Path, folder: Path, count: int = 5) -> None:
    """Print the times of a cost and its gradient by the 34 free parameters, here and in SEAPODYM."""
    file = copy_of_the_example(folder) / "skipjack.xml"
    theirs = seconds_of_a_gradient(program, file, count)
    case = fe_fish.load(file)
    cost = fe_fish.reduced_functional(case)
    ends = []
    for number in range(count + 1):  # the first compiles
        cost([1 - 1e-4 * number] * len(case.settings.estimate.parameters))
        cost.derivative()
        ends.append(time.perf_counter())
    ours = statistics.median(np.diff(ends))
    print(f"cost and gradient: {ours:.2f} s against {theirs:.2f} s, or {ours / theirs:.2f}")


def command(program: Path, folder: Path, count: int = 3) -> None:
    """Print the median times of `count` runs as whole commands, without a report and with one, against SEAPODYM's.

    Like SEAPODYM's, each of our runs starts without earlier results in its folder.
    """
    file = copy_of_the_example(folder) / "skipjack.xml"
    measure.run(str(file), {}, str(folder / "first"), report=False)  # which compiles
    theirs = statistics.median(simulate(program, file) for _ in range(count))
    print(f"SEAPODYM: {theirs:.2f} s")
    for label, report in {"with --no-report": False, "with its report": True}.items():
        runs = [measure.run(str(file), {}, str(folder / f"{report}-{n}"), report=report) for n in range(count)]
        wall, solve, memory = np.median([(run["wall"], run["seconds"]["solve"], run["memory"]) for run in runs], axis=0)
        print(f"a run {label}: {wall:.2f} s, or {wall / theirs:.1f} times; {solve:.2f} s of solving; {memory:.0f} MB")


def solved(case: fe_fish.Case) -> np.ndarray:
    """Run a case, and return the young and the adult biomass (stock, cell), in kg, in its last month."""
    simulator = simulator_of(case.with_entries({"output.grid": "2 degree"}), MPI.COMM_SELF)
    start = simulator.dynamics.initial(simulator.parameters)
    for result in simulator.march(simulator.periods, start, simulator.parameters):
        last = result
    return StockMaps(simulator.fishery).of(last)


def converged(program: Path, folder: Path) -> None:
    """Print the converged reading's errors and times, against those of SEAPODYM's scheme on cells of half a degree.

    The program's equations change with its grid. So it gives the time, and the published reading there the error.
    """
    fine_file = refined(DATA, folder / "fine", 4, 30)
    theirs = simulate(program, fine_file)
    file = copy_of_the_example(folder) / "skipjack.xml"
    case = fe_fish.load(file, {"reading": "converged"})
    reference = solved(case.with_entries({"domain.adapt_nodes": 120_000, "time.step": "2 day"}))

    def errors(maps: np.ndarray) -> str:
        return " and ".join(f"{stock['cells']:.1%}" for stock in differences(maps, reference, *EDGES).values())

    print(f"SEAPODYM refined eightfold: {errors(december(DATA / 'seapodym-today/peer/refined/bilinear_forcing_8x'))}")
    print(f"fourfold: {errors(solved(same_model(fine_file).with_entries({'time.step': '1 day'})))} in {theirs:.1f} s")
    for nodes in (2000, 3000, 10_000, 40_000):
        changes = {"reading": "converged", "domain.adapt_nodes": nodes}
        run = measure.run(str(file), changes, str(folder / "ours"), report=False)
        for mesh in Path(os.environ["XDG_CACHE_HOME"]).glob("fe_fish/meshes/*"):
            mesh.unlink()
        began = time.perf_counter()
        maps = solved(case.with_entries(changes))
        times = run["seconds"]["solve"], time.perf_counter() - began, run["wall"]
        shares = "{:.2f} to solve, {:.2f} from case to maps, {:.2f} as a command".format(*np.divide(times, theirs))
        print(f"{run['mesh']['nodes']} nodes: {errors(maps)}; of that time, {shares}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (agreement, command, gradient, converged)}
    with tempfile.TemporaryDirectory() as scratch:
        measure.use_own_cache(scratch)
        for name in sys.argv[2:] or parts:
            parts[name](Path(sys.argv[1]).resolve(), Path(scratch, name))
