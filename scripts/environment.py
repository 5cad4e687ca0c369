"""Installing the project into an environment of its own, with the standard library alone."""

from __future__ import annotations

import ctypes.util
import importlib.util
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# Debian's and Ubuntu's names for what Qt and OpenGL need.
_SYSTEM_PACKAGES = """
    libgl1 libegl1 libgl1-mesa-dri libglx-mesa0 libglib2.0-0 libfontconfig1 libdbus-1-3
    libx11-xcb1 libxkbcommon-x11-0 libxcb-cursor0 libxcb-glx0 libxcb-icccm4 libxcb-image0
    libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-xfixes0
    libxcb-xkb1 fonts-dejavu-core
"""
_LIBRARIES = ("GL", "EGL", "dbus-1", "xkbcommon-x11", "xcb-cursor", "xcb-icccm", "xcb-keysyms")


def run(*command: object, cwd: Path = ROOT) -> None:
    """Run a command, and end with its status if it fails."""
    if status := subprocess.call([str(word) for word in command], cwd=cwd):
        sys.exit(status)


def _create(folder: Path) -> None:
    """Make an environment whole or not at all."""
    if not importlib.util.find_spec("ensurepip"):
        sys.exit("This Python has no ensurepip. On Debian and Ubuntu: apt install python3-venv")
    fresh = not folder.exists()
    try:
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    except BaseException:
        if fresh:
            shutil.rmtree(folder, ignore_errors=True)
        raise


def install(folder: Path, *requirements: object, groups: tuple[str, ...] = ()) -> Path:
    """Return the Python of an environment that has the requirements and the groups."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("napari-reacdiff needs Python 3.11 or newer")
    import tomllib

    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not (python.exists() and any(python.parent.glob("pip*"))):
        _create(folder)
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["dependency-groups"]
    extra = [requirement for group in groups for requirement in listed[group]]
    print(f"Installing into {folder}; the first time takes a few minutes.", flush=True)
    run(python, "-m", "pip", "install", "-q", "--disable-pip-version-check", *requirements, *extra)
    return python


def is_headless() -> bool:
    return sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def prepare_display() -> list[str]:
    """Install what a window needs on Linux, and return the prefix that gives it a screen."""
    if sys.platform != "linux":
        return []
    tools = ["xvfb-run", "xauth"] if is_headless() else []
    if not all([*map(ctypes.util.find_library, _LIBRARIES), *map(shutil.which, tools)]):
        packages = _SYSTEM_PACKAGES.split() + (["xvfb", "xauth"] if is_headless() else [])
        sudo = [] if os.geteuid() == 0 else ["sudo", "-n"]
        apt = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        possible = all(map(shutil.which, ["apt-get", *sudo[:1]]))
        if possible:
            subprocess.call([*apt, "update"])
        if not possible or subprocess.call([*apt, "install", "-y", *packages]):
            print("A window needs these system packages:", *packages, file=sys.stderr)
    if is_headless() and shutil.which("xvfb-run"):
        return ["xvfb-run", "-a", "-s", "-screen 0 1920x1080x24"]
    return []
