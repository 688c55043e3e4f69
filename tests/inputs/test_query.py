"""Filter files."""

import subprocess
import sys

import pytest
from bids.layout import Query
from inputs.names_only import add, scans
from tools import write_json

from mrfseg_bids.errors import NoMatchError, UsageError
from mrfseg_bids.inputs.query import read_filter_file

PLAIN = {"sub-1": "PDw T2w"}
SECOND = {"sub-1_acq-x_run-02": "acq-x_run-02_PDw acq-x_run-02_T2w"}


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ({"run": 2}, SECOND),
        ({"acq": None, "bold": {"task": "rest"}}, PLAIN),
        ({"acquisition": "*"}, SECOND),
        ({"acquisition": Query.NONE}, PLAIN),
        ({"suffix": "T2w", "run": [None, 7]}, {"sub-1": "T2w"}),
        ({"acquisition": "^X", "regex_search": True}, SECOND),
        ({"t1w": {"for": "another tool"}, "flair": "x"}, PLAIN | SECOND),
    ],
)
def test_filters(tmp_path, filters, expected):
    bids = tmp_path / "sub-99_acq-x_run-2"  # entities above the dataset must not count
    add(bids, " ".join((PLAIN | SECOND).values()))
    assert scans(bids, "", filters, validate=False) == expected


@pytest.mark.parametrize(
    "filters",
    [
        {"aquisition": "x"},
        {"t2w": "x"},
        {"pdw": {"colour": 1}},
        {"contrasts": ["T1"]},
        {"contrasts": ["T1w", "T1w"]},
        {"acq": "(", "regex_search": True},
    ],
)
def test_a_mistyped_filter_is_not_ignored(tmp_path, filters):
    with pytest.raises(UsageError, match=r"filter\.json"):
        read_filter_file(write_json(tmp_path / "filter.json", filters))


def test_the_sections_of_t1w_and_flair_count_once_they_are_used(bids):
    add(bids, "T2w run-1_T1w run-2_T1w acq-a_FLAIR acq-b_FLAIR")
    filters = {"T1w": {"run": 1}, "flair": {"acq": "b"}, "Contrasts": ["flair", "T1w"]}
    assert scans(bids, "", filters) == {"sub-1_acq-b": "acq-b_FLAIR run-1_T1w"}
    assert scans(bids, "T2w T1w", filters) == {"sub-1": "T2w run-1_T1w"}
    with pytest.raises(UsageError, match="colour"):
        scans(bids, "T2w T1w", {"t1w": {"colour": 1}})


@pytest.mark.parametrize("contrasts", ["", "PDw T2w", "T2w PDw", "T1w PDw T2w"])
@pytest.mark.parametrize("section", ["t2w", "pdw"])
def test_a_filter_that_removes_one_echo_skips_the_scan(bids, caplog, section, contrasts):
    add(bids, " ".join(f"ses-{n}_{suffix}" for n in (1, 2) for suffix in ("PDw", "T2w", "T1w")))
    filters = {section: {"session": "2", "suffix": f"{section[:2].upper()}w"}}
    assert list(scans(bids, contrasts, filters)) == ["sub-1_ses-2"]
    assert "image: sub-1_ses-1." in caplog.text


@pytest.mark.parametrize(
    ("images", "contrasts", "filters"),
    [
        ("PD T2w", "", {"suffix": ["PDw", "T2w"]}),
        ("PDw T2w", "", {"t2w": {"echo": 2}}),
        ("echo-1_T2w echo-2_T2w", "", {"echo": [1, 3]}),
        ("echo-1_T2w echo-2_T2w", "", {"echo": [1, None]}),
        ("echo-1_PDw echo-2_T2w", "", {"t2w": {"acq": "*"}}),
        ("PDw part-mag_T2w", "", {"part": "mag"}),
        ("T2w T1w", "T2w T1w", {"t1w": {"run": 2}}),
    ],
)
def test_no_filter_leaves_fewer_channels(bids, images, contrasts, filters):
    add(bids, images)
    with pytest.raises(NoMatchError, match="passes the filter"):
        scans(bids, contrasts, filters)


@pytest.mark.parametrize(
    ("images", "contrasts", "filters", "expected"),
    [
        ("PDw T2w", "", {"suffix": "PDw"}, "PDw"),
        ("PDw T2w", "PDw", {"t2w": {"run": 2}}, "PDw"),
        ("echo-1_T2w echo-2_T2w", "", {"t2w": {"echo": 2}}, "echo-2_T2w"),
        ("PDT2 T2w", "", {"suffix": "PDT2"}, "PDT2"),
        ("PDw T2w acq-fine_T2w", "PDw T2w", {"t2w": {"acq": "fine"}}, "PDw acq-fine_T2w"),
    ],
)
def test_what_is_asked_for_outright_runs(bids, images, contrasts, filters, expected):
    add(bids, images)
    assert scans(bids, contrasts, filters) == {"sub-1": expected}


@pytest.mark.parametrize(
    "filters", [{"echo": [1, 3.0], "chunk": 2}, {"echo": ["1", "003"], "chunk": "02"}]
)
def test_an_index_matches_however_it_is_padded(bids, filters):
    add(bids, " ".join(f"echo-0{e}_chunk-00{c}_MESE" for e in (1, 2, 3) for c in (1, 2)))
    expected = "echo-01_chunk-002_MESE echo-03_chunk-002_MESE"
    assert scans(bids, "", filters) == {"sub-1_chunk-002": expected}


def test_a_removed_echo_is_not_replaced_by_that_of_a_whole_pair(bids):
    add(bids, "run-1_PDw run-1_T2w run-2_PDw run-2_T2w")
    assert scans(bids, "PDw T2w", {"t2w": {"run": 1}}) == {"sub-1_run-1": "run-1_PDw run-1_T2w"}


def test_pybids_is_imported_only_for_a_filter(bids):
    add(bids, "PDw T2w")
    script = (
        "import sys; from mrfseg_bids.inputs import find, query;"
        "assert find.Dataset(sys.argv[1]).find(queries=query.parse_filters({'contrasts': 'T2w'}));"
        "assert not {'bids', 'sqlalchemy'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script, bids], check=True)
