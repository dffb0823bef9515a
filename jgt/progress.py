"""A progress bar on a terminal, and nothing elsewhere."""

from collections.abc import Iterable
from typing import Any

import tqdm


def progress(steps: Iterable[Any] | None = None, **options: Any) -> tqdm.tqdm:
    return tqdm.tqdm(steps, disable=None, leave=False, **options)
