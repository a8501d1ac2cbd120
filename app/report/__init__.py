"""What `--out` writes: the result, its links as CSV and GeoJSON, and a page to forward."""

import json
import os
from pathlib import Path
from typing import Any

from secondbest.data.files import require_output_folder, write_atomically
from secondbest.report import spreadsheets
from secondbest.solvers.result import Result


def write(result: Result, folder: str | os.PathLike[str]) -> None:
    """Write result.json, links.csv, report.html and, for geographic coordinates, links.geojson."""
    from secondbest.report import page

    place, rows = Path(folder), result.link_rows()
    require_output_folder(place)
    result.save(place / "result.json")
    write_atomically(place / "links.csv", spreadsheets.encoded(spreadsheets.to_csv(rows)))
    if result.geographic:
        write_atomically(place / "links.geojson", json.dumps(_geojson(result, rows)))
    else:
        # One left by an earlier result would be taken for this one's.
        (place / "links.geojson").unlink(missing_ok=True)
    write_atomically(place / "report.html", page.render(result))


def _geojson(result: Result, rows: list[dict[str, Any]]) -> dict[str, Any]:
    places = {node.id: [node.x, node.y] for node in result.nodes or ()}
    features = []
    for row in rows:
        ends = [places.get(row["from"]), places.get(row["to"])]
        line = {"type": "LineString", "coordinates": ends} if all(ends) else None
        features.append({"type": "Feature", "geometry": line, "properties": row})
    return {"type": "FeatureCollection", "features": features}
