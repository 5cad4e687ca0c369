"""The commands and their flags."""

import inspect
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import __version__

_FILES, _AXES, _COMPUTING = "Files", "Axes (default: from the file)", "Computing"
_JUDGING = "Judging"
_LISTS = (
    "--axes",
    "--spacing",
    "--value-range",
    "--levels",
    "--thresholds",
    "--fwhm",
    "--dark",
    "--pixel-size",
    "--emission",
    "--excitation",
    "--pinhole",
)


def _option(*flags: str, help: str, panel: str, metavar: str | None = None) -> Any:
    return typer.Option(
        *flags, help=help, rich_help_panel=panel, metavar=metavar, show_default=False
    )


Series = Annotated[
    str | None,
    _option(
        help="Which image to take from a file with several: its number from 0, its name, or all.",
        panel=_FILES,
        metavar="N|NAME|all",
    ),
]
Suffix = Annotated[
    str | None,
    _option("--format", help="The suffix of the files in an output folder.", panel=_FILES),
]
Dtype = Annotated[
    str | None, _option(help="Round and clip to this type, such as uint16.", panel=_FILES)
]
Overwrite = Annotated[
    bool, _option("--overwrite", help="Replace outputs that exist.", panel=_FILES)
]
SkipExisting = Annotated[
    bool, _option("--skip-existing", help="Leave outputs that exist, to resume.", panel=_FILES)
]
Also = Annotated[
    str | None,
    _option(
        help="Outputs to write beside each result, with commas; `reacdiff list` names them.",
        panel=_FILES,
        metavar="NAMES",
    ),
]
ErrorMap = Annotated[
    bool, _option("--error-map", help="Also write the standard error of denoise.", panel=_FILES)
]
Report = Annotated[
    Path | None, _option(help="An HTML file with pictures, verdicts and methods.", panel=_FILES)
]
Stack = Annotated[
    bool, _option("--stack", help="Take the files as the frames of one image.", panel=_AXES)
]
GroupBy = Annotated[
    str | None,
    _option(
        help="The part of the names that files with one flat field share, as a regular "
        "expression, or none. Default: their stain.",
        panel=_FILES,
        metavar="PATTERN",
    ),
]
Pattern = Annotated[
    str | None,
    _option(help="Take only inputs with such a name: '*_w1.tif'.", panel=_FILES, metavar="NAME"),
]
Volume = Annotated[bool, _option("--3d", help="Filter Z, Y and X together.", panel=_AXES)]
Movie = Annotated[
    bool, _option("--use-time", help="Denoise along the file's time axis.", panel=_AXES)
]
Axes = Annotated[
    str | None,
    _option(help="The axes to filter, as `reacdiff info` numbers them: 0,1,2.", panel=_AXES),
]
ChannelAxis = Annotated[int | None, _option(help="The axis of the channels.", panel=_AXES)]
Spacing = Annotated[
    str | None, _option(help="Pixel size along each filtered axis: 2,0.5,0.5.", panel=_AXES)
]
Workers = Annotated[int | None, _option(help="Threads. Default: all cores.", panel=_COMPUTING)]
Scheduler = Annotated[
    str | None,
    _option(
        help="A Dask scheduler whose workers see the same files.",
        panel=_COMPUTING,
        metavar="ADDRESS",
    ),
]


def _version(asked: bool) -> None:
    if asked:
        print(f"reacdiff {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Filter scientific images by diffusion and reaction-diffusion, and restore them."""


def run(
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="FILTER INPUT...",
            help="A name from `reacdiff list` (none with --recipe), then files or folders.",
        ),
    ],
    output: Annotated[
        str,
        _option(
            "--output",
            "-o",
            help="A file, whose suffix picks the format, or a folder.",
            panel=_FILES,
        ),
    ],
    recipe: Annotated[
        Path | None,
        _option(help="A JSON recipe or pipeline; flags override its values.", panel=_FILES),
    ] = None,
    report: Report = None,
    suffix: Suffix = None,
    dtype: Dtype = None,
    overwrite: Overwrite = False,
    skip_existing: SkipExisting = False,
    also: Also = None,
    error_map: ErrorMap = False,
    stack: Stack = False,
    group_by: GroupBy = None,
    pattern: Pattern = None,
    volume: Volume = False,
    movie: Movie = False,
    axes: Axes = None,
    channel_axis: ChannelAxis = None,
    spacing: Spacing = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    series: Series = None,
    **parameters: Any,
) -> None:
    """Filter files. `reacdiff run FILTER --help` lists that filter's own flags."""
    from .running import run_files

    options = dict(locals())
    del options["run_files"]
    raise typer.Exit(run_files(**options))


def restore(
    files: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="Files or folders.")],
    output: Annotated[
        str,
        _option("--output", "-o", help="A file or a folder. Default: restored/.", panel=_FILES),
    ] = "restored/",
    dry_run: Annotated[
        bool, _option("--dry-run", help="Print the findings, and write nothing.", panel=_FILES)
    ] = False,
    report: Report = None,
    suffix: Suffix = None,
    dtype: Dtype = None,
    overwrite: Overwrite = False,
    skip_existing: SkipExisting = False,
    also: Also = None,
    error_map: ErrorMap = False,
    stack: Stack = False,
    group_by: GroupBy = None,
    pattern: Pattern = None,
    volume: Volume = False,
    movie: Movie = False,
    accept: Annotated[
        str | None,
        _option(
            help="The offered steps to take, with commas, or all.", panel=_JUDGING, metavar="NAMES"
        ),
    ] = None,
    alike: Annotated[
        bool, _option("--alike", help="Judge the files once, and treat them alike.", panel=_JUDGING)
    ] = False,
    slice_by_slice: Annotated[
        bool,
        _option(
            "--slice-by-slice", help="Use neither the file's depth nor its time.", panel=_JUDGING
        ),
    ] = False,
    time_axis: Annotated[
        str | None, _option(help="The axis of the frames.", panel=_AXES, metavar="N")
    ] = None,
    axes: Axes = None,
    channel_axis: ChannelAxis = None,
    spacing: Spacing = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    series: Series = None,
) -> None:
    """Find what each image needs (hot pixels, stripes, noise), and correct only that."""
    options = dict(locals())
    from .running import restore_files

    raise typer.Exit(restore_files(**options))


def list_filters() -> None:
    """List the filters and their flags."""
    from .reports import print_filters

    print_filters()


def info(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...")], series: Series = None
) -> None:
    """Show a file's axes, spacing and noise."""
    from .reports import print_info

    raise typer.Exit(max(print_info(path, series) for path in files))


def demo(
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write a comparison picture here, and open no window."),
    ] = None,
) -> None:
    """Show reaction-diffusion in napari or, with no display, in a comparison picture."""
    from .demo import show_demo

    raise typer.Exit(show_demo(output))


def _with_filter_flags(words: list[str]) -> Any:
    """Give `run` every filter's flags, and show those of the filter that is named."""
    from .._catalog.parameters import spell
    from .._catalog.registry import all_filters

    filters = all_filters()
    named = next((filters[n] for w in words if (n := w.replace("-", "_")) in filters), None)
    flags: dict[str, Any] = {}
    for entry in [*filters.values(), *filter(None, [named])]:
        add = partial(
            typer.Option, hidden=entry is not named, rich_help_panel="Filter", show_default=False
        )
        for name, parameter in entry.flags.items():
            default = spell(entry.defaults.get(name))
            help = parameter.description + (f" Default: {default}." if default else "")
            metavar = "|".join(parameter.choices) or "VALUE"
            if parameter.holds_array:
                metavar = "VALUE|FILE" if parameter.is_intensity else "FILE"
            if parameter.kind == "flag":
                flags[name] = Annotated[bool | None, add(help=help)]
            else:
                flags[name] = Annotated[str | None, add(help=help, metavar=metavar)]
            if parameter.kind == "psf":
                help = "Measure the PSF on the image's beads or stars, whatever optics it states."
                flags["measure_psf"] = Annotated[bool | None, add("--measure-psf", help=help)]
        if entry.companion:
            option = add(help=entry.companion.help, metavar="FILE")
            flags[entry.companion.name] = Annotated[str | None, option]

    def command(**options: Any) -> None:
        run(**options)

    *fixed, _ = inspect.signature(run).parameters.values()
    keyword = inspect.Parameter.KEYWORD_ONLY
    added = [inspect.Parameter(n, keyword, default=None, annotation=a) for n, a in flags.items()]
    command.__signature__ = inspect.Signature([*fixed, *added])  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in (*fixed, *added)}
    command.__doc__ = named.summary if named else run.__doc__
    return command


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return not Path(word).exists()


def _join_lists(words: list[str]) -> list[str]:
    """Let `--spacing 2 1 1` mean `--spacing 2,1,1`."""
    joined: list[str] = []
    for word in words:
        if len(joined) > 1 and joined[-2] in _LISTS and _is_number(word):
            joined[-1] += f",{word}"
        else:
            joined.append(word)
    return joined


def build(words: list[str]) -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    app.command()(restore)
    app.command("run")(_with_filter_flags(words) if words[:1] == ["run"] else _unparsed_run)
    app.command("list")(list_filters)
    app.command()(info)
    app.command()(demo)
    return app


def _unparsed_run() -> None:
    """Filter files."""


def main(words: list[str] | None = None) -> None:
    words = _join_lists(sys.argv[1:] if words is None else words)
    build(words)(words, prog_name="reacdiff")
