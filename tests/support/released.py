"""The interface that releases promise to keep."""

import inspect

import typer
from docks import COMMANDS, MANIFEST

import napari_reacdiff as rd
from napari_reacdiff._cli.app import build


def interface():
    methods = [
        f"{kind}.{n}"
        for kind in ("Recipe", "Pipeline")
        for n in ("apply", "to_json", "from_json", "to_python")
    ]
    for name in [*rd.__all__, *methods, "NoiseModel.std"]:
        words, called = [], eval(f"rd.{name}")
        if inspect.isclass(called) and issubclass(called, Exception):
            yield name, [called.__base__.__name__]
            continue
        for at, p in enumerate(inspect.signature(called).parameters.values()):
            # The other fields of these two are private to the readers and the reports.
            if name == "Verdict" or (name == "Picture" and f"{p.name} :" not in called.__doc__):
                continue
            place = f"{at}:" * (p.kind is p.POSITIONAL_OR_KEYWORD)
            words.append(place + "**" * (p.kind is p.VAR_KEYWORD) + p.name)
        yield name, words
    root = typer.main.get_command(build(["run"]))
    for name, command in {"": root, **root.commands}.items():
        yield f"reacdiff/{name}", [o for p in command.params for o in p.opts if o.startswith("-")]
    yield "manifest", list(COMMANDS)
    yield "samples", [sample.key for sample in MANIFEST.contributions.sample_data]
