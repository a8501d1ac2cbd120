"""What `--out` writes: the result, its links as CSV and GeoJSON, and a page to forward."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from secondbest.data import spreadsheets
from secondbest.data.errors import InputError, warn
from secondbest.data.files import (
    bytes_if_any,
    require_absent,
    require_output_folder,
    write_together,
)
from secondbest.solvers.results.result import Result

_RESULT, _TABLE, _MAP, _PAGE = "result.json", "links.csv", "links.geojson", "report.html"


def write(result: Result, folder: str | os.PathLike[str]) -> None:
    """Write result.json, links.csv, report.html and, for geographic coordinates, links.geojson."""
    from secondbest.report import page

    place = Path(folder)
    own = replaceable(place)
    files = {_RESULT: f"{result.to_json()}\n".encode(), _PAGE: page.render(result).encode()}
    files |= _link_files(result)
    if _MAP in files and _MAP not in own and os.path.lexists(place / _MAP):
        warn(f"{place / _MAP} is not ours to replace, so the links are not written as GeoJSON")
        del files[_MAP]
    write_together({place / name: content for name, content in files.items()})
    if _MAP in own and _MAP not in files:
        # It would be taken for this result's.
        (place / _MAP).unlink()


def replaceable(folder: Path) -> set[str]:
    """The files that an earlier result left as they are. Refuses if a user's file is in the way."""
    require_output_folder(folder)
    own = set()
    with suppress(InputError):
        earlier = Result.load(folder / _RESULT)
        own.add(_RESULT)
        for name, content in _link_files(earlier).items():
            if bytes_if_any(folder / name) == content:
                own.add(name)
        # A page differs from one release of Matplotlib to the next, but names its input.
        if f"<td>{earlier.fingerprint}</td>".encode() in bytes_if_any(folder / _PAGE):
            own.add(_PAGE)
    require_absent(folder / name for name in (_TABLE, _RESULT, _PAGE) if name not in own)
    return own


def _link_files(result: Result) -> dict[str, bytes]:
    rows = result.link_rows()
    files = {_TABLE: spreadsheets.encoded(spreadsheets.to_csv(rows))}
    if result.geographic:
        files[_MAP] = json.dumps(_geojson(result, rows)).encode()
    return files


def _geojson(result: Result, rows: list[dict[str, Any]]) -> dict[str, Any]:
    places = {node.id: [node.x, node.y] for node in result.nodes or ()}
    features = []
    for row in rows:
        ends = [places.get(row["from"]), places.get(row["to"])]
        line = {"type": "LineString", "coordinates": ends} if all(ends) else None
        features.append({"type": "Feature", "geometry": line, "properties": row})
    return {"type": "FeatureCollection", "features": features}
