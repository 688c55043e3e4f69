"""How well a joint fit of visits measures change, whether its errors hold, and what it costs.

    python benchmarks/visits.py --data DATA --dicom DATA/dicom.tar.xz
    python benchmarks/visits.py --parts simulated lesions cost memory    # these need no data

No constant was chosen on these people or heads, but for the heads that are listed apart.
"""

import argparse
import tempfile
from pathlib import Path

from comparison.heads import print_table
from comparison.lesion_pairs import FIRST_PATIENT, pairs_of, print_lesion_pairs
from comparison.lesion_patients import print_patients
from comparison.processes import measure, median_cost, participant
from comparison.visit_cases import keeper
from comparison.visit_heads import FRESH, TRAINING, head_cases
from comparison.visit_pairs import FIRST_FRESH, simulated_cases
from comparison.visit_rescans import rescan_cases
from comparison.visit_scores import print_coverage, print_each, score

from mrfseg_bids.simulation.dataset import start_dataset, write_visits
from mrfseg_bids.simulation.visits import simulate_visits


def simulated(arguments):
    people = range(FIRST_FRESH, FIRST_FRESH + arguments.people)
    cases = simulated_cases(people, keeper(arguments.keep))
    print_coverage("Simulated people", list(map(score, cases)))


def heads(arguments):
    if arguments.data:
        kept = keeper(arguments.keep)
        scores = list(map(score, head_cases(arguments.data, FRESH, kept)))
        print_coverage("Real heads, changed in known ways", scores)
        print_each("Each of them", scores)
        cases = head_cases(arguments.data, TRAINING, kept)
        print_each("The heads of the training", list(map(score, cases)))


def rescans(arguments):
    if cases := list(rescan_cases(arguments.data, arguments.dicom, keeper(arguments.keep))):
        print_each("Real rescans", list(map(score, cases)))


def lesions(arguments):
    people, kept = range(FIRST_PATIENT, FIRST_PATIENT + arguments.people), keeper(arguments.keep)
    print_lesion_pairs([pair for person in people for pair in pairs_of(person, kept)])


def patients(arguments):
    if arguments.data:
        print_patients(arguments.data)


def dataset(root, count):
    start_dataset(root)
    write_visits(root, "01", simulate_visits(count, 1.0, loss=0.005, plaques=5))
    return root


def cost(arguments):
    with tempfile.TemporaryDirectory() as folder:
        apart = participant(dataset(Path(folder, "raw"), 2), Path(folder, "out"))
        measure(*apart, "--longitudinal")  # compiles the kernels if need be
        costs = {
            "apart": median_cost(3, *apart),
            "together": median_cost(3, *apart, "--longitudinal"),
        }
    rows = [[name, *(f"{value:.1f}" for value in own)] for name, own in costs.items()]
    print_table("Two visits at 1 mm on two cores", ["run", "seconds", "CPU seconds", "MB"], rows)


def memory(arguments):
    with tempfile.TemporaryDirectory() as folder:
        command = participant(dataset(Path(folder, "raw"), 10), Path(folder, "out"))
        row = [f"{value:.1f}" for value in measure(*command, "--longitudinal")]
    print_table("Ten visits at 1 mm on two cores", ["seconds", "CPU seconds", "MB"], [row])


def main():
    every = simulated, heads, rescans, lesions, patients, cost, memory
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--people", type=int, default=24, help="how many to simulate")
    parser.add_argument("--data", type=Path, help="the folder that holds heads, clinic and cohort")
    parser.add_argument("--dicom", type=Path, help="the archive with the series HFS and HFDL")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the scans and their fits")
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
