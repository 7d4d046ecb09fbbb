"""Sweep files: YAML or JSON that gives each parameter a list of values."""

from pathlib import Path

import yaml

from rfssa_core._base import notebook_parameters
from rfssa_core._base.text import decode


def read_sweep(path: Path) -> dict[str, list[object]]:
    """Return the values of each parameter, checked, and without repeats."""
    root = _parse(path)
    if not isinstance(root, yaml.MappingNode) or not root.value:
        raise ValueError(f"the sweep file {str(path)!r} must map names to lists of values, as in 'a: [3, 4.2]'")
    grid = {}
    for key, node in root.value:
        try:
            name = _text(key)
            if name in grid:
                raise ValueError(f"{name} is given twice")
            grid[name] = _values(name, node)
        except ValueError as error:
            raise ValueError(f"{path}, line {key.start_mark.line + 1}: {error}") from None
    return grid


def _parse(path: Path) -> yaml.Node:
    """Return nodes, not values. YAML's own typing reads 1e-3 as text and 010 as 8, and hides a repeated name."""
    try:
        text = decode(path.read_bytes(), f"the sweep file {str(path)!r} is not text")
        return yaml.compose(text.replace("\t", "  ").replace("\xa0", " "), Loader=yaml.BaseLoader)
    except OSError as error:
        raise ValueError(f"cannot read the sweep file {str(path)!r}: {error.strerror}") from None
    except (yaml.YAMLError, RecursionError) as error:
        reason = " ".join(str(error).replace('in "<unicode string>",', "at").split())
        raise ValueError(f"the sweep file {str(path)!r} is not valid YAML or JSON: {reason}") from None


def _text(node: yaml.Node) -> str:
    if not isinstance(node, yaml.ScalarNode):
        raise ValueError("expected a single value here, not a list or a mapping")
    return node.value.strip()


def _values(name: str, node: yaml.Node) -> list[object]:
    items = node.value if isinstance(node, yaml.SequenceNode) else [node]
    if not items:
        raise ValueError(f"{name} has no values")
    texts: list[object]
    if name != "substrates":
        texts = [_text(item) for item in items]
    elif all(isinstance(item, yaml.SequenceNode) for item in items):
        texts = [[_text(level) for level in item.value] for item in items]
    else:  # One value of substrates is itself a list.
        texts = [" ".join(_text(item) for item in items)]
    values = []
    for text in texts:
        value = notebook_parameters.read(name, text)
        if value not in values:
            values.append(value)
    return values
