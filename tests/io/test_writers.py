"""Numbers keep their digits, and text stays text."""

import csv
import html
import io
import re

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from openpyxl import load_workbook

from simstudy.core.errors import InputError
from simstudy.io.writers import render, write_table

FORMULAS = ["=1+1", "+SUM(A1)", "-2+3", "@SUM(A1)", " =1", "\t=1", '=HYPERLINK("#A1","b")']
LABELS = ["Tromsø", "NA", "0301", "-5", "a,b", 'say "no"', "two\nlines", "a;=1", "東京", "#N/A"]
MARKUP = ["<b>a</b>", "a|b", "*a* _b_", "[a](b)", "`a`", "$a_1$", "a\\", "&amp;", "~~a~~", "a_b"]
VALUES = [0.1 + 0.2, 1 / 3, -1e-300, 123456789.12345679, np.nan]


def labelled(labels):
    return pd.DataFrame({"area": labels, "estimate": -1.5})


def csv_labels(text):
    return [row[0] for row in csv.reader(io.StringIO(text, newline=""))][1:]


def test_csv_is_utf8_with_labels_unchanged(tmp_path):
    write_table(labelled(LABELS), tmp_path / "out.csv")
    text = (tmp_path / "out.csv").read_bytes().decode("utf-8")
    assert csv_labels(text) == LABELS
    assert not text.startswith("\ufeff")


def test_no_label_in_a_csv_file_starts_a_formula():
    text = render(labelled(FORMULAS), "csv")
    assert csv_labels(text) == ["'" + label for label in FORMULAS]
    assert pd.read_csv(io.StringIO(text))["estimate"].eq(-1.5).all()


def test_a_semicolon_cannot_start_a_cell_in_a_spreadsheet_that_splits_there():
    assert '"a;=1"' in render(labelled(["a;=1"]), "csv")


def test_a_workbook_holds_every_label_as_text(tmp_path):
    write_table(labelled(FORMULAS + LABELS), tmp_path / "out.xlsx")
    cells = load_workbook(tmp_path / "out.xlsx").active["A"][1:]
    assert [(c.value, c.data_type) for c in cells] == [(text, "s") for text in FORMULAS + LABELS]


def test_a_character_that_xml_forbids_does_not_break_a_workbook(tmp_path):
    write_table(labelled(["a\x1bb"]), tmp_path / "out.xlsx")
    assert load_workbook(tmp_path / "out.xlsx").active["A2"].value == "a b"


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_numbers_keep_full_precision(tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    write_table(pd.DataFrame({"area": "a", "estimate": VALUES}), path)
    if suffix == ".xlsx":
        back = pd.read_excel(path)
    else:
        back = pd.read_csv(path, sep="," if suffix == ".csv" else "\t", dtype=str)
    np.testing.assert_array_equal(back["estimate"].astype(float), VALUES)


def test_markdown_shows_markup_as_it_is_written():
    parser = MarkdownIt().enable(["table", "strikethrough"])
    cells = re.findall(r"<td>(.*)</td>", parser.render(render(labelled(MARKUP), "markdown")))
    assert [html.unescape(cell) for cell in cells] == MARKUP
    assert not any("<" in cell for cell in cells)


def test_latex_escapes_every_special_character():
    text = render(labelled(["$a_1$ & 5% #2", r"\input{x}", "[a]~^"]), "latex")
    assert [" ".join(line.split()) for line in text.splitlines()] == [
        r"\begin{tabular}{lr}",
        r"\hline",
        r"area & estimate \\",
        r"\hline",
        r"\$a\_1\$ \& 5\% \#2 & -1.5 \\",
        r"\textbackslash{}input\{x\} & -1.5 \\",
        r"{[}a]\textasciitilde{}\textasciicircum{} & -1.5 \\",
        r"\hline",
        r"\end{tabular}",
    ]


def test_printed_text_is_aligned_and_has_no_control_characters():
    table = pd.DataFrame({"area": ["a\x1b[2J", "東京"], "estimate": [1 / 3, 1234567.8]})
    assert render(table, "text", digits=3).splitlines() == [
        "area   estimate",
        "a [2J     0.333",
        "東京    1234568",
    ]


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"out\.doc is not known.*\.csv"):
        write_table(labelled(LABELS), tmp_path / "out.doc")
    assert not list(tmp_path.iterdir())
