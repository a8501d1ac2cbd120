"""Print the path of the newest released Python that is on PATH or was installed by pyenv."""

import os
import re
import subprocess
import sys
from pathlib import Path

ASK = "import sys; v = sys.version_info; print(*v[:3] if v.releaselevel == 'final' else ())"


def version(program: Path) -> list[int]:
    """Ask a Python for its version. That is empty for a pre-release, or if it does not start."""
    try:
        answer = subprocess.run([program, "-c", ASK], capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return []
    return [int(part) for part in answer.stdout.split()]


pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
programs = [path for folder in folders for path in folder.glob("python3.*")]
named_by_version = [path for path in programs if re.fullmatch(r"python3\.\d+", path.name)]
print(max([Path(sys.executable), *named_by_version], key=version))
