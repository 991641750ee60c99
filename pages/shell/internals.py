"""Every use of what Streamlit does not promise to keep. If a part is gone, a convenience is lost, and not the app."""

import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

LOOK_UP_WARNING = (
    "This version of Streamlit may ask an outside host for this computer's address, and finpop cannot stop it. "
    "Start finpop with run.py, which installs the tested version."
)


def _part(module: str, name: str) -> Any:
    try:
        return getattr(import_module(module), name, None)
    except ImportError:
        return None


def is_upload(value: object) -> bool:
    """Whether a value of the session is an uploaded file."""
    return hasattr(value, "file_id") and hasattr(value, "getvalue")


def release(upload: Any) -> None:
    """Streamlit keeps every uploaded file until the session ends, unless it is told to let go."""
    if is_upload(upload):
        with suppress(AttributeError, TypeError):
            context = _part("streamlit.runtime.scriptrunner", "get_script_run_ctx")()
            context.uploaded_file_mgr.remove_file(context.session_id, upload.file_id)


def keep_uploads_in_memory(size: int) -> None:
    """The web server would otherwise pass every upload over a megabyte through a temporary file."""
    if parser := _part("starlette.formparsers", "MultiPartParser"):
        parser.spool_max_size = size


def can_block_look_ups() -> bool:
    """Whether Streamlit still asks for this computer's addresses through the functions that finpop replaces."""
    return all(_part("streamlit.net_util", name) for name in ("get_external_ip", "get_internal_ip"))


def block_look_ups(own_address: Callable[[], str | None]) -> None:
    """Streamlit asks for the addresses to print its links, and again when a page of another origin tries to connect."""
    if not can_block_look_ups():
        print(f"Warning: {LOOK_UP_WARNING}", file=sys.stderr, flush=True)
        return
    vars(import_module("streamlit.net_util")).update(get_external_ip=lambda: None, get_internal_ip=own_address)
