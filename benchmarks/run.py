"""Run the benchmarks, or the named ones, and write their tables to results/benchmarks/."""

import importlib
import platform
import sys

from measure import OUTPUT, empty_cache

SUITES = [
    "peers",
    "features",
    "networks",
    "cold",
    "scaling",
    "molecules",
    "footprint",
    "solver",
    "fitting",
    "whole_fits",
    "verdicts",
    "records",
    "recording_speed",
    "responsiveness",
]
# These are long, so they run only when they are named.
STUDIES = ["calibration", "raw_calibration", "allowances", "raw_verdicts", "fits_against_release"]


def main(names: list[str]) -> None:
    if unknown := set(names) - set(SUITES + STUDIES):
        sys.exit(f"unknown benchmark {min(unknown)!r}; choose from {', '.join(SUITES + STUDIES)}")
    OUTPUT.mkdir(parents=True, exist_ok=True)
    for name in names or SUITES:
        lines = [f"## {name} (Python {platform.python_version()})", "", "| case | measured | target |", "|---|---|---|"]
        print(*lines, sep="\n")
        for row in importlib.import_module(name).rows():
            lines.append(f"| {row.case} | {row.measured:.3g} {row.unit} | {row.verdict} |")
            print(lines[-1], flush=True)
        (OUTPUT / f"{name}.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    with empty_cache():
        main(sys.argv[1:])
