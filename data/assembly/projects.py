"""What an AequilibraE project adds to a study: its trips, and a class for each mode with some."""

from pathlib import Path
from typing import Any

from secondbest.data.files import named_path
from secondbest.data.readers import aequilibrae
from secondbest.data.readers.modes import is_same_use
from secondbest.data.readers.omx import matrices_in
from secondbest.data.schema.drivers import ClassSpec
from secondbest.data.schema.study import Study


def completed(study: Study, folder: Path, project: Path, trips: Any) -> tuple[Study, Any]:
    """Return the study and the trips, with what the project says where they are silent."""
    demand, parts = study.demand, (*study.classes, *study.periods)
    has_own = demand.trips or study.uncertainty or any(part.file or part.trips for part in parts)
    if trips is None and demand.file and "{" not in demand.file:
        trips = named_path(folder, demand.file)
    if isinstance(trips, Path) or (trips is None and not demand.file and not has_own):
        trips = aequilibrae.matrix_file(project, trips)
    is_omx = isinstance(trips, Path) and trips.suffix.lower() == ".omx"
    if not is_omx or any(part.matrix for part in (demand, *parts)):
        return study, trips
    matrices, modes = matrices_in(trips), aequilibrae.read_project(project).modes
    by_mode = {
        code: matrix
        for code, mode in modes.items()
        for matrix in matrices
        if is_same_use(mode, matrix)
    }
    if len(matrices) < 2 or len(by_mode) != len(matrices):
        return study, trips
    classes = []
    for spec in study.classes or [ClassSpec(name=matrix) for matrix in matrices]:
        use = spec.use or spec.name
        of_class = [
            m for code, m in by_mode.items() if use == code or is_same_use(use, modes[code])
        ]
        classes.append(spec.model_copy(update={"matrix": of_class[0]}) if of_class else spec)
    return study.model_copy(update={"classes": classes}), trips
