import pytest

from scheduler.reading.case_inputs import Inputs
from scheduler.reading.options import ReadOptions
from scheduler.reading.recognition.sheets_to_tables import tables_from_files
from scheduler.reports.case_download import case_zip

FILES = {
    "lots.csv": "Charge;step;recipe;qtl;arrival;Ampel\n"
    "a;1;clean;1,5;02/03/2026 06:00;GRUEN\na;2;bake;;;\nb;1;bake;;;ROT\n",
    "tools.csv": "tool;tool_group;capacity\nF1;hot;2\n",
    "recipes.csv": "recipe;tool;duration\nclean;F1;7,125\nbake;F1;100\n",
}


@pytest.mark.parametrize("heading", ["qtl", "lots:qtl"])
def test_a_downloaded_case_reads_back_the_same_with_its_answers(heading):
    words = {"lots:Ampel": {"ROT": "hold", "GRUEN": "waiting"}}
    options = ReadOptions("dmy", "comma", columns={"Charge": "lot", heading: "qtl:h"}, values=words)
    inputs = Inputs(tables_from_files([(name, text.encode()) for name, text in FILES.items()], options))
    assert (inputs.case.step("a", 1).qtl, inputs.case.on_hold) == (90, ("b",))
    again = Inputs(tables_from_files([("case.zip", case_zip(inputs))]))
    assert again.case == inputs.case
    assert again.options.columns.items() >= options.columns.items()
