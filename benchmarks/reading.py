"""Time and memory to read the Marmousi shot records, and surveys 10 and 100 times as long."""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from jaxinv import io

FREQUENCIES = (2, 3, 4, 5.5, 7)
LINE = 1_100_000  # the length of the survey in the headers' centimetres
TRACE = np.dtype(
    [("start", "V72"), ("sx", ">i4"), ("sy", ">i4"), ("gx", ">i4"), ("rest", f"V{156 + 4 * 351}")]
)


def repeat_survey(source: Path, target: Path, copies: int) -> None:
    """The survey shot again and again, each time one length further along the line."""
    traces = np.fromfile(source, TRACE, offset=3600)
    with target.open("wb") as stream:
        stream.write(source.read_bytes()[:3600])
        for _ in range(copies):
            traces.tofile(stream)
            traces["sx"] += LINE
            traces["gx"] += LINE


def seconds_to_read(path: Path) -> float:
    start = time.process_time()
    io.read_shots(path, FREQUENCIES)
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    source = parser.parse_args().data / "marmousi_shots.sgy"
    print("| Traces | File (MB) | CPU time (s) | Peak memory (MB) | Result (MB) |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "shots.sgy")
        for copies in (1, 10, 100):
            repeat_survey(source, path, copies)
            seconds = min(seconds_to_read(path) for _ in range(3 if copies < 100 else 1))
            tracemalloc.start()
            shots = io.read_shots(path, FREQUENCIES)
            result, peak = tracemalloc.get_traced_memory()
            tracemalloc.stop()
            print(
                f"| {shots.weights.size:,} | {path.stat().st_size / 1e6:,.0f} | {seconds:.2f} "
                f"| {peak / 1e6:.1f} | {result / 1e6:.1f} |"
            )


if __name__ == "__main__":
    main()
