"""The public function that measures objects, and how it takes its arguments."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._catalog.job import Axes, Spacing
from ..._catalog.parameters import Parameter
from ..._engine.layout import Layout, check_spacing
from ..._engine.thread_pool import Progress, ThreadPool
from ..._filters.common.discs import as_labels, as_points, discs
from ..._picture.arrays import Array, ImageLike, Pixels, as_image, is_lazy
from ..._picture.picture import Picture, as_picture
from .table import RESTORED, Channel, Measurer

RADIUS = Parameter(
    "radius", "The radius of the disc about each point.", unit="pixels", maximum=1000
)
# So many pairs of neighbouring slices tell whether objects go on through them.
_PAIRS = 16


def _channel_axis(picture: Picture, given: int | None) -> int | None:
    named = (picture.axes.index(letter) for letter in "SC" if letter in picture.axes)
    axis = Layout.axis("channel_axis", given, len(picture.axes))
    return next(named, None) if axis is None else axis


def _channels(picture: Picture, axis: int | None, prefix: str) -> list[Channel]:
    data, variance = picture.data, None if prefix else picture.variance
    if variance is not None:
        variance = np.broadcast_to(as_image(variance, "variance"), data.shape)
    if axis is None:
        return [Channel(data, prefix, "", variance)]
    indices: list[Any] = [
        (*[slice(None)] * axis, n) for n in range(data.shape[axis] - picture.alpha)
    ]
    return [
        Channel(data[index], prefix, f"-{n}", None if variance is None else variance[index])
        for n, index in enumerate(indices)
    ]


def _goes_through(labels: Any, axis: int) -> bool:
    """Whether some object lies in two slices. Those of a stack's objects each lie in one."""
    slices = np.moveaxis(labels, axis, 0)
    for at in np.unique(np.linspace(0, len(slices) - 2, _PAIRS).round().astype(int)):
        first, second = np.asarray(slices[at : at + 2])
        if np.any((first == second) & (first != 0)):
            return True
    return False


def _spatial_axes(letters: str, labels: Pixels | None, spacing: Any) -> tuple[int, ...]:
    free = [axis for axis, letter in enumerate(letters) if letter in "ZYXQ"]
    free = free or list(range(len(letters)))
    if len(free) < 3:
        return tuple(free)
    depth = letters.index("Z") if "Z" in letters[: free[-2]] else free[-3]
    if spacing is not None and np.size(spacing) > 1:
        is_deep = np.size(spacing) == 3
    elif labels is None:
        is_deep = letters[depth] == "Z"
    else:
        is_deep = labels.shape[depth] > 1 and _goes_through(labels, depth)
    return (*[depth] * is_deep, *free[-2:])


def pixel_sizes(picture: Picture, letters: str) -> Array:
    """Return the pixel's size along each axis of the labels. Frames are counted."""
    sizes = np.ones(len(letters))
    for names in ("ZYX", "YX"):
        present = "".join(name for name in names if name in letters)
        if present and (known := picture.sizes(present)):
            sizes[[letters.index(name) for name in present]] = known
            break
    return sizes


def measure_objects(
    labels: ImageLike,
    image: ImageLike,
    *,
    restored: ImageLike | None = None,
    radius: float | None = None,
    axes: Axes = None,
    channel_axis: int | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Array]:
    """Measure the size, the shape and the intensities of each labelled object.

    `intensity_net` is the sum above the local ground, which is a robust plane through a
    ring around the object that leaves out all objects. Its standard error holds the
    object's own noise and that of the ground, and grows where the noise is correlated.
    Missing pixels are left out of the intensities.

    Parameters
    ----------
    labels : array_like
        Whole numbers of the image's shape without its channels, and 0 for the ground.
        With `radius`, it is a list of points instead, in pixels along those axes.
    image : array_like
        The raw data: any real NumPy, Dask or Zarr array, or a `Picture`, whose channels,
        pixel size and variance are then used.
    restored : array_like, optional
        A filtered copy of `image`. Its intensities are added in columns whose names start
        with ``restored_``. They have no error, since smoothing takes none out of a sum.
    radius : float, optional
        The radius in pixels of the disc about each point. Discs are numbered from 1 in the
        points' order, and where they overlap a pixel goes to the nearer point.
    axes : int or sequence of int, optional
        The image's axes along which objects extend. Along the others, each slice has its
        own objects. Default: the last two, or three if a label goes on through slices
        that are not frames, or if `spacing` has three sizes.
    channel_axis : int, optional
        The image's axis that holds channels, if any. The columns of its first channel end
        in ``-0``, those of its second in ``-1``, and so on.
    spacing : sequence of float, optional
        Pixel size along each of `axes`. Sizes and places are in its unit.
    workers : int, optional
        Number of threads. Default: every core this process may use.
    progress : callable, optional
        Called with (done, total). If it raises, the work stops.

    Returns
    -------
    table : dict of ndarray
        Columns with a row for each object, as `pandas.DataFrame` takes them. Their names are
        scikit-image's, and besides `intensity_ground`, `intensity_net`,
        `intensity_net_error`, `on_border` and `saturated`.

    References
    ----------
    van der Walt S et al. (2014). scikit-image: image processing in Python. PeerJ 2.

    Examples
    --------
    >>> labels = np.pad(np.ones((4, 4), int), 8)
    >>> table = measure_objects(labels, 100 + 5 * labels, spacing=(0.5, 0.5))
    >>> table["area"], table["intensity_net"]
    (array([4.]), array([80.]))
    """
    picture, threads = as_picture(image), ThreadPool(workers, progress)
    channel, whole = _channel_axis(picture, channel_axis), picture.data.shape
    picture = replace(picture, alpha=picture.alpha and channel_axis is None)
    kept = [axis for axis in range(len(whole)) if axis != channel]
    shape, letters = tuple(whole[a] for a in kept), "".join(picture.axes[a] for a in kept)
    channels = _channels(picture, channel, "")
    if restored is not None:
        if (other := as_image(restored, "restored")).shape != whole:
            raise ValueError(f"restored has the shape {other.shape}; it must be image's, {whole}")
        channels += _channels(replace(picture, data=other), channel, RESTORED)
    numbers = None if radius is not None else _checked(labels, shape, channel)
    if axes is None:
        order: Any = _spatial_axes(letters, numbers, spacing)
    else:
        Layout.of(len(whole), axes, channel)
        order = [kept.index(axis % len(whole)) for axis in np.ravel(axes).tolist()]
    layout = Layout.of(len(shape), order)
    sizes = pixel_sizes(picture, letters)
    if spacing is not None:
        sizes[list(order)] = check_spacing(spacing, layout.rank)
    if numbers is None:
        reach, own = np.zeros(len(shape)), list(layout.axes)
        reach[own] = RADIUS.number(radius) * sizes[own].min() / sizes[own]
        numbers = discs(as_points(labels, "labels", shape), reach, shape, is_lazy(picture.data))
    with np.errstate(all="ignore"):
        table = Measurer(numbers, channels, layout, sizes, threads).columns()
    threads.finish()
    return table


def _checked(given: object, shape: tuple[int, ...], channel: int | None) -> Pixels:
    found = as_image(given, "labels").shape
    if found != shape:
        advice = ""
        if len(found) == 2 and found[1] == len(shape):
            advice = "; to measure about points, give radius"
        elif channel is None and len(found) == len(shape) - 1:
            advice = "; if the image has channels, give channel_axis"
        what = "the image" + ("" if channel is None else " without its channels")
        raise ValueError(f"labels has the shape {found}, and {what} has {shape}{advice}")
    return as_labels(given, "labels")
