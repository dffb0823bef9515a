"""A GPU at several batch widths against this machine's CPU cores."""

import sys

from benchmarks import cores, timing
from jgt.errors import InputError
from jgt.simulation import batch


def main() -> None:
    try:
        batch.local_devices("gpu")
    except InputError as error:
        sys.exit(f"error: {error}")
    rows = []
    for n in (1000, 10_000):
        cpu = cores.throughput(batch.Workers("cpu"), n, 1024)
        for width in (32, 128, None):
            gpu = cores.throughput(batch.Workers("gpu", width), n, 1024)
            rows.append(
                {"n": n, "width": width or "auto", "abp1 trials/s": gpu, "GPU / CPU": gpu / cpu}
            )
    timing.show(rows)
