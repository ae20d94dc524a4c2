"""The wheel, built from this checkout and run away from it."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from streamfit import __version__
from support.daemon import ANY_PORT, Daemon

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built by way of the source distribution, as a release is."""
    folder = tmp_path_factory.mktemp("dist")
    command = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(command, check=True)
    (path,) = folder.glob("*.whl")
    return path


def test_the_wheel_holds_both_packages_the_page_and_the_licences_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    metadata = f"streamfit-{__version__}.dist-info"
    assert {name.split("/")[0] for name in names} == {"streamfit", "streamfit_connectors", metadata}
    page = {str(path.relative_to(ROOT)) for path in ROOT.glob("streamfit/service/web/static/*")}
    assert page <= names
    assert f"{metadata}/licenses/LICENSE" in names
    assert "streamfit/service/web/static/uplot.LICENSE.txt" in names
    assert not any("__pycache__" in name for name in names)


def borrow_kernels(site):
    """Spare a minute of compiling: a cache holds for a copy of its source with the same time."""
    for source in ROOT.glob("streamfit/**/*.py"):
        copy = site / source.relative_to(ROOT)
        shutil.copystat(source, copy)
        for compiled in source.parent.glob(f"__pycache__/{source.stem}.*.nb?"):
            (copy.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(compiled, copy.parent / "__pycache__")


def test_the_installed_wheel_runs_the_demo_outside_the_checkout(wheel, tmp_path):
    install = ["pip", "install", "--no-deps", "--no-index", "--no-compile", "--target", tmp_path]
    subprocess.run([sys.executable, "-m", *install, wheel], check=True)
    borrow_kernels(tmp_path)
    (tmp_path / "streamfit" / "service" / "web" / "static" / "mark.txt").write_text(
        "the installed copy"
    )
    program, env = [tmp_path / "bin" / "streamfit"], {"PYTHONPATH": str(tmp_path)}
    with Daemon("--tcp", ANY_PORT, command="demo", program=program, env=env) as demo:
        assert demo.get("/static/mark.txt") == (200, b"the installed copy")
        assert b"<title>streamfit</title>" in demo.get("/")[1]
        demo.wait_for_document("checkout.requests", lambda document: document["map"])
        assert demo.stop() == 0
