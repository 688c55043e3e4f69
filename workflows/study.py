"""The volumes of a BIDS study: grab the scans, segment, drop those that you failed, sink a table.

A scan is a pair of files whose names differ only in PDw and T2w. The output folder gets
volumes.tsv, the warnings in review.tsv, and each scan's maps and report. Look at the reports, put
your verdicts into group_review.tsv there (columns scan, verdict, note), and run this again.
"""

import argparse
from pathlib import Path

from mrfseg_bids.interfaces import MemoryEstimator, MRFSegment  # first: no online check by Nipype

# isort: split
import pandas as pd
from nipype import DataSink, Function, MapNode, Node, Workflow
from nipype.interfaces.io import BIDSDataGrabber


def pair(images):
    """Return the scans' names, PD files and T2 files.

    Nipype runs a function from its source, so the imports are inside.
    """
    from pathlib import Path

    scans = {}
    for image in images:
        name, _, end = Path(image).name.rpartition("_")
        scans.setdefault(name, {})[end.partition(".")[0]] = image
    if lone := [name for name, echoes in scans.items() if len(echoes) < 2]:
        raise ValueError(f"{', '.join(lone)} must have both a PDw and a T2w image.")
    return list(scans), [s["PDw"] for s in scans.values()], [s["T2w"] for s in scans.values()]


def read_verdicts(path: Path) -> dict[str, str]:
    """Return pass or fail by scan, from a table that need not be there yet."""
    if not path.exists():
        return {}
    table = pd.read_table(path, dtype=str, encoding="utf-8-sig").dropna(subset="verdict")
    verdicts = {}
    for scan, verdict in zip(table["scan"], table["verdict"].str.strip().str.lower(), strict=True):
        if verdict not in ("pass", "fail") or verdicts.setdefault(scan, verdict) != verdict:
            raise ValueError(f"{path} must give {scan} one verdict, pass or fail.")
    return verdicts


def tabulate(names, tables, needs_review, findings, verdicts):
    """Write the ml of all scans that you did not fail to one table, and the warnings to another.

    A warning alone drops no scan: age and disease raise warnings too.
    """
    from pathlib import Path

    import pandas as pd

    if unknown := sorted(set(verdicts) - set(names)):
        raise ValueError(f"There are verdicts for {', '.join(unknown)}, but no such scans.")
    volumes, doubts = {}, []
    for name, table, is_doubted, found in zip(names, tables, needs_review, findings, strict=True):
        doubts += [{"scan": name, **one} for one in found if one["level"] == "warning"]
        if verdicts.get(name) != "fail":
            ml = pd.read_table(table, index_col="abbreviation")["volume_ml"]
            volumes[name] = {f"{tissue}_ml": ml.get(tissue) for tissue in ("GM", "WM", "CSF", "L")}
            volumes[name] |= {"needs_review": is_doubted, "verdict": verdicts.get(name)}
    paths = [str(Path(name).absolute()) for name in ("volumes.tsv", "review.tsv")]
    kept = pd.DataFrame.from_dict(volumes, orient="index")
    kept.to_csv(paths[0], sep="\t", index_label="scan", na_rep="n/a")
    pd.DataFrame(doubts, columns=["scan", "code", "message"]).to_csv(
        paths[1], sep="\t", index=False
    )
    return paths


def init_study_wf(bids_dir: Path, out_dir: Path) -> Workflow:
    """grab -> pair -> segment, once for each scan -> tabulate -> sink."""
    query = {"datatype": "anat", "suffix": ["PDw", "T2w"], "extension": [".nii", ".nii.gz"]}
    grab = Node(BIDSDataGrabber(base_dir=bids_dir, output_query={"images": query}), name="grab")
    pairs = Node(Function(function=pair, output_names=["names", "pd", "t2"]), name="pair")
    segment = MapNode(MRFSegment(report=True), ["pd_file", "t2_file", "out_prefix"], "segment")
    segment.ram_estimator = MemoryEstimator()
    table = Node(Function(function=tabulate, output_names="tables"), name="tabulate")
    table.inputs.verdicts = read_verdicts(out_dir / "group_review.tsv")
    sink = Node(DataSink(base_directory=str(out_dir), parameterization=False), name="sink")

    workflow = Workflow(name="study_wf", base_dir=str(out_dir / "work"))
    workflow.config["execution"]["crashdump_dir"] = workflow.base_dir
    workflow.connect(
        [
            (grab, pairs, [("images", "images")]),
            (pairs, segment, [("pd", "pd_file"), ("t2", "t2_file"), ("names", "out_prefix")]),
            (pairs, table, [("names", "names")]),
            (segment, table, [("volumes", "tables")]),
            (segment, table, [("needs_review", "needs_review"), ("findings", "findings")]),
            (segment, sink, [("dseg", "maps.@dseg"), ("probsegs", "maps.@probsegs")]),
            (segment, sink, [("report", "reports")]),
            (table, sink, [("tables", "@tables")]),
        ]
    )
    return workflow


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bids_dir", type=Path)
    parser.add_argument("out_dir", type=Path)
    parser.add_argument("--nprocs", type=int, default=2, help="processes at once (2)")
    args = parser.parse_args()
    workflow = init_study_wf(args.bids_dir.resolve(), args.out_dir.resolve())
    workflow.run("MultiProc", {"n_procs": args.nprocs})
    for name in ("volumes.tsv", "review.tsv"):
        print(f"\n{args.out_dir / name}:\n{(args.out_dir / name).read_text()}", end="")
    verdicts = read_verdicts(args.out_dir / "group_review.tsv")
    failed = [scan for scan, verdict in verdicts.items() if verdict == "fail"]
    unseen = set(pd.read_table(args.out_dir / "review.tsv")["scan"]) - set(verdicts)
    print("\nDropped, with the verdict fail:", ", ".join(failed) or "none")
    print("Kept, with a warning and no verdict yet:", ", ".join(sorted(unseen)) or "none")


if __name__ == "__main__":
    main()
