"""Where the product's own files and the user's saved work are."""

import os
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the app, its pages, its theme and the samples inside the package; a checkout has them beside it.
APP_FOLDER = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent


def home_folder() -> Path:
    chosen = os.environ.get("DIFFUSION_PLANNER_HOME")
    return Path(chosen).expanduser() if chosen else platformdirs.user_data_path("diffusion-planner", appauthor=False)
