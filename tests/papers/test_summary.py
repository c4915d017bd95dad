from importlib import import_module
from pathlib import Path

import pytest

from simstudy.papers import EXTRAS, PAPERS
from simstudy.papers.catalogue import STEPS
from simstudy.papers.summary import END, START, main

TABLE = """paper,item,published,role,agrees
longford,a,1,exact,True
longford,b,,prediction,True
longford,c,2,prediction,False
longford,d,3,calibration,True
longford,e,,calibration,True
judkins_liu,f,4,exact,False
"""
PAGE = f"Før\r\n{START}\nstale\n{END}\nAfter \\1\n"


def summarise(folder, table=TABLE, page=PAGE):
    paths = folder / "fidelity.csv", folder / "papers.md"
    for path, text in zip(paths, (table, page), strict=True):
        path.write_bytes(text.encode())
    return main([str(path) for path in paths]), paths[1].read_bytes().decode()


def test_calibration_is_left_out_of_the_headline(tmp_path):
    code, page = summarise(tmp_path)
    assert code == 0
    assert "(papers/longford.md) | **2 of 3** | 1 of 1 | 1 of 2 | 2 of 2 | 1 of 2 |" in page
    assert "(papers/zhang_dispree.md) | **none** |" in page
    assert "| All | **2 of 4** | 1 of 2 | 1 of 2 | 2 of 2 | 1 of 3 |" in page


def test_only_the_marked_block_changes(tmp_path):
    page = summarise(tmp_path)[1]
    assert page.startswith(f"Før\r\n{START}\n| Paper")
    assert page.endswith(f"|\n{END}\nAfter \\1\n")
    assert "stale" not in page
    assert summarise(tmp_path, page=page)[1] == page


@pytest.mark.parametrize(
    ("table", "page", "message"),
    [
        ("a,b\n1,2\n", PAGE, "no fidelity table"),
        (TABLE.replace("False", "perhaps"), PAGE, "unknown `role` or `agrees`"),
        (TABLE, "No block\n", "needs one block"),
        (TABLE, PAGE + PAGE, "needs one block"),
    ],
)
def test_bad_input_leaves_the_page_alone(tmp_path, capsys, table, page, message):
    assert summarise(tmp_path, table, page) == (2, page)
    assert message in capsys.readouterr().err


def test_the_manuals_page_has_the_block_and_a_section_for_each_paper(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "papers.md").read_text("utf-8")
    assert summarise(tmp_path, page=page)[0] == 0
    assert all(f"(papers/{paper}.md)" in page.split(END)[1] for paper in PAPERS)


def test_every_paper_has_a_step_that_reproduces_it():
    assert {paper for paper, _ in STEPS} == {*PAPERS, *EXTRAS}
    assert all(hasattr(import_module(f"simstudy.papers.{paper}"), name) for paper, name in STEPS)
