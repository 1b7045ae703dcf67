"""Run built-in cases, and renew their pictures and costs in the gallery.

python docs/tools/gallery.py [CASE ...]
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from PIL import Image

PAGE = Path(__file__).parents[1] / "gallery.md"
WIDTH, COLOURS = 440, 128  # of each picture


def run(case: str, folder: Path) -> float:
    """Return the seconds that the case takes, after one step of it has compiled its kernels."""
    command = [sys.executable, "-m", "adaptive_convection", "run", case, "-o", str(folder)]
    subprocess.run([*command, "--set", "time.wall_limit=1e-3"], capture_output=True)
    started = time.perf_counter()
    subprocess.run([*command, "--overwrite"], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def thumbnail(folder: Path) -> Image.Image:
    """Put the run's own pictures of its main field and its mesh side by side."""
    if (folder / "composition.png").exists():
        field = "composition"
    else:
        field = (
            "indicator"
            if '\nmethod = "none"' in (folder / "case.toml").read_text()
            else "temperature"
        )
    pictures = [Image.open(folder / f"{name}.png").convert("RGB") for name in (field, "mesh")]
    for picture in pictures:
        picture.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    pair = Image.new("RGB", (2 * WIDTH, max(picture.height for picture in pictures)), "white")
    for place, picture in enumerate(pictures):
        pair.paste(picture, (place * WIDTH, 0))
    return pair.quantize(COLOURS, Image.Quantize.MAXCOVERAGE)


def renew(case: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        seconds = run(case, folder := Path(name))
        thumbnail(folder).save(PAGE.parent / "images" / "gallery" / f"{case}.png", optimize=True)
        cells = json.loads((folder / "summary.json").read_text())["cells"]
    span = f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} minutes"
    command = f"`adaptive-convection run {case}`"
    line = f"{command} takes {span}, and ends with {cells:,} cells."
    PAGE.write_text(re.sub(f"{command}.*", line, PAGE.read_text("utf-8")), "utf-8")
    print(line)


if __name__ == "__main__":
    for case in sys.argv[1:] or re.findall(r"^### (\S+)$", PAGE.read_text("utf-8"), re.MULTILINE):
        renew(case)
