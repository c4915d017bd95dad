"""Each form in which people save a text file gives the table of the clean file."""

import codecs
import unicodedata

import numpy as np
import pandas as pd
import pytest

from simstudy.core.errors import InputError, SimstudyWarning
from simstudy.io.reading import Reading, as_table, read_table

pytestmark = pytest.mark.filterwarnings("error::simstudy.core.errors.SimstudyWarning")

CLEAN = "area,n,direct\nTromsø,1210,0.25\nNA,60,-1234.5\n0301,80,3\nBodø,7,\n"
AREAS, N, DIRECT = ["Tromsø", "NA", "0301", "Bodø"], [1210, 60, 80, 7], [0.25, -1234.5, 3, np.nan]
SEMICOLONS = CLEAN.replace(",", ";")
COMMAS = SEMICOLONS.replace(".", ",")


def each_line(form, text=CLEAN):
    return "".join(form(line) + "\n" for line in text.splitlines())


def grouped(text, n, direct):
    return text.replace("1210", n).replace("-1234.5", direct).replace("-1234,5", direct)


FORMS = {
    "clean": CLEAN,
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " "),
    "declared delimiter": "sep=;\n" + SEMICOLONS,
    "decimal commas": COMMAS,
    "decimal commas and tabs": COMMAS.replace(";", "\t"),
    "quoted decimal commas": each_line(lambda line: '"' + line.replace(";", '","') + '"', COMMAS),
    "thousands by commas": grouped(CLEAN, '"1,210"', '"-1,234.5"'),
    "thousands by points": grouped(COMMAS, "1.210", "-1.234,5"),
    "thousands by spaces": grouped(COMMAS, "1 210", "-1\u00a0234,5"),
    "thousands by apostrophes": grouped(SEMICOLONS, "1'210", "-1\u2019234.5"),
    "exponents and a true minus": grouped(CLEAN, "1.21E+03", "\u22121.2345e3"),
    "R's missing value": CLEAN.replace("7,", "7,NA"),
    "Windows line endings": CLEAN.replace("\n", "\r\n"),
    "Macintosh line endings": CLEAN.replace("\n", "\r"),
    "mixed line endings": CLEAN.replace("\n", "\r\n", 1).replace("3\n", "3\r"),
    "no last line ending": CLEAN.rstrip(),
    "DOS end of file": CLEAN + "\x1a",
    "title": "Table 3. Income by area, 2024\n\n" + CLEAN,
    "title with commas over semicolons": "Income, by area, in 2024, a, b;;\n;;\n" + COMMAS,
    "title that names a column": "Area\nExported,2024-05-01\n" + CLEAN,
    "comments": "# Source: a survey\n" + CLEAN,
    "empty rows": "\n\n" + CLEAN.replace("\nNA", "\n\n,,\n   \nNA") + ",,\n\n",
    "empty columns": each_line(lambda line: "," + line.replace(",", ",,", 1) + ",,"),
    "other case": CLEAN.replace("area,n,direct", "AREA,N,Direct"),
    "stray spaces": each_line(lambda line: " " + line.replace(",", " , ") + "\u00a0"),
    "short last row": CLEAN.replace("7,", "7"),
    "other columns": each_line(lambda line: f'remark,{line},"one, two"'),
}


@pytest.fixture
def read(tmp_path):
    def call(contents, **reading):
        path = tmp_path / "data.csv"
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return read_table(path, Reading(**reading), expect=("n", "direct"))

    return call


def assert_clean(table):
    assert table.text("area").tolist() == AREAS
    np.testing.assert_array_equal(table.numbers("n", whole=True), N)
    np.testing.assert_array_equal(table.numbers("direct", blank=True), DIRECT)


@pytest.mark.parametrize("form", FORMS)
def test_a_form_reads_as_the_clean_file(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", "Tromsø"),
        ("cp1252", "Ærø, Ålesund, Ås"),
        ("cp1252", "Malmö, Jyväskylä, Umeå"),
        ("cp1252", "Ísafjörður, Þórshöfn"),
        ("cp1252", "München, Köln, Gießen"),
        ("cp1252", "Besançon, Île-de-France, Côte-d\u2019Or"),
        ("cp1252", "Crèvecœur, L'Haÿ-les-Roses"),
        ("cp1252", "A Coruña, Ávila, León"),
        ("cp1252", "MÜNCHEN, ÅLESUND, São Paulo"),
        ("cp1250", "Łódź, Gdańsk, Białystok"),
        ("cp1250", "Plzeň, Třebíč, Děčín"),
        ("cp850", "München, Köln, Gießen"),
        ("mac_roman", "München, Köln, Gießen"),
    ],
)
def test_the_code_page_of_a_short_file_is_found(read, encoding, names):
    text = "area;n\n" + "".join(f"{name};5\n" for name in names.split(", "))
    assert read(text.encode(encoding)).text("area").tolist() == names.split(", ")


def test_an_ambiguous_code_page_names_the_flag_that_settles_it(read):
    name = "Москва"
    contents = f"area,n\n{name},5\n".encode("koi8_r")
    with pytest.raises(InputError, match=r"line 2.*ambiguous.*--encoding"):
        read(contents)
    assert read(contents, encoding="koi8_r").text("area").tolist() == [name]


def test_an_ambiguous_number_names_the_flag_that_settles_it(read):
    text = "area;direct\na;12\nb;1,234\n"
    with pytest.raises(InputError, match=r"row 3 \(area 'b'\).*ambiguous.*--decimal"):
        read(text).numbers("direct")
    assert read(text, decimal="comma").numbers("direct").tolist() == [12, 1.234]
    assert read(text, decimal="point").numbers("direct").tolist() == [12, 1234]


def test_another_column_settles_the_decimal_mark(read):
    assert read("area;direct;se\na;1,234;0,5\n").numbers("direct").tolist() == [1.234]
    assert read("area;direct;se\na;1,234;0.5\n").numbers("direct").tolist() == [1234]


def test_counts_with_three_digits_after_the_mark_are_thousands(read):
    assert read("area;n\na;1.210\nb;60\n").numbers("n", whole=True).tolist() == [1210, 60]
    assert read('area,n\na,"1,000"\nb,"2,000"\n').numbers("n", whole=True).tolist() == [1000, 2000]
    with pytest.raises(InputError, match="ambiguous"):
        read("area;n\na;10,000\nb;20,000\n").numbers("n", whole=True)


def test_percentages_are_fractions(read):
    assert read("area;direct\na;12,3 %\nb;7%\n").numbers("direct").tolist() == [0.123, 0.07]


def test_rows_keep_the_numbers_that_a_spreadsheet_shows(read):
    table = read('Title\n\narea,n\n"two\nlines",1\n\n,\nb,2\n')
    assert table.rows.tolist() == [4, 7]


def test_the_header_row_and_delimiter_can_be_given(read):
    table = read("area:n\nplace:count\na:1\n", header_row=2, delimiter=":")
    assert table.columns == ("place", "count")
    assert table.numbers("count").tolist() == [1]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (CLEAN + "Source: Statistics Norway\n", "from row 6 .* notes"),
        (CLEAN + "\nFigures are rounded.\n", "from row 7 .* notes"),
        ("```csv\n" + CLEAN + "```\n", "from row 7 .* notes"),
        ("Oslo,5,0.5\n" + CLEAN, "rows above it that look like data"),
        (CLEAN.replace("direct", "direct,").replace("0.25", "0.25,x"), "row 2: cells beyond"),
    ],
)
def test_nothing_is_left_out_silently(read, text, warning):
    with pytest.warns(SimstudyWarning, match=warning):
        assert_clean(read(text))


def test_a_last_row_with_only_a_label_is_an_area(read):
    assert read(CLEAN + "St. Hanshaugen\n").text("area").tolist() == [*AREAS, "St. Hanshaugen"]


def test_a_label_below_an_empty_row_is_an_area_with_a_warning(read):
    with pytest.warns(SimstudyWarning, match="row 7: 'Tall er foreløpige' stands alone"):
        assert len(read(CLEAN + "\nTall er foreløpige\n")) == 5


@pytest.mark.parametrize("label", ["Total", "I ALT", "Norge"])
def test_a_row_that_sums_the_others_is_kept_with_a_warning(read, label):
    with pytest.warns(SimstudyWarning, match=rf"row 6 \(area '{label}'\).*sum of the others"):
        assert len(read(f"{CLEAN}{label},{sum(N)},1\n")) == 5


def test_a_large_area_is_no_total(read):
    assert len(read(f"{CLEAN}Oslo,{sum(N) + 1},1\n")) == 5


def test_an_accent_stored_apart_is_the_same_label(read):
    apart = unicodedata.normalize("NFD", "Ås")
    labels, codes = read(f"area,n\nÅs,1\nOslo,2\n{apart},3\n").codes("area")
    assert (labels, codes.tolist()) == (["Oslo", "Ås"], [1, 0, 1])
    assert read(f"area,n\n{apart},1\nOslo,2\n").codes("area")[0] == ["Oslo", apart]


@pytest.mark.parametrize("other", ["WEST", "west.", "\uff57est"])
def test_labels_that_look_alike_stay_apart_with_a_warning(read, other):
    table = read(f"area,region\na,west\nb,west\nc,{other}\n")
    with pytest.warns(SimstudyWarning, match=r"row 4 \(area 'c'\).*'west' in row 2"):
        assert len(table.codes("region")[0]) == 2


def test_a_dataframe_reads_as_the_clean_file():
    frame = pd.DataFrame({"Area": AREAS, "n": N, "direct": DIRECT})
    for form in frame, frame.set_index("Area"), frame.convert_dtypes(), frame.astype(object):
        assert_clean(as_table(form))
