"""The wheel, as a user gets it. This installs the dependencies too, so it needs a package index."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

import pytest
from c_programs import STRICT_C

CHECKOUT = Path(__file__).parents[1]
PACKAGE = CHECKOUT / "steering_model"


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def scratch():
    """Unlike `tmp_path`, this is removed at once: a venv takes most of a gigabyte."""
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


def test_the_wheel_runs_new_solve_and_codegen_in_a_clean_venv(scratch):
    source = scratch / "source"
    shutil.copytree(PACKAGE, source / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__"))
    shipped = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "setup.cfg", "README.md"):
        shutil.copy(CHECKOUT / name, source)
    run(sys.executable, "-m", "build", "--wheel", "--outdir", scratch, source, cwd=scratch)
    shutil.rmtree(source)
    (wheel,) = scratch.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert shipped | {"steering_model/py.typed"} <= set(archive.namelist())

    venv.create(scratch / "venv")
    programs = scratch / "venv" / ("Scripts" if os.name == "nt" else "bin")
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        scratch / "venv",
        "install",
        "--no-compile",
        wheel,
        cwd=scratch,
    )
    run(programs / "steering-model", "new", "cart.yaml", cwd=scratch)
    summary = json.loads(run(programs / "steering-model", "solve", "cart.yaml", "--json", cwd=scratch))
    assert summary["status"] == "certified"
    for name in ("controller.npz", "report.html", "trajectories.png"):
        assert (scratch / "results" / "cart" / name).is_file()
    run(programs / "steering-model", "codegen", "results/cart", "firmware", cwd=scratch)
    run(*STRICT_C, "-c", "firmware/controller.c", cwd=scratch)
