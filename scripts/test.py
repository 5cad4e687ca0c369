"""Install into .venv-test and run the tests. Arguments go to pytest."""

import sys

from environment import ROOT, install, prepare_display, run

python = install(ROOT / ".venv-test", "-e", ".[all]", groups=("test",))
run(*prepare_display(), python, "-m", "pytest", *sys.argv[1:])
