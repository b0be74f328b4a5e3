"""The package as a user gets it: outside the checkout, with only its declared dependencies."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.deployment.plant import CHECKOUT, CHLORINE, POOL, pool_bus

PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]
CLEAN_ENVIRONMENT = {
    key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "GIT_"))
}


def run(*command, cwd=None):
    done = subprocess.run(
        command, cwd=cwd, env=CLEAN_ENVIRONMENT, capture_output=True, text=True, timeout=100
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def needed_by(requirements, extras=()):
    """The names of the distributions that these requirements bring in."""
    names = set()
    for wanted in map(Requirement, requirements or ()):
        if not wanted.marker or any(wanted.marker.evaluate({"extra": extra}) for extra in ("", *extras)):
            names |= {canonicalize_name(wanted.name)} | needed_by(
                metadata.requires(wanted.name), wanted.extras
            )
    return names


def source_for(kind, folder):
    """What to give to pip, made from a copy of the working tree."""
    source = folder / "source"
    shutil.copytree(CHECKOUT / "gateway", source / "gateway", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(CHECKOUT / name, source)
    if kind == "wheel":
        run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", folder, source)
        return next(folder.glob("*.whl"))
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
        run(*git, *arguments, cwd=source)
    return f"git+{source.as_uri()}"


def install(kind, folder):
    """Returns the new venv's bin folder. Its dependencies are links to ours, so nothing is downloaded."""
    home = folder / "venv"
    venv.create(home, symlinks=True)
    packages = next(home.glob("lib/python*/site-packages"))
    build_tools = packages / "build-tools.pth"
    build_tools.write_text(sysconfig.get_path("purelib"))
    run(home / "bin/python", "-m", "pip", "install", *OFFLINE, "--ignore-installed", source_for(kind, folder))
    build_tools.unlink()
    shutil.rmtree(folder / "source")
    tops = {
        Path(file.locate()).parents[len(file.parts) - 1] / file.parts[0]
        for name in needed_by(PROJECT["dependencies"])
        for file in metadata.files(name)
        if file.parts[0] not in ("..", "__pycache__")
    }
    for top in tops:
        (packages / top.name).symlink_to(top)
    return home / "bin"


def shipped_files(package):
    return {
        path.relative_to(package) for path in package.rglob("*") if path.is_file() and path.suffix != ".pyc"
    }


@pytest.mark.timeout(300)
@pytest.mark.parametrize(
    "kind",
    ["wheel", pytest.param("git", marks=pytest.mark.skipif(not shutil.which("git"), reason="needs git"))],
)
async def test_installed_outside_the_checkout(rig, kind):
    commands = install(kind, rig.folder)
    where = run(commands / "python", "-c", "import gateway; print(gateway.__path__[0])", cwd=rig.folder)
    package = Path(where.stdout.strip())
    assert package.is_relative_to(commands.parent)
    assert shipped_files(package) == shipped_files(CHECKOUT / "gateway")

    # A loaded machine may need longer for the first readings.
    for seconds in ("2", "8", "30"):
        ports = ["--mqtt-port", "0", "--http-port", "0"]
        demo = run(commands / "gateway", "demo", "--seconds", seconds, *ports, cwd=rig.folder)
        if shown := re.search(r"pool: .*chlorine [\d.]+ mg/L", demo.stdout):
            break
    assert shown, demo.stdout
    assert "Traceback" not in demo.stderr

    _, bus = await pool_bus(rig)
    everything = {"homeassistant": {}, "sparkplug": {"group": "plant", "node": "edge1"}}
    config = rig.config(bus, POOL, http={"listen": "127.0.0.1:0"}, **everything)
    service = rig.launch(config, command=[commands / "gateway"], cwd=rig.folder, env=CLEAN_ENVIRONMENT)
    await rig.mqtt.sees(*CHLORINE)
    assert service.process.args[0] == commands / "gateway"
    assert await service.stop() == 0


def test_every_dependency_is_pinned():
    lines = (CHECKOUT / "constraints.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    assert needed_by(PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]) <= set(pins)
    for wanted in map(Requirement, PROJECT["dependencies"]):
        assert pins[canonicalize_name(wanted.name)] in wanted.specifier
