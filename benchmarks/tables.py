"""Time and memory of `batch` on long and oversized tables. It exits with 1 if a target is missed.

python benchmarks/tables.py
"""

import gzip
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

PROBLEM = Path(__file__).parent.parent / "problems/cache_aided.toml"
HEADER, ROWS = b"i_snr_db,j_snr_db\n", 400_000
SECONDS, MEGABYTES = 2, 500


def write_inputs(folder):
    import h5py
    import numpy as np
    import openpyxl
    from scipy.io import savemat

    snrs = np.random.default_rng(0).uniform(0, 40, (ROWS // 10, 2))
    lines = "".join(f"{i:.6f},{j:.6f}\n" for i, j in snrs).encode()
    for name, count in (("start", 0), ("short", 10), ("long", 100)):
        (folder / f"{name}.csv").write_bytes(HEADER + lines * count + b"30,20\n")
    (folder / "12 million rows.csv").write_bytes(HEADER + lines * 300)
    (folder / "12 million rows.csv.gz").write_bytes(gzip.compress(HEADER + b"30,20\n" * 12_000_000))
    (folder / "a line of 200 MB.csv").write_bytes(HEADER + b"1" * 200_000_000)
    np.savez_compressed(folder / "200 million rows.npz", snr_db=np.zeros((200_000_000, 2), "i1"))
    np.savez_compressed(folder / "50 million bytes.npz", snr_db=np.zeros((25_000_000, 2), "i1"))
    zeros = np.zeros((15_000_000, 2))
    savemat(folder / "15 million rows.mat", {"data": {"snr_db": zeros}}, do_compression=True)
    with h5py.File(
        path := folder / "a billion rows, version 7.3.mat", "w", userblock_size=512
    ) as h5:
        h5.create_dataset("snr_db", (2, 10**9), float, chunks=True)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    book = openpyxl.Workbook()
    for row in range(1, 5000):
        book.active.cell(row, 16_384, 1)
    book.save(folder / "80 million cells.xlsx")
    book.save(path := folder / "300 MB unpacked.xlsx")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", bytes(300_000_000))


def batch(table, output):
    """The command's exit status and error, its seconds in all and on the processor, and its MB."""
    words = ["batch", PROBLEM, table, "-o", output, "--orders", "paper", "--jobs", "1"]
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "noma_cvx", *words],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    ) as process:
        error, (_, status, used) = process.stderr.read().decode(), os.wait4(process.pid, 0)
    megabytes = used.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    seconds = time.perf_counter() - began, used.ru_utime + used.ru_stime
    return os.waitstatus_to_exitcode(status), error, *seconds, megabytes


def main(folder):
    with ProcessPoolExecutor(1) as pool:  # a command's peak memory would count its parent's
        pool.submit(write_inputs, folder).result()
    verdicts = []

    def report(name, seconds, processor, megabytes, met, figure=""):
        verdicts.append(met)
        times = f"{seconds:6.2f} s ({processor:5.2f} s of CPU)"
        print(f"{name:<44}{times}{megabytes:6.0f} MB  {figure}{'' if met else '  MISSED'}")

    runs = [batch(folder / f"{n}.csv", folder / "out") for n in ("start", "start", "short", "long")]
    start, short, long = runs[1:]
    report("one row", *start[2:], start[0] == 0)
    report(f"{ROWS:,} rows", *short[2:], short[0] == 0)
    slower, larger = (long[3] - start[3]) / (short[3] - start[3]), long[4] / short[4]
    figure = f"{slower:.1f} times as long after the start, in {larger:.2f} times the memory"
    report(f"{10 * ROWS:,} rows", *long[2:], long[0] == 0 and slower < 13 and larger < 1.2, figure)
    for table in sorted(folder.glob("* *")):
        status, error, seconds, processor, megabytes = batch(table, folder / "out.npz")
        met = status == 2 and "limit" in error and seconds < SECONDS and megabytes < MEGABYTES
        report(f"refused: {table.name}", seconds, processor, megabytes, met)
    return not all(verdicts)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
