"""Tables as agencies lay them out: with labels, rules, notes, marks, codes and totals."""

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

import simstudy
from tests.io.published import AREAS, DIRECT, RATES, SE, lines, offered, table_of, warnings_of

ESTIMATES = "area,direct,se\n" + lines("{area},{direct},{se}")
COUNTS = "area,n,y\n" + lines("{area},{n},{y}")
LAYOUTS = {
    "labels under the header": ESTIMATES.replace("se\n", "se\nPlace,Per cent,Its error\n"),
    "two rows of labels": ESTIMATES.replace("se\n", "se\nPlace,Rate,Error\n,%,%\n"),
    "a row of units": ESTIMATES.replace("se\n", "se\n,-,-\n"),
    "Markdown": "| area | direct | se |\n|:--|--:|---|\n" + lines("| {area} | {direct} | {se} |"),
    "underlined": "area       direct   se\n---------  ------  ---\n"
    + lines("{area:9}  {direct:6}  {se}"),
    "a rule among the rows": ESTIMATES.replace("Dalmoor", "-----\nDalmoor"),
    "separators after the rows": "area,direct,se\n" + lines("{area},{direct},{se},,"),
    "a source with a year": ESTIMATES + "Source: Statistics Office, 2031\n",
    "a note with many commas": ESTIMATES + "\nRounded, weighted, adjusted, and provisional.\n",
    "a sentence with a comma": ESTIMATES + "The figures are rounded, and provisional.\n",
    "numbered footnotes": ESTIMATES + "1) Provisional\n2) Revised\n",
    "footnotes in two cells": ESTIMATES + "\nFootnotes:\n1,Provisional figure\n",
    "a copyright": ESTIMATES + "© Statistisches Amt 2031\n",
    "an address": ESTIMATES + "See https://example.org\n",
    "many notes": ESTIMATES + '"---"\n' + "A caveat\n" * 300,
    "write.table, counted": '"area" "direct" "se"\n' + lines('"{i}" "{area}" {direct} {se}'),
    "write.table, tabs": "area\tdirect\tse\n" + lines("{i}\t{area}\t{direct}\t{se}"),
    "write.table, commas": '"direct","se"\n' + lines('"{area}",{direct},{se}'),
    "write.table, named rows": '"direct" "se"\n' + lines('"{area}" {direct} {se}'),
    "printed by R": "          direct  se\n" + lines("{area:9} {direct:6} {se}"),
    "pandas": ",area,direct,se\n" + lines("{i},{area},{direct},{se}"),
    "Eurostat's flags": ESTIMATES.replace("12.3", "12.3 e").replace("18.0", "18.0 bu"),
    "asterisks": ESTIMATES.replace("12.3", "12.3*"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_six_areas_and_says_what_it_passed_over(on_text, layout):
    result = on_text(LAYOUTS[layout])
    table = table_of(result)
    assert table["area"].tolist() == AREAS
    np.testing.assert_allclose(table[["estimate", "se"]].T, [DIRECT, SE])
    assert len(result.err.splitlines()) > 2 or layout in ("pandas", "separators after the rows")


GENESIS = "Tabelle: 1\nTitel;;;\n;;Stichtag;\n;;Quote;Fehler\n"
GENESIS += lines("0{i};{area};{direct};{se}") + "__________\n© Amt\n"
EUROSTAT = "freq,unit,geo\\TIME_PERIOD\t2030 \t2031 \n" + lines("A,PC,{area}\t{direct} \t{se} ")
PLACES = "area,Category,direct,se\n" + lines("{area},Health,{direct},{se}\n{area},Care,1,1")


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (GENESIS.replace(".", ","), "--area @2"),
        (
            GENESIS,
            "--area @2 --direct Quote --se Fehler",
        ),
        (EUROSTAT, "--area @1 --direct 2030 --se 2031"),
        (EUROSTAT, "--area @1 --direct @2 --se @3"),
    ],
)
def test_a_header_is_found_without_a_name_for_the_areas(on_text, text, flags):
    table = table_of(on_text(text, flags if "--se" in flags else f"{flags} --direct @3 --se @4"))
    np.testing.assert_allclose(table[["estimate", "se"]].T, [DIRECT, SE])


def test_a_first_row_of_data_is_not_taken_for_the_header(on_text):
    result = on_text(lines("{area},{direct},{se}"), "--area @1 --direct @2 --se @3")
    assert result.code == 2 and "no header: row 1 has numbers" in result.err


def test_a_column_called_category_can_choose_among_estimates(on_text):
    table = table_of(on_text(PLACES, "", *offered(on_text(PLACES).err, "--where")))
    assert table["estimate"].tolist() == DIRECT


@pytest.mark.parametrize("values", [[30, 2, 77, 77, 77], [4e6, 52000, 9999999]])
def test_a_code_that_recurs_or_is_long_needs_less_of_a_gap(on_text, values):
    result = on_text("area,value\n" + "".join(f"a,{value}\n" for value in values))
    assert f"--missing {values[-1]}" in warnings_of(result)[0]


def test_sevens_and_nines_among_answers_of_0_and_1_look_like_codes(on_text):
    text = "area,value\n" + lines("a,0\nb,1") + "a,7\nb,9\n"
    assert "--missing 7 --missing 9" in warnings_of(on_text(text))[0]


@pytest.mark.parametrize(
    "label",
    ["Washington D.C.", "City and County of San Francisco", '"Tract 1, Big Horn County, Montana"'],
)
def test_a_long_name_in_the_last_row_is_an_unsampled_area(on_text, label):
    result = on_text(f"{ESTIMATES}{label},,\n")
    assert len(table_of(result)) == 7 and not warnings_of(result)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ESTIMATES.replace("12.3,1.4", "secret,secret"), "row 2 (area 'Askvik'): 'direct' is"),
        (ESTIMATES.replace("12.3,1.4", "<5,low"), "row 2 (area 'Askvik'): 'direct' is"),
        (ESTIMATES.replace("11.2,1.1", "eleven,one"), "row 7 (area 'Furuset'): 'direct' is"),
        ("area,direct,se\n" + lines("{area}, Norway,{direct},{se}"), "row 2 ('Askvik') has 4"),
        ("area,value\n" + lines("{i},{n},{y}"), "row 2 ('1') has 3 cells"),
        ("area direct se cv\nOs 1 2 3\nAskvik     2.2     5\n", "row 3 ('Askvik') has fewer cells"),
        (COUNTS.replace(",7", ",-"), "In a count it can mean zero"),
    ],
)
def test_a_faulty_row_is_not_taken_for_layout(on_text, text, cause):
    result = on_text(text)
    assert result.code == 2 and cause in result.err


@pytest.mark.parametrize("row", ["Holm  0.5 7", "Holm  0.5 "])
def test_between_single_spaces_a_further_one_is_a_blank(on_text, row):
    table = table_of(on_text("area direct se cv\n" + lines("{area} {direct} {se} 9") + row))
    assert table["flags"].iloc[-1] == "unsampled"


def test_a_workbook_may_have_a_header_that_is_merged_over_two_columns(tmp_path):
    book = Workbook()
    rows = [[a, d, d - 1.96 * s, d + 1.96 * s] for a, d, s in zip(AREAS, DIRECT, SE, strict=True)]
    head = [["Table 2"], [], ["Area", "Rate", "95% interval"], [None, None, "Lower", "Upper"]]
    for row in [*head, *rows, [], ["1 Rates are for every 100 adults."]]:
        book.active.append(row)
    book.save(tmp_path / "data.xlsx")
    keywords = {"direct": "Rate", "lower": "@3", "upper": "@4", "given_level": 0.95}
    with pytest.warns(UserWarning, match="from row 12 .* notes"):
        table = simstudy.estimate(tmp_path / "data.xlsx", "direct", **keywords)
    np.testing.assert_allclose(table["se"], SE, rtol=1e-4)


@pytest.mark.parametrize(
    ("direct", "se", "column", "code"),
    [(0.12, 1.4, "B", 2), (12, 0.014, "C", 2), (0.12, 0.014, "B", 0)],
)
def test_a_workbooks_per_cent_beside_points_is_refused(cli, tmp_path, direct, se, column, code):
    book = Workbook()
    for row in ["area", "direct", "se"], ["Os", direct, se]:
        book.active.append(row)
    book.active[f"{column}2"].number_format = "0.0%"
    book.save(tmp_path / "data.xlsx")
    result = cli("estimate", tmp_path / "data.xlsx", "-m", "direct")
    assert result.code == code and ("has % signs" in result.err) == bool(code)


def test_a_data_frames_unnamed_index_may_have_the_areas():
    table = simstudy.estimate(pd.DataFrame({"direct": DIRECT, "se": SE}, AREAS), "direct")
    assert table["area"].tolist() == AREAS


@pytest.mark.parametrize("mark", ["(X)", "[c]", ": u", "N", "\u2013", "x", "/", ".a", "Unreliable"])
def test_a_mark_is_a_missing_number_with_a_warning(on_text, mark):
    result = on_text(ESTIMATES.replace("12.3,1.4", f"{mark},"))
    (warning,) = warnings_of(result)
    assert table_of(result)["flags"][0] == "unsampled" and "in 1 row" in warning


def test_a_dash_in_a_count_is_missing_if_the_user_says_so(on_text):
    text = COUNTS.replace("50,7", "-,-")
    table = table_of(on_text(text, "", *offered(on_text(text).err, "--missing")))
    np.testing.assert_allclose(table["estimate"], [np.nan, *RATES[1:]])


def test_a_covariate_that_is_mostly_marks_is_no_factor(on_text):
    text = "area,direct,se,x\n" + lines("{area},{direct},{se},(X)").replace("(X)", "4", 2)
    assert "'x' is missing" in on_text(text, "-m fay_herriot --x x").err


def test_the_codes_of_an_estimate_and_its_margin_are_offered_together(on_text):
    text = ESTIMATES.replace("12.3,1.4", "-666666666,-222222222")
    refused = on_text(text)
    assert refused.code == 2
    result = on_text(text, "", *offered(refused.err, "--missing -222222222"))
    np.testing.assert_allclose(table_of(result)["estimate"], [np.nan, *DIRECT[1:]])
    assert not warnings_of(result)


@pytest.mark.parametrize("code", ["-666666666", "-999", "-9", "9999", "999.9", "-99.00"])
@pytest.mark.parametrize("column", ["direct", "x"])
def test_a_code_in_a_column_that_is_used_gets_a_warning(on_text, code, column):
    text = "area,direct,se,x,idle\n" + lines("{area},{direct},{se},{y},-999")
    text += f"Holm,{code},1,8,0\n" if column == "direct" else f"Holm,14,1,{code},0\n"
    flags = "-m fay_herriot --x x --drop-incomplete"
    (warning,) = warnings_of(on_text(text, flags))
    assert f"row 8 (area 'Holm'): '{column}' is {code}, which looks like a code" in warning
    table = table_of(on_text(text, flags, *offered(warning, "--missing")))
    twin = table_of(on_text(text[: text.index("Holm")], flags))
    np.testing.assert_allclose(table["estimate"][:6], twin["estimate"])


@pytest.mark.parametrize("values", ["99 85 70 100", "-9 4 -3 2", "999 1200 640 350", "9 1 0 1"])
def test_an_ordinary_value_is_no_code(on_text, values):
    rows = (f"{area},{value},1\n" for area, value in zip(AREAS, values.split(), strict=False))
    assert not warnings_of(on_text("area,direct,se\n" + "".join(rows)))


def with_areas(*labels, header="area"):
    return f"{header},direct,se\n" + "".join(f"{a},{i % 7},1\n" for i, a in enumerate(labels))


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        (with_areas("DE", "DE1", "DE11", "DE12", "DE2", "DE21", "DE22"), "DE11 DE12 DE21 DE22"),
        (with_areas("0", "03", "0301", "11", "1101", "1103", "1106"), "0301 1101 1103 1106"),
        (
            with_areas("0400000US01,a", "0500000US01001,b", "0500000US01003,c", header="id,area"),
            "b c",
        ),
        (with_areas("a,England", "b,District", "c,District", header="area,Area Type"), "b c"),
    ],
)
def test_areas_at_several_levels_get_a_warning_with_a_remedy(on_text, text, kept):
    (warning,) = warnings_of(on_text(text))
    result = on_text(text, "", *offered(warning, "--where"))
    assert table_of(result)["area"].tolist() == kept.split() and not warnings_of(result)


@pytest.mark.parametrize(
    "text",
    [
        with_areas(*range(1, 100)),
        with_areas("N", "NE", "NW", "S", "SE", "SW"),
        with_areas(*range(1, 400, 2)),
        with_areas(*(f"A{i}" for i in range(1, 120))),
        with_areas(1001, 1003, 10011, 10013, 10031),
        with_areas("a,Urban", "b,Rural", "c,Rural", header="area,Area Type"),
        with_areas("a,Total", "b,Total", "c,Total", header="area,category"),
    ],
)
def test_areas_at_one_level_get_none(on_text, text):
    assert not warnings_of(on_text(text))


@pytest.mark.parametrize("rows", ["Total,420,57\n", "North,270,30\nSouth,144,25\nNorway,414,55\n"])
def test_a_total_is_noticed_beside_rounding_or_subtotals(on_text, rows):
    (warning,) = warnings_of(on_text(COUNTS + rows))
    assert "looks like a total" in warning


@pytest.mark.filterwarnings("error")
def test_weights_of_one_and_nine_are_no_codes():
    units = pd.DataFrame({"area": list("ab") * 12, "value": range(24), "weight": [1, 1, 9] * 8})
    expected = [np.average(range(k, 24, 2), weights=units["weight"][k::2]) for k in (0, 1)]
    assert simstudy.estimate(units, "direct")["estimate"].tolist() == pytest.approx(expected)
