"""Every check besides the tests: style, types, imports, the manifest, the manual and the wheel."""

import shutil
import tempfile
from pathlib import Path

from environment import ROOT, install, prepare_display, run

python = install(ROOT / ".venv-test", "-e", ".[all]", groups=("lint", "docs"))
screen = prepare_display()
run(python, "-m", "ruff", "check", ".")
run(python, "-m", "ruff", "format", "--check", ".")
run(python, "-m", "mypy")
run(python.with_name("lint-imports"), "--no-cache")
run(*screen, python.with_name("npe2"), "validate", "--imports", "napari-reacdiff")
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    run(python, "-m", "mkdocs", "build", "--strict", "--site-dir", folder / "site")
    run(python, "-m", "pip", "wheel", "-q", "--no-deps", "--wheel-dir", folder, ".")
    # The other Qt binding, and none of the optional formats.
    elsewhere = install(folder / "env", *folder.glob("*.whl"), "napari[pyside6]")
    run(*screen, elsewhere, shutil.copy(ROOT / "scripts" / "try_installed.py", folder), cwd=folder)
