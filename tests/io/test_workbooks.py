"""Workbooks, as spreadsheets save them and as no one should."""

import io
import zipfile

import pytest
from openpyxl import Workbook

from simstudy.core.errors import InputError
from simstudy.io.reading import Reading, read_table

ROWS = [["area", "n"], ["Tromsø", 1210], ["NA", 60], [301, 80]]
SHEET = "xl/worksheets/sheet1.xml"


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


@pytest.fixture
def save(tmp_path):
    def call(book, edit=lambda xml: xml, declared=None):
        """`edit` rewrites the first sheet, and `declared` is the size that the archive gives it."""
        path, plain = tmp_path / "data.xlsx", io.BytesIO()
        book.save(plain)
        with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
            for name in old.namelist():
                new.writestr(
                    name, edit(old.read(name).decode()) if name == SHEET else old.read(name)
                )
            if declared:
                new.getinfo(SHEET).file_size = declared
        return path

    return call


def contents(path, **reading):
    table = read_table(path, Reading(**reading), expect=["n"])
    return list(zip(table.text("area"), table.numbers("n", whole=True), strict=True))


CLEAN = [("Tromsø", 1210), ("NA", 60), ("301", 80)]
FORMS = {
    "clean": ROWS,
    "title": [["Sample sizes by area"], [], *ROWS],
    "empty rows and columns": [[], *([None, a, None, n] for a, n in ROWS), [], [None, " "]],
    "headers in another case": [[" AREA", "N "], *ROWS[1:]],
    "numbers as text": [ROWS[0], ["Tromsø ", "1 210"], ["NA", "60"], ["301", 80.0]],
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_reads_as_the_clean_sheet(save, form):
    assert contents(save(workbook(data=FORMS[form]))) == CLEAN


def test_a_workbook_is_known_by_its_content(save):
    path = save(workbook(data=ROWS))
    assert contents(path.rename(path.with_suffix(".csv"))) == CLEAN


def test_a_code_keeps_the_zeros_that_its_format_shows(save):
    book = workbook(data=ROWS)
    book["data"]["A4"].number_format = "0000"
    assert contents(save(book))[2] == ("0301", 80)


def test_the_sheet_with_the_table_is_found(save):
    assert contents(save(workbook(about=[["Read me"]], data=ROWS))) == CLEAN


def test_of_two_tables_the_user_chooses(save):
    path = save(workbook(old=ROWS[:2], new=ROWS))
    with pytest.raises(InputError, match=r"'old', 'new'.*--sheet"):
        contents(path)
    assert (
        contents(path, sheet="New") == contents(path, sheet=2) == contents(f"{path}#new") == CLEAN
    )
    with pytest.raises(InputError, match=r"no sheet 'newer'.*'old', 'new'"):
        contents(path, sheet="newer")


def test_a_formula_gives_its_saved_result_and_never_a_blank(save):
    book = workbook(data=[*ROWS[:3], [301, "=B3+20"]])
    with pytest.raises(InputError, match=r"row 4 \(area '301'\).*a formula"):
        contents(save(book))
    saved = save(
        book, lambda xml: xml.replace("<v />", "<v>80</v>").replace("<v></v>", "<v>80</v>")
    )
    assert contents(saved) == CLEAN


def test_rows_beyond_the_declared_dimension_are_read(save):
    assert contents(save(workbook(data=ROWS), lambda xml: xml.replace("A1:B4", "A1:B2"))) == CLEAN


def test_a_far_corner_does_not_fill_the_memory(save):
    book = workbook(data=ROWS)
    book["data"]["XFD1"] = "remark"
    book["data"]["A200000"], book["data"]["B200000"] = "far", 1
    table = read_table(save(book))
    assert table.rows.tolist() == [2, 3, 4, 200_000]


def test_a_row_beyond_the_end_of_a_sheet_is_refused(save):
    path = save(workbook(data=ROWS), lambda xml: xml.replace('<row r="4"', '<row r="4000000000"'))
    with pytest.raises(InputError, match="1,048,576 rows"):
        contents(path)


def test_a_workbook_too_large_to_unpack_is_refused_unopened(save):
    with pytest.raises(InputError, match="1 GB when unpacked"):
        contents(save(workbook(data=ROWS), lambda xml: "no XML", declared=1_000_000_001))


def test_a_workbook_that_understates_its_size_is_refused(save):
    with pytest.raises(InputError, match="not a sound xlsx"):
        contents(save(workbook(data=ROWS), lambda xml: xml + " " * 10**6, declared=5000))


def test_entities_that_multiply_are_refused(save):
    entities = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(10))
    start = f'<!DOCTYPE worksheet [<!ENTITY e0 "{"1" * 1000}">{entities}]><worksheet'

    def edit(xml):
        return xml.replace("<worksheet", start).replace("1210", "&e10;")

    with pytest.raises(InputError, match="not a sound xlsx"):
        contents(save(workbook(data=ROWS), edit))


def test_a_workbook_cut_short_is_refused(save):
    path = save(workbook(data=ROWS))
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match=r"data\.xlsx is not a sound xlsx"):
        contents(path)


def test_an_empty_workbook_is_refused(save):
    with pytest.raises(InputError, match=r"data\.xlsx is empty"):
        contents(save(workbook(data=[])))
