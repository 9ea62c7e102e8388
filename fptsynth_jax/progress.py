"""Progress bars that appear only on a terminal or in a notebook, and only for work that takes a while."""

import sys
from typing import Any


def bar(description: str, total: int | None = None, unit: str = "step") -> Any:
    """A tqdm bar, to be used as a context manager. `total` must be public: never a number of private rows."""
    from tqdm import tqdm

    shown = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(desc=description, total=total, unit=unit, disable=not shown, leave=False, delay=1.0)
