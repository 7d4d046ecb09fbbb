"""The ``rfssa`` command."""

import argparse
import os
import re
import subprocess
import sys
from pathlib import Path

from rfssa_core._base import checks, notebook_parameters
from rfssa_core._base.version import __version__

from . import notebooks
from .fit_file import fit_file
from .reproduce import reproduce
from .sweep_file import read_sweep

# These are the exit codes. A notebook that fails gives 1.
_BAD_INPUT = 2
_INTERRUPTED = 130

_LONGEST_FOLDER_NAME = 60
_MANUAL = """\
The manual is in {folder}
Start with paper.md for Lee's paper, api.md to simulate, or fitting.md and
traces.md for measurements. In a clone, 'make docs' builds it as a website
with search and an API reference, at site/index.html."""


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    words = sys.argv[1:] if arguments is None else arguments
    for_jupyter = []
    if words[:1] == ["lab"] and "--" in words:
        cut = words.index("--")
        for_jupyter = words[cut + 1 :]
        words = words[:cut]
    options = _parser().parse_args(words, argparse.Namespace(jupyter=for_jupyter))
    try:
        return options.action(options)
    except (ValueError, OSError) as error:
        print(f"rfssa: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("\nInterrupted. What finished is kept, and the same command resumes.", file=sys.stderr)
        return _INTERRUPTED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rfssa",
        description="Gillespie simulation with fluctuating rate constants.",
        epilog=_MANUAL.format(folder=str(notebooks.guides()).replace("%", "%%")),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"rfssa {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, about: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=about, description=about, allow_abbrev=False)

    _describe_reproduce(command("reproduce", "run the notebooks, and save them with their figures and tables"))
    _describe_fit(
        command("fit", "give a verdict on dwell times or on raw traces, fit a scheme to them, and write a report")
    )
    _describe_lab(command("lab", "copy the notebooks to a folder, never overwriting, and open JupyterLab on the first"))
    return parser


def _add_timeout(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--timeout", type=int, default=3600, metavar="SECONDS", help="limit for one cell; default: 3600"
    )


def _describe_reproduce(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(action=_reproduce)
    option = parser.add_argument
    option("-o", "--output", type=Path, default=Path("results"), metavar="DIR", help="default: results")
    option("-n", "--notebook", action="append", default=[], help="a notebook's number or name; default: all")
    option("-p", "--parameter", action="append", default=[], nargs=2, metavar=("NAME", "VALUE"), help="e.g. -p a 3")
    option("--sweep", type=Path, metavar="FILE", help="YAML or JSON with a list of values per parameter")
    _add_timeout(parser)
    option("--force", action="store_true", help="also run the notebooks that are already done")


def _reproduce(options: argparse.Namespace) -> int:
    fixed = {}
    for name, value in options.parameter:
        if name in fixed:
            raise ValueError(f"{name} is given twice; for several values use --sweep")
        if name == "output_dir":
            raise ValueError("give the output folder with --output")
        fixed[name] = notebook_parameters.read(name, value)
    sweep = read_sweep(options.sweep) if options.sweep else {}
    timeout = checks.count("--timeout", options.timeout, 1)
    chosen = notebooks.select(options.notebook)
    all_finished = reproduce(chosen, fixed, sweep, output=options.output, timeout=timeout, force=options.force)
    return 0 if all_finished else 1


def _describe_fit(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(action=_fit)
    option = parser.add_argument
    option("file", type=Path, metavar="FILE")
    option("-o", "--output", type=Path, metavar="DIR", help="default: results/fit_ and the file's name")
    option("--model", type=Path, metavar="FILE", help="a scheme of your own, in Antimony or SBML")
    option("--observe", help="the species whose appearance ends a dwell, or is a photon; default: its one end product")
    option("--raw", action="store_true", help="the file is a raw trace, though it could be dwell times")
    for name, parameter in notebook_parameters.FIT_OPTIONS.items():
        flag = f"--{name.replace('_', '-')}"
        if name in ("timestamps", "censored"):  # These may stand without a value.
            option(flag, help=parameter.help, nargs="?", const="true")
        else:
            option(flag, help=parameter.help)
    _add_timeout(parser)


def _fit(options: argparse.Namespace) -> int:
    given = {}
    for name in (*notebook_parameters.FIT_OPTIONS, "observe"):
        if getattr(options, name) is not None:
            given[name] = notebook_parameters.read(name, getattr(options, name))
    safe_name = re.sub(r"[^\w-]", "_", options.file.name)[:_LONGEST_FOLDER_NAME]
    folder = options.output or Path("results", f"fit_{safe_name}")
    timeout = checks.count("--timeout", options.timeout, 1)
    return fit_file(options.file, options.model, given, is_raw=options.raw, folder=folder, timeout=timeout)


def _describe_lab(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(action=_lab)
    parser.epilog = "Options after -- go to JupyterLab, as in: rfssa lab DIR -- --no-browser"
    option = parser.add_argument
    option("folder", type=Path, nargs="?", default=Path("notebooks"), metavar="DIR", help="default: notebooks")
    option("--copy-only", action="store_true", help="do not start JupyterLab")


def _lab(options: argparse.Namespace) -> int:
    for name in notebooks.copy_to(options.folder):
        print(f"Kept your {name}, which differs from the packaged one.")
    print(f"The notebooks are in {options.folder}", flush=True)
    if options.copy_only:
        return 0
    folder = options.folder.resolve()
    # In a clone, JupyterLab serves the whole repository, so that the notebooks' links to the manual work.
    root = folder.parent if folder.parent / "docs" == notebooks.guides().resolve() else folder
    first = (folder / notebooks.shipped()[0].name).relative_to(root).as_posix()
    command = [sys.executable, "-m", "jupyterlab", f"--ServerApp.root_dir={root}", *options.jupyter]
    if not any("default_url" in word for word in options.jupyter):
        command.append(f"--LabApp.default_url=/lab/tree/{first}")
    if os.name == "posix":
        os.execv(sys.executable, command)  # JupyterLab then has the terminal, and Ctrl-C, to itself.
    return subprocess.call(command)
