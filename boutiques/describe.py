"""Write mrfseg.json, the Boutiques descriptor, from the command line's own parser."""

import argparse
import json
from pathlib import Path
from typing import Any

from mrfseg_bids import __version__
from mrfseg_bids.cli.app import build_parser
from mrfseg_bids.stages.registry import DECLARATIONS

DESCRIPTOR = Path(__file__).with_name("mrfseg.json")

_ERRORS = {
    1: "A scan failed; the others are done.",
    2: "A bad flag, filter file, plugin file or model.",
    16: "The input is not a BIDS dataset.",
    18: "Nothing matched: an unknown subject, no PD/T2 scan, or no result to summarise.",
    73: "The output cannot be written.",
    130: "Stopped by Ctrl-C.",
    143: "Stopped by SIGTERM.",
}
_OUTPUTS = {
    "derivatives": ("", "The BIDS derivative dataset."),
    "description": ("/dataset_description.json", "Its description, with the container's name."),
    "label_table": ("/dseg.tsv", "The meaning of the labels."),
    "subjects": ("/sub-*/", "Each subject's labels, tissue maps, masks, fields and provenance."),
    "subject_reports": ("/sub-*.html", "Each subject's report."),
    "group_volumes": ("/group_volumes.tsv", "Volumes and quality of all scans (group level)."),
    "group_report": ("/group_report.html", "The report of all scans (group level)."),
    "logs": ("/logs", "A log of each run, and a record of each failed scan."),
}


def _title(name: str) -> str:
    return name.replace("_", " ").capitalize()


def _kind(action: argparse.Action) -> dict[str, Any]:
    if action.nargs == 0:
        return {"type": "Flag"}
    number = getattr(action.type, "__name__", None)
    if number in ("int", "float", "megabytes"):
        limits = {"minimum": 1} if number == "int" else {"minimum": 0, "exclusive-minimum": True}
        for option in DECLARATIONS:
            if option.name == action.dest:
                limits = {"minimum": option.minimum, "maximum": option.maximum}
        known = {key: value for key, value in limits.items() if value is not None}
        return {"type": "Number", "integer": number == "int", **known}
    if action.type is Path:  # also a folder to write to: bosh mounts nothing but a File
        return {"type": "File"}
    choices = {"value-choices": list(action.choices)} if action.choices else {}
    many = {"list": True, "min-list-entries": 1} if action.nargs == "+" else {}
    return {"type": "String", **choices, **many}


def _input(action: argparse.Action) -> dict[str, Any]:
    entry = {
        "id": action.dest,
        "name": _title(action.dest),
        "description": str(action.help).replace("%%", "%"),
        "value-key": f"[{action.dest.upper()}]",
        "optional": bool(action.option_strings),
        **_kind(action),
    }
    if action.option_strings:
        entry["command-line-flag"] = next(f for f in action.option_strings if f.startswith("--"))
    if action.nargs != 0 and action.default is not None:
        entry["default-value"] = action.default
    return entry


def describe() -> dict[str, Any]:
    parser = build_parser()
    shown = (action for action in parser._actions if action.help != argparse.SUPPRESS)
    actions = [action for action in shown if action.dest not in ("help", "version")]
    inputs = [_input(action) for action in actions]
    return {
        "name": "mrfseg",
        "tool-version": __version__,
        "description": parser.description,
        "schema-version": "0.5",
        "command-line": " ".join([parser.prog, *(entry["value-key"] for entry in inputs)]),
        "container-image": {"type": "docker", "image": f"mrfseg:{__version__}", "entrypoint": True},
        # bosh would start /bin/sh as a login shell, which resets the image's PATH.
        "shell": "/bin/bash",
        "inputs": inputs,
        "groups": [
            {
                "id": f"reports_only_or_{other}",
                "name": f"Reports only, or {_title(other).lower()}",
                "members": ["reports_only", other],
                "mutually-exclusive": True,
            }
            for other in ("no_reports", "dry_run")
        ],
        "output-files": [
            {
                "id": name,
                "name": _title(name),
                "description": description,
                "path-template": f"[OUTPUT_DIR]{path}",
                "list": "*" in path,
                "optional": bool(path),
            }
            for name, (path, description) in _OUTPUTS.items()
        ],
        "error-codes": [{"code": code, "description": text} for code, text in _ERRORS.items()],
        # For one scan of 1 mm voxels.
        "suggested-resources": {
            "cpu-cores": 1,
            "ram": 2,
            "disk-space": 0.2,
            "nodes": 1,
            "walltime-estimate": 60,
        },
        "tags": {"domain": ["neuroinformatics", "mri"], "bids": True},
    }


if __name__ == "__main__":
    DESCRIPTOR.write_text(json.dumps(describe(), indent=2) + "\n")
