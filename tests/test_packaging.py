"""The package, as a user gets it. This installs the dependencies too, so it needs a package index."""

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
from c_programs import compile_c

CHECKOUT = Path(__file__).parents[1]
PACKAGE = CHECKOUT / "steering_model"


def run(*command, cwd):
    environment = {
        name: value
        for name, value in os.environ.items()
        if name != "PYTHONPATH" and not name.startswith("GIT_")
    }
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def scratch():
    """Unlike `tmp_path`, this is removed at once: a venv takes most of a gigabyte."""
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


def install(requirement, *flags, cwd):
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        cwd / "venv",
        "install",
        "--no-compile",
        *flags,
        requirement,
        cwd=cwd,
    )


def design_and_deploy(scratch, name, *flags):
    command = scratch / "venv" / ("Scripts" if os.name == "nt" else "bin") / "steering-model"
    run(command, "new", f"{name}.yaml", cwd=scratch)
    summary = json.loads(run(command, "solve", f"{name}.yaml", "--json", *flags, cwd=scratch))
    assert summary["status"] == "certified"
    run(command, "codegen", f"results/{name}", name, cwd=scratch)
    compile_c("-c", f"{name}/controller.c", cwd=scratch)


def test_the_wheel_and_a_git_url_run_new_solve_and_codegen_in_a_clean_venv(scratch):
    source = scratch / "source"
    shutil.copytree(PACKAGE, source / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__"))
    shipped = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "setup.cfg", "README.md", ".gitignore"):
        shutil.copy(CHECKOUT / name, source)
    repository = shutil.copytree(source, scratch / "repository")
    run(sys.executable, "-m", "build", "--wheel", "--outdir", scratch, source, cwd=scratch)
    shutil.rmtree(source)
    (wheel,) = scratch.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert shipped | {"steering_model/py.typed"} <= set(archive.namelist())

    venv.create(scratch / "venv")
    install(wheel, cwd=scratch)
    design_and_deploy(scratch, "cart")
    for name in ("controller.npz", "report.html", "trajectories.png"):
        assert (scratch / "results" / "cart" / name).is_file()

    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], [*author, "commit", "--no-verify", "-m", "The package"]):
        run("git", *words, cwd=repository)
    install(f"git+{repository.as_uri()}", "--no-deps", "--force-reinstall", cwd=scratch)
    design_and_deploy(scratch, "from_git", "--no-plots")
