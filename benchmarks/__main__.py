"""Print the tables of docs/benchmarks.md: python -m benchmarks --data FOLDER."""

import argparse
import importlib
import re
from pathlib import Path

SECTIONS = [
    "machine",
    "defaults",
    "reaction",
    "segmentation",
    "diffusion",
    "smoothing",
    "connected",
    "line_integrals",
    "enhancing",
    "denoising",
    "real_spots",
    "channels",
    "harm",
    "evidence",
    "movies",
    "artifacts",
    "corrections",
    "deconvolution",
    "two_species",
    "processors",
    "scaling",
    "large_data",
    "responsiveness",
]
REPORT = Path(__file__).parents[1] / "docs" / "benchmarks.md"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sections", nargs="*", help="default: " + " ".join(SECTIONS))
parser.add_argument("--data", type=Path, help="real images; without them their tables are left out")
parser.add_argument("--write", action="store_true", help="also put the tables into the report")
options = parser.parse_args()
if unknown := set(options.sections) - set(SECTIONS):
    parser.error(f"no section {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
if options.write and not options.data:
    parser.error("--write needs --data, or the report would lose tables")


def without_targets(table):
    """The manual shows what was measured. Targets are for those who run the benchmarks."""
    rows = [line.split("|") for line in table.splitlines()]
    kept = [n for n, title in enumerate(rows[0]) if title.strip() != "Target"]
    return "\n".join("|".join(row[n] for n in kept) for row in rows)


for section in options.sections or SECTIONS:
    tables = []
    for table in importlib.import_module(f"benchmarks.{section}").tables(options.data):
        print(table, end="\n\n", flush=True)
        tables.append(without_targets(table))
    if options.write:
        start, end = f"<!-- {section} -->", f"<!-- /{section} -->"
        before, after = re.split(f"(?s){start}.*{end}", REPORT.read_text("utf-8"))
        REPORT.write_text(before + "\n\n".join([start, *tables, end]) + after, "utf-8")
