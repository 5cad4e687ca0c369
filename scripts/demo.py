"""Install into .venv and run `reacdiff demo`."""

import sys
from pathlib import Path

from environment import ROOT, install, is_headless, prepare_display, run

python = install(ROOT / ".venv", "-e", ".[all]")
if not is_headless():
    prepare_display()
run(python, "-m", "napari_reacdiff", "demo", *sys.argv[1:], cwd=Path.cwd())
