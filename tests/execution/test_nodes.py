from dataclasses import replace

from mrfseg_bids.core.findings import WARNING, Finding
from mrfseg_bids.execution.nodes import SelectVisit


def test_a_workflows_node_shows_the_findings(result, caplog, tmp_path):
    doubted = replace(result, findings=(Finding("doubt", WARNING, "Look at this scan."),))
    SelectVisit(stem="sub-01", outcomes={"sub-01": doubted}).run(cwd=tmp_path)
    assert "sub-01: Look at this scan." in caplog.messages
