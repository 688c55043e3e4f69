"""Time mrfseg-import beside dcm2niix alone, and see how it grows with the archive.

    python benchmarks/importing.py

Each patient has a double echo, a T1w and a scout. The archives go to the temporary folder, which
needs 5 GB.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import dcm2niix
import numpy as np
from comparison.dicom_writer import DUAL, T1, Study, classic, write
from comparison.processes import MRFSEG, measure, print_costs

from mrfseg_bids.simulation.head import simulate_head

IMPORT = MRFSEG.with_name("mrfseg-import")


def make_archive(folder, patients, voxel):
    """Write one patient, and copy the files under other names, IDs and UIDs."""
    head = simulate_head(voxel, contrasts=("PDw", "T2w", "T1w")).volume
    pd, t2, t1 = head.channels.round()
    series = (T1, [t1[:, :, :3]]), (DUAL, [pd, t2]), (T1, [t1])
    study, first = Study("P0000000", "Patient^P0000000"), folder / "first"
    for number, (sequence, volumes) in enumerate(series, start=1):
        write(first / str(number), classic(volumes, head.affine, sequence, study, number))
    files = {path.relative_to(first): path.read_bytes() for path in first.glob("*/*")}
    shutil.rmtree(first)
    for patient in range(patients):
        own = b"%d" % (1_000_000 + patient)
        for name, content in files.items():
            path = folder / str(patient) / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.replace(b"P0000000", b"P" + own).replace(b"3680043", own))
    return patients * len(files)


def afresh(repeats, commands, out):
    """The median cost of each command, which writes to an empty folder. They take turns."""
    costs = {name: [] for name in commands}
    for _ in range(repeats):
        for name, command in commands.items():
            out.mkdir()
            costs[name].append(measure(*command))
            shutil.rmtree(out)
    return {name: sorted(own)[repeats // 2] for name, own in costs.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--patients", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        source, out = Path(name, "archive"), Path(name, "out")
        files = make_archive(source, arguments.patients, np.array([0.9, 0.9, 3]))
        commands = {
            "dcm2niix -z y": (dcm2niix.bin, "-z", "y", "-f", "%i_%s", "-o", out, source),
            "dcm2niix, uncompressed": (dcm2niix.bin, "-f", "%i_%s", "-o", out, source),
            "mrfseg-import": (IMPORT, source, out / "bids"),
            "mrfseg-import --nprocs 1": (IMPORT, source, out / "bids", "--nprocs", 1),
        }
        title = f"{arguments.patients} patients, {files:,} files"
        print_costs(title, afresh(arguments.repeats, commands, out))
        shutil.rmtree(source)

        commands = {}
        for patients in (arguments.patients, 10 * arguments.patients):
            files = make_archive(source / str(patients), patients, np.array([6, 6, 3]))
            commands[f"{files:,} files"] = IMPORT, source / str(patients), out / "bids"
        print_costs("Ten times the files, with small slices", afresh(1, commands, out))


if __name__ == "__main__":
    main()
