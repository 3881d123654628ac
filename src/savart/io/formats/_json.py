"""JSON, with objects nested to any depth."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from savart._errors import InputError
from savart.io._arrays import NamedArray, find_frames, in_memory
from savart.io._reader import FrameStack, Request
from savart.io.text._cells import read_lines, to_number


def open_json(request: Request) -> FrameStack:
    """Open a document. A list of objects with the same keys is a table of columns."""
    try:
        document = json.loads("\n".join(read_lines(request)[0]))
    except json.JSONDecodeError as error:
        raise InputError(f"It is truncated or no valid JSON ({error}). Export it again.") from None
    return find_frames(list(_flatten("", document)), request)


def _flatten(name: str, node: Any) -> Iterator[NamedArray]:
    """Yield every array and single value, named by its path in the document."""
    if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        is_flat = not any(isinstance(value, list | dict) for value in node[0].values())
        is_table = is_flat and all(item.keys() == node[0].keys() for item in node)
        columns = {key: [item[key] for item in node] for key in node[0]} if is_table else None
        node = columns or {str(number): item for number, item in enumerate(node)}
    if isinstance(node, dict):
        node = _from_pandas_columns(node) or node
        if {"index", "columns", "data"} <= node.keys():  # pandas, with orient="split"
            node = {"data": node["data"]} | _labelled_by_pandas(node)
        for key, value in node.items():
            yield from _flatten(f"{name}/{key.replace('/', ' ')}".lstrip("/"), value)
    elif isinstance(node, list):
        yield from _array(name, node)
    elif node is not None:
        yield in_memory(name, node)


def _from_pandas_columns(node: dict[str, Any]) -> dict[str, Any] | None:
    """Convert pandas' default layout, {column: {index: value}}, or return None for any other.

    If the names of the columns are numbers, the table is a pivot table, with x across and y down.
    """
    columns = list(node.values())
    if not all(isinstance(c, dict) and c.keys() == columns[0].keys() for c in columns) or not node:
        return None
    across, down = ([to_number(key) for key in keys] for keys in (node, columns[0]))
    if len(down) < 2 or None in down:
        return None
    lists = [[column[key] for key in columns[0]] for column in columns]
    if None in across:
        return dict(zip(node, lists, strict=True))
    return {"x": across, "y": down, "data": list(map(list, zip(*lists, strict=True)))}


def _labelled_by_pandas(node: dict[str, Any]) -> dict[str, Any]:
    """Convert pandas' layout "split" to named columns, or to the x and y of a matrix."""
    if all(isinstance(column, str) for column in node["columns"]):
        columns = map(list, zip(*node["data"], strict=True))
        return {"data": None} | dict(zip(node["columns"], columns, strict=True))
    return {"x": node["columns"], "y": node["index"]}


def _array(name: str, node: list[Any]) -> Iterator[NamedArray]:
    """Yield a list as an array. Ragged rows are refused only if they are chosen as the map."""
    try:
        yield in_memory(name, np.array(node, float))  # null becomes NaN.
    except (TypeError, ValueError):
        if all(isinstance(item, str) for item in node):
            yield in_memory(name, node)
        rows = [row for row in node if isinstance(row, list) and row]
        if len(rows) == len(node) > 2 and all(isinstance(row[0], int | float) for row in rows):

            def refuse(_index: object) -> Any:
                raise InputError(
                    f"The rows of {name or 'the array'!r} differ in length or hold text. Write "
                    "null for a missing value."
                )

            yield NamedArray(name, (len(rows), len(rows[0])), "f", refuse)
