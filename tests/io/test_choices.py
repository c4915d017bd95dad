"""The flags that choose rows and columns, and give the errors in other forms."""

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.userdata.estimation import area_sample
from simstudy.userdata.planning import plan
from tests.helpers import ROOT, write_scenario
from tests.io.published import (
    AREAS,
    DIRECT,
    RATES,
    SE,
    assert_same,
    lines,
    offered,
    table_of,
    warnings_of,
)

ESTIMATES = "area,direct,se\n" + lines("{area},{direct},{se}")
COUNTS = "area,n,y\n" + lines("{area},{n},{y}")
LIMITS = "--lower low --upper high --given-level 0.95"
UNITS = "area,value,weight\na,1,2\na,3,2\nb,4,1\nb,8,3\n"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--moe se", "--given-level 0.9"),
        ("--moe se --given-level 90", "between 0 and 1"),
        ("--given-level 0.9", "is the level of --moe"),
        ("--lower se --given-level 0.9", "go together"),
        ("--se se --variance se", "more than one form"),
        ("--direct se --se se", "two roles"),
        ("--direct se", "no column for --se"),
        ("--x direct", "two roles"),
        ("--ignore se", "'se' is ignored"),
        ("--ignore weight", "no column 'weight'"),
        ("--se @4", "Positions run from @1 to @3"),
        ("--area area --area county", "no column 'county'"),
        ("--where area", "Write COLUMN=PATTERN"),
        ("--where 'direct>=3'", "Write COLUMN=PATTERN"),
        ("--where year=2030", "no column 'year'"),
        ("--where area=askvik", "leaves no row of data.csv, whose 'area' is 'Askvik'"),
    ],
)
def test_flags_that_cannot_hold_are_refused(on_text, flags, cause):
    result = on_text(ESTIMATES, flags)
    assert result.code == 2 and cause in result.err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--where area!=Oslo", "no row matches --where 'area!=Oslo'"),
        ("--missing secret", "No cell of data.csv matches --missing secret"),
        ("--sheet 2", "--sheet means nothing"),
        ("--variance se", "used as a variance, but looks like a standard error"),
    ],
)
def test_a_flag_that_does_nothing_or_looks_wrong_gets_a_warning(on_text, flags, words):
    (warning,) = warnings_of(on_text(ESTIMATES, flags))
    assert words in warning


@pytest.mark.parametrize("name", ["B19013_001M", "S1701_C03_001M", "DP03_0128PM", "RSE", "varDir"])
def test_a_column_that_looks_like_no_standard_error_gets_a_warning(on_text, name):
    assert (
        "looks like a" in warnings_of(on_text(ESTIMATES.replace("se", name, 1), f"--se {name}"))[0]
    )


@pytest.mark.parametrize("name", ["SD", "se.var1", "StdErr", "se_low_income", "low_income_sd"])
def test_one_that_may_be_a_standard_error_gets_none(on_text, name):
    assert not warnings_of(on_text(ESTIMATES.replace("se", name, 1), f"--se {name}"))


def test_a_margin_may_have_its_sign(on_text):
    text = "area,direct,m\n" + lines("{area},{direct},±{se}")
    table = table_of(on_text(text, "--moe m --given-level 0.95"))
    np.testing.assert_allclose(table["se"] * 1.959964, SE, rtol=1e-6)
    assert "looks like a margin of error" in on_text(text, "--se m").err


@pytest.mark.parametrize(
    ("row", "code", "words"),
    [
        ("b,2.0,0.4,6.1", 0, "row 3 (area 'b'): the limits are far from symmetric"),
        ("b,2.0,3.1,0.9", 2, "'low' is above 'high'"),
        ("b,0.2,10.1,30.5", 2, "'direct' is not between"),
        ("b,2.0,,3.1", 2, "'low' or 'high' is missing"),
    ],
)
def test_limits_are_checked(on_text, row, code, words):
    result = on_text(f"area,direct,low,high\na,0.3,0.2,0.5\n{row}\n", LIMITS)
    assert result.code == code and words in result.err and "row 2" not in result.err


def test_only_stars_and_question_marks_are_wild(on_text):
    text = "area,n,y,age\na,5,1,[0-9]\nb,5,1,5\nc,5,1,\nd,5,1,a=b\n"
    for where, area in ("age=[0-9]", "a"), ("age=?", "b"), ("age=", "c"), ("age=a=*", "d"):
        assert table_of(on_text(text, "", "--where", where))["area"].tolist() == [area]


def test_where_takes_a_whole_number_with_a_point_and_warns_of_a_near_miss(on_text):
    text = "area,n,y,year,sex\na,5,1,2031.0,men\nb,5,1,2031,Men\nc,5,1,2031.5,men\n"
    result = on_text(text, "--where year=2031 --where sex=men")
    assert table_of(result)["area"].tolist() == ["a"]
    assert "row 3 (area 'b'): 'Men' is taken to differ" in warnings_of(result)[0]


def test_where_applies_to_a_frame_that_has_the_column(on_text):
    text = "area,n,y,year\n" + lines("{area},{n},{y},2031") + lines("{area},9,1,2030")
    frame = "area,size,year\n" + lines("{area},{n},2031") + lines("{area},1000,2030")
    flags = "--frame frame.csv --where year=2031"
    table = table_of(on_text(text, flags, frame=frame))
    np.testing.assert_allclose(table[["estimate", "se"]].T, [RATES, [0] * 6])
    old = on_text(text, flags, frame="area,size,year\n" + lines("{area},1000,2020"))
    assert old.code == 0 and "It is not applied to that table" in old.err


def test_a_table_that_is_long_in_two_ways_gets_both_conditions(on_text):
    parts = (
        lines(f"{{area}},{{n}},{{y}},{y},{s}") for y in (2030, 2031) for s in ("All persons", "Men")
    )
    text = "area,n,y,year,sex\n" + "".join(parts)
    remedy = offered(on_text(text).err, "--where year")
    assert remedy == ["--where", "year=2030", "--where", "sex=All persons"]
    assert table_of(on_text(text, "", *remedy))["area"].tolist() == AREAS


@pytest.mark.parametrize("frame", ["county,state,size\n{0},9,{1}", "area,size\n9 {0},{1}"])
def test_a_frame_has_a_keys_parts_or_its_whole(on_text, frame):
    header, row = frame.split("\n")
    frame = f"{header}\n" + lines(row.format("{i}", "{n}"))
    text = "state,county,n,y\n" + lines("9,{i},{n},{y}")
    table = table_of(on_text(text, "--area state --area county --frame frame.csv", frame=frame))
    assert table["area"][0] == "9 1" and not table["se"].any()


def test_parts_that_run_together_are_refused(on_text):
    result = on_text("a,b,value\nx y,z,1\nx,y z,2\n", "--area a --area b")
    assert result.code == 2 and "join to the label of another area" in result.err


def test_a_position_counts_empty_columns_and_is_that_in_the_data(on_text):
    text, frame = (
        ",place,,asked,y\n" + lines(",{area},,{n},{y}"),
        "size,place\n" + lines("{n},{area}"),
    )
    table = table_of(on_text(text, "--area @2 --n @4 --frame frame.csv", frame=frame))
    np.testing.assert_allclose(table[["estimate", "se"]].T, [RATES, [0] * 6])


def test_rows_are_numbered_before_any_is_left_out(on_text):
    table = table_of(on_text(COUNTS.replace("area", "a"), "--area @0 --where a!=Askvik"))
    assert table["area"].tolist() == [*"23456"]


@pytest.mark.parametrize("size", ["N", "n"])
def test_a_frames_sizes_may_be_called_what_the_datas_samples_are(on_text, size):
    frame = f"area,{size}\n" + lines("{area},{n}")
    table = table_of(on_text(COUNTS, f"--frame frame.csv --size {size}", frame=frame))
    np.testing.assert_allclose(table[["estimate", "se"]].T, [RATES, [0] * 6])


@pytest.mark.parametrize(
    ("name", "cells"), [("n", "many"), ("n", ""), ("n", "0"), ("size", "-1"), ("n,size", "50,2.4")]
)
def test_an_optional_column_that_cannot_be_read_is_set_aside(on_text, name, cells):
    sound = ",".join(["60"] * len(name.split(",")))
    text = f"area,direct,se,{name}\n" + lines(f"{{area}},{{direct}},{{se}},{sound}")
    result = on_text(text.replace(f"1.4,{sound}", f"1.4,{cells}"))
    (warning,) = warnings_of(result)
    assert "is set aside" in warning and "row 2 (area 'Askvik')" in warning
    np.testing.assert_allclose(table_of(result)[["estimate", "se"]].T, [DIRECT, SE])


@pytest.mark.parametrize(
    ("text", "method", "cause"),
    [
        ("area,direct,se,n\n" + lines("{area},{direct},{se},many"), "ceb", "'n' is 'many'"),
        ("area,n,y,Size\n" + lines("{area},{n},{y},big"), "direct", "'size' is 'big'"),
        ("area,n,y,Size\n" + lines("{area},{n},{y},2.5"), "direct", "larger than its population"),
        (UNITS.replace("weight", "size"), "direct", "Give it one value for the whole area"),
        (UNITS.replace(",3\n", ",heavy\n"), "direct", "'weight' is 'heavy'"),
    ],
)
def test_one_that_the_method_would_use_is_refused_with_the_flag(on_text, text, method, cause):
    refused = on_text(text, f"-m {method}")
    assert refused.code == 2 and cause in refused.err
    assert on_text(text, "", *offered(refused.err, "--ignore")).code == 0


def test_weights_that_no_method_takes_need_not_be_readable(on_text, tmp_path):
    plugin = "@simstudy.estimator(weights=False)\ndef plain(sample):\n    return sample.direct"
    write_scenario(tmp_path, plugin)
    result = on_text(UNITS.replace(",3\n", ",heavy\n"), "-m plain --plugin plugin.py")
    assert table_of(result)["estimate"].tolist() == [2, 6] and "is set aside" in result.err


def test_a_frame_names_its_areas_where_the_data_have_row_names(on_text):
    text, frame = ",n,y\n" + lines("{area},{n},{y}"), ",area,size\n" + lines("{i},{area},{n}")
    table = table_of(on_text(text, "--frame frame.csv", frame=frame))
    assert table["area"].tolist() == AREAS and not table["se"].any()


def test_an_effective_sample_size_is_kept_as_it_is():
    table = pd.DataFrame({"area": [*"abc"], "direct": [1, 2, None], "se": [1, 1, None]})
    assert area_sample(table.assign(n=[38.5, 2, None]))[0].n.tolist() == [[38.5, 2, 0]]
    assert area_sample(table.assign(n=[38.0, 2, None]))[0].n.dtype == np.int64


def test_units_without_weight_can_be_left_out(on_text):
    text = UNITS + "b,100,0.00\n"
    result = on_text(text, "", *offered(on_text(text).err, "--where"))
    assert table_of(result)["estimate"].tolist() == [2, 7]


def test_an_area_that_loses_all_its_units_is_named(on_text):
    result = on_text(UNITS + "c,,1\na,5,\n", "--drop-incomplete")
    assert table_of(result)["estimate"].tolist() == [2, 7]
    assert "no complete row for 'c'" in warnings_of(result)[0]


def test_an_estimate_without_its_error_becomes_unsampled(on_text):
    result = on_text(ESTIMATES.replace(",1.4", ","), "-m fay_herriot --drop-incomplete")
    assert "left out 1 row without 'se'" in result.err
    assert_same(result, on_text(ESTIMATES.replace("12.3,1.4", ","), "-m fay_herriot"))


def test_a_users_mark_is_missing_in_a_factor_but_not_in_the_areas(on_text):
    text = "area,direct,se,zone\n" + lines("{i},{direct},{se},a").replace(",a", ",b", 2)
    flags = "-m fay_herriot --x zone --drop-incomplete"
    assert_same(on_text(text + "7,5,1,3\n", f"{flags} --missing 3"), on_text(text, flags))


def test_validate_takes_the_flags_too(cli, tmp_path):
    rates = pd.read_csv(ROOT / "examples" / "data" / "rates.csv")
    long = pd.concat([rates.assign(year=2031), rates.assign(year=2030, y=0)])
    long.loc[len(long)] = {"year": 2031, "n": 5, "y": 1}
    long.rename(columns={"size": "N", "n": "asked"}).to_csv(tmp_path / "long.csv", index=False)
    flags = "--where", "year=2031", "--size", "N", "--n", "asked", "--drop-incomplete"
    result = cli("validate", tmp_path / "long.csv", *flags, "--repeats", 3)
    assert result.out == cli("validate", ROOT / "examples/data/rates.csv", "--repeats", 3).out != ""
    assert result.err.count("counts by category, 120 rows in 40 areas") == 1


def test_plan_does_not_ignore_what_it_cannot_do():
    with pytest.raises(simstudy.InputError, match="no keyword 'drop_incomplete'"):
        plan(pd.DataFrame({"area": ["a"], "n": [5]}), assume="x", drop_incomplete=True)
