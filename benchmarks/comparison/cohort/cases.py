"""Which heads are run, from which channels, and in which group they are judged."""

import csv
from dataclasses import dataclass
from pathlib import Path

DATASETS = ("heads", "clinic", "cohort")
SIMULATED = "simulated"
#: What a head's label 7 is judged as. The word begins the names of its measures.
HEALTHY, LESIONS, LOW_LOAD, MASS = "false lesion", "lesion", "low load", "mass"
LOW_LOAD_ML = 3
_ARGUMENTS = {"PDw": "pd", "T2w": "t2", "T1w": "t1", "FLAIR": "flair"}


@dataclass(frozen=True)
class Case:
    """One run. ``scan`` is a subject, with its session if it has any.

    With ``visits`` all of the subject's sessions are fitted together. ``second_opinion`` names
    other channels of the scan, whose lesions stand in for a reference. With ``lesions_in_wm`` the
    reference has drawn them as WM, so ours count as WM too.
    """

    group: str
    dataset: Path
    scan: str
    contrasts: tuple[str, ...]
    disease: str | None = None
    tissues: tuple[str, ...] = ("GM", "WM", "CSF", "brain")
    visits: bool = False
    second_opinion: tuple[str, ...] = ()
    lesions_in_wm: bool = False

    @property
    def name(self):
        return f"{self.scan}{'_visits' * self.visits}_{'+'.join(self.contrasts)}"

    @property
    def subject(self):
        return self.scan.split("_")[0]

    def _folder(self, root):
        return root.joinpath(*f"sub-{self.scan}".split("_"))

    def images(self, contrast):
        return sorted(self._folder(self.dataset).rglob(f"*_{contrast}.nii.gz"))

    def arguments(self):
        """Those of ``segment`` that name the images."""
        files = {_ARGUMENTS[contrast]: self.images(contrast)[0] for contrast in self.contrasts}
        return files | {"contrasts": list(self.contrasts)}

    def reference(self, ending):
        """The file, if there is one."""
        folder = self._folder(self.dataset / "derivatives" / "reference") / "anat"
        path = folder / f"sub-{self.scan}_{ending}.nii.gz"
        return path if path.exists() else None


_OASIS = (
    "oasis23y oasis61y oasis90y oasis1000 oasis1001 oasis1002 oasis1003 oasis1005 oasis1006 "
    "oasis1104 oasis1110 oasis1119 oasis1122"
)
_SCLEROSIS = "ms07 ms19 thick1 thick2 catania14 catania18"
#: The group, its subjects, their channels, and further fields of their cases.
_SHARED = (
    ("PD/T2, truth", "sim1mm simharsh brainweb5mm simwide", "PDw T2w", {"disease": HEALTHY}),
    ("PD/T2, truth", "simms simtse05 simlong15", "PDw T2w", {"disease": LESIONS}),
    ("PD/T2, model-labelled", "rire001", "PDw T2w", {"disease": HEALTHY}),
    ("PD/T2, model-labelled", "rire002", "PDw T2w", {}),
    ("PD/T2, model-labelled", "pdonly", "PDw", {"disease": HEALTHY}),
    ("PD/T2, an atlas", "sri24", "PDw T2w", {"disease": HEALTHY}),
    (
        "PD/T2, own FLAIR",
        "sublime",
        "PDw T2w",
        {"disease": LESIONS, "second_opinion": ("FLAIR", "T1w")},
    ),
    # The experts' CSF is little but the ventricles.
    ("T1w, experts", _OASIS, "T1w", {"tissues": ("GM", "WM"), "lesions_in_wm": True}),
    ("MS, FLAIR and T1w", _SCLEROSIS, "FLAIR T1w", {"disease": LESIONS}),
    ("MS, FLAIR alone", _SCLEROSIS, "FLAIR", {"disease": LESIONS}),
    ("MS, with T2w", "ms07 ms19", "FLAIR T1w T2w", {"disease": LESIONS}),
    ("MS, with T2w", "ms19", "T2w T1w", {"disease": LESIONS}),
    ("glioma", "glioma1 glioma6", "FLAIR T1w", {"disease": MASS}),
    ("glioma", "glioma1 glioma6", "FLAIR", {"disease": MASS}),
    ("no reference", "ixi002", "PDw T2w", {"disease": HEALTHY}),
    ("no reference", "rire003", "T2w T1w", {}),
    ("no reference", "visits01", "T2w T1w FLAIR", {}),
    ("no reference", "wholehead agent07", "T1w", {}),
    ("rescans", "oasis23y oasis1003 oasis1005 agent07", "T1w", {"visits": True}),
    ("patients' visits", "visits01", "T2w T1w FLAIR", {"visits": True}),
    ("patients' visits", "catania14", "FLAIR T1w", {"visits": True}),
    ("patients' visits", "sublime", "PDw T2w", {"visits": True}),
)
GROUPS = (*dict.fromkeys(row[0] for row in _SHARED), SIMULATED)


def shared_cases(folders):
    """The cases of every subject in these datasets, or in the ``DATASETS`` in these folders.

    A subject that has none is an error.
    """
    datasets = [(folder / name).absolute() for folder in folders for name in ("", *DATASETS)]
    homes = {path.name[4:]: root for root in datasets for path in root.glob("sub-*/")}
    cases = []
    for group, subjects, contrasts, fields in _SHARED:
        for subject in filter(homes.__contains__, subjects.split()):
            sessions = sorted((homes[subject] / f"sub-{subject}").glob("ses-*"))
            scans = [f"{subject}_{path.name}" for path in sessions if not fields.get("visits")]
            cases += [
                Case(group, homes[subject], scan, tuple(contrasts.split()), **fields)
                for scan in scans or [subject]
            ]
    if unknown := homes.keys() - {case.subject for case in cases}:
        raise SystemExit(f"{__file__} has no row for {', '.join(sorted(unknown))}.")
    return cases


def _simulated_disease(row):
    if float(row["mass_ml"]):
        return MASS
    load = float(row["true_L_ml"])
    return LESIONS if load >= LOW_LOAD_ML else LOW_LOAD if load else HEALTHY


def simulated_cases(root):
    """Those of a dataset of ``mrfseg-simulate --cohort``."""
    with (root / "participants.tsv").open() as file:
        return [
            Case(
                SIMULATED, root, row["participant_id"][4:], ("PDw", "T2w"), _simulated_disease(row)
            )
            for row in csv.DictReader(file, delimiter="\t")
        ]


def chosen(cases, names):
    """The cases that belong to a group, dataset or subject of these names; with none, all."""
    return [
        case
        for case in cases
        if not names or {case.group, case.dataset.name, case.subject, case.name} & set(names)
    ]
