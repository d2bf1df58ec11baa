"""What is installed: the build of the core, and optional packages."""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING, Any

from . import _core_baseline

__version__ = "0.2.0"


def _choose_build() -> str:
    if os.environ.get("LARGESTEP_BASELINE", "0") not in ("", "0"):
        return "baseline"
    built = importlib.util.find_spec(f"{__package__}._core_avx2") is not None
    return "avx2" if built and _core_baseline.supports_avx2() else "baseline"


BUILD = _choose_build()
if TYPE_CHECKING:
    core = _core_baseline
else:
    core = importlib.import_module(f"{__package__}._core_{BUILD}")


def import_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This feature needs {module.partition('.')[0]}, which could not be imported. "
            f"Install the extra: pip install 'largestep[{extra}]'"
        ) from error
