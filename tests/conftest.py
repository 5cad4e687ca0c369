import os

# What pip gives macOS users; it aborts if two threads enter parallel kernels.
os.environ["NUMBA_THREADING_LAYER"] = "workqueue"
