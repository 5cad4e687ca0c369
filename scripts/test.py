"""Install into .venv-test and run the tests. Arguments go to pytest."""

import sys

from environment import ROOT, install, prepare_display, run

# Much of a first run is compiling, which takes one core.
IN_PARALLEL = ("--numprocesses=2", "--dist=loadgroup")

python = install(ROOT / ".venv-test", "-e", ".[all]", groups=("test",))
run(*prepare_display(), python, "-m", "pytest", *IN_PARALLEL, *sys.argv[1:])
