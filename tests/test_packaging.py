"""The wheel holds all of the source tree, and works away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = {"rtbss": "rtbss", "rtbss_plugins": "plugins", "rtbss_recordings": "recordings"}

# Other installs of rtbss stay importable, so ask each module where it came from.
USE_EVERYTHING = """
import json, sys
from importlib.metadata import distribution
import numpy, rtbss

ours = distribution("rtbss")
plugins = ours.entry_points.select(group="rtbss.methods").names
for name in plugins:
    assert rtbss.Separator(rate=16_000, channels=2, method=name).process(numpy.ones((999, 2))).any()
files = [module.__file__ for name, module in sys.modules.items() if name.startswith("rtbss")]
print(json.dumps({"plugins": sorted(plugins), "files": [*files, str(ours.locate_file("."))]}))
"""


def pip(command, *arguments):
    offline = ["--isolated", "--no-index", "--no-deps", "--no-cache-dir"]
    start = [sys.executable, "-m", "pip", command, "--disable-pip-version-check"]
    subprocess.run([*start, *offline, *arguments], check=True)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the checkout, without what earlier runs have left in it."""
    copy = tmp_path_factory.mktemp("source")
    for folder in PACKAGES.values():
        shutil.copytree(
            ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__", ".*")
        )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    pip("wheel", "--no-build-isolation", "--wheel-dir", folder, source)
    (built,) = folder.glob("*.whl")
    return built


@pytest.fixture(scope="module")
def site(wheel, tmp_path_factory):
    """Where the wheel is installed, with the checkout's compiled kernels to spare a minute."""
    folder = tmp_path_factory.mktemp("site")
    pip("install", "--no-compile", "--target", folder, wheel)
    for package, home in PACKAGES.items():
        for cached in (ROOT / home).rglob("*.nbc"):
            copy = folder / package / cached.relative_to(ROOT / home)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(cached, copy)
    return folder


def run(site, *arguments, cwd):
    env = os.environ | {"PYTHONPATH": str(site)}
    return subprocess.check_output([sys.executable, *arguments], cwd=cwd, env=env, text=True)


def test_the_wheel_holds_every_file_of_the_packages_and_the_licence(source, wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    expected = {
        f"{package}/{path.relative_to(source / home).as_posix()}"
        for package, home in PACKAGES.items()
        for path in (source / home).rglob("*")
        if path.is_file()
    }
    assert {name for name in names if ".dist-info/" not in name} == expected
    assert {"rtbss/py.typed", "rtbss_recordings/demo.flac"} <= names
    assert any(name.endswith("/LICENSE") for name in names)


def test_the_installed_command_runs_the_demo(site, tmp_path):
    said = run(site, site / "bin/rtbss", "demo", "-o", "demo", cwd=tmp_path)
    assert "Gain over the microphone" in said
    facts = json.loads((tmp_path / "demo/run.json").read_text())
    assert facts["complete"]
    assert Path(facts["inputs"][0]).is_relative_to(site)
    assert "source-2.wav" in (tmp_path / "demo/report.html").read_text(encoding="utf-8")


def test_every_plugin_loads_from_the_install(site, tmp_path):
    found = json.loads(run(site, "-c", USE_EVERYTHING, cwd=tmp_path))
    shipped = {path.parent.name for path in ROOT.glob("plugins/*/__init__.py")} - {"common"}
    assert found["plugins"] == sorted(shipped)
    assert [file for file in found["files"] if not Path(file).is_relative_to(site)] == []
