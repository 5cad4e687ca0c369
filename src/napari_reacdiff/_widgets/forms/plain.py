"""The form of any filter, under the filter's name, for the manifest to point at."""

from functools import cache

from ..._catalog.registry import all_filters
from .filter_widget import FilterWidget


@cache
def __getattr__(name: str) -> type[FilterWidget]:
    if name not in all_filters():
        raise AttributeError(f"there is no filter {name!r}")
    return type(name.title().replace("_", ""), (FilterWidget,), {"filters": (name,)})
