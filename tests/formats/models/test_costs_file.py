import pytest

from alignstream.alignment import InputError
from alignstream.formats.files import File
from alignstream.formats.models.costs_file import read_costs
from tests.support.inputs import write

CLEAN = "activity,log_cost,model_cost\nPrüfe,2,1500\nNA,,0\n"


def costs(folder, content):
    return read_costs(File(str(write(folder, content))), ["Prüfe"])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.encode("mac_roman"),
        "Costs\r\n;;\r\nModel move;Activity;Log move;Note\r\n1500,00;Prüfe;2,0;x\r\n0;NA\r\n",
        CLEAN.replace("1500", "1.5E+03") + "NA,,0\n",
    ],
)
def test_forms_of_one_table(tmp_path, content):
    assert costs(tmp_path, content) == ({"Prüfe": 2}, {"Prüfe": 1500, "NA": 0})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        *(
            (CLEAN.replace("1500", n), "line 2: the cost")
            for n in ("1.5", "1.500", "-1", "9999999")
        ),
        (CLEAN.replace("1500", "1,500"), "line 2: the row does not fit"),
        (CLEAN + "NA,1,1\n", "line 4: 'NA' already has another model cost"),
        (CLEAN.replace("model_cost", "modle_cost"), "'modle_cost'"),
        ("Ship,1,2\n", "the header must be"),
    ],
)
def test_faults(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        costs(tmp_path, content)
