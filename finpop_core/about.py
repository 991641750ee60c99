"""The version, and where the dashboard's own files are."""

from pathlib import Path

__version__ = "0.1.0"

_BESIDE = Path(__file__).resolve().parent.parent
# A wheel puts app.py, pages and assets in finpop_dashboard; a checkout has them at its root.
HOME = _BESIDE / "finpop_dashboard" if (_BESIDE / "finpop_dashboard").is_dir() else _BESIDE
ASSETS = HOME / "assets"
