import subprocess
import sys

import pytest

from support import ROOT, summary


@pytest.mark.verify
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_runs_away_from_the_checkout(tmp_path, route):
    def call(*line):
        subprocess.run(line, check=True, cwd=tmp_path, capture_output=True)

    call("git", "clone", ROOT, "clone")
    call(sys.executable, "-m", "venv", "--without-pip", "env")
    python = tmp_path / "env" / "bin" / "python"
    # Borrow the dependencies by plain paths, which leaves out the editable copy of this project.
    folders = [folder for folder in sys.path if folder.endswith("-packages")]
    (next((tmp_path / "env").glob("lib/*/site-packages")) / "borrowed.pth").write_text(
        "\n".join(folders)
    )
    source = f"git+file://{tmp_path / 'clone'}"
    if route == "wheel":
        call(python, "-m", "pip", "wheel", "--no-deps", "./clone")
        source = next(tmp_path.glob("*.whl"))
    call(python, "-m", "pip", "install", "--no-deps", "--ignore-installed", source)
    (tmp_path / "clone").rename(tmp_path / "gone")
    call(
        python,
        "-c",
        "import sys, adaptive_convection as a; assert a.__file__.startswith(sys.prefix)",
    )
    call(python.with_name("adaptive-convection"), "run", "blankenbach-1a", "-o", "out")
    assert summary(tmp_path / "out")["nusselt_top"] == pytest.approx(4.884409, rel=1e-4)
