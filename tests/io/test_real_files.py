"""Each file in the shape of a real one gives what its clean twin gives, or is refused."""

import logging
import shlex

import pandas as pd
import pytest

import simstudy
from tests.io.published import FILES, assert_same, offered, table_of, warnings_of

FH, BB = "fay_herriot", "beta_binomial"
ACS = "--area NAME --direct B99999_001E --moe B99999_001M --given-level 0.9"
LIMITS = "--lower 'Lower CI 95.0 limit' --upper 'Upper CI 95.0 limit' --given-level 0.95"
# file: its method and flags, and words of each warning that it gets
CASES = {
    "capital_n_counts.csv": (BB, "--size N --n sampled"),
    "value_column.csv": (
        FH,
        f"--area 'Area Name' --direct Value {LIMITS} --where 'Time period=2032'",
    ),
    "body_weight.csv": ("direct", "--area county --value bmi --ignore WEIGHT"),
    "aligned_blank.txt": (FH, "", "row 3 (area 'Birkeby') has no estimate"),
    "moe.csv": (FH, "--area NAME --direct estimate --moe moe --given-level 0.9"),
    "variance.csv": (FH, "--area district --direct share --variance var"),
    "nested_totals.csv": (BB, "--where 'area=?????'"),
    "rule_then_notes.csv": (BB, "", "taken as notes, and left out: 3 rows"),
    "wonder_footer.txt": (BB, "--area Region --y Deaths --n Population --drop Total", "6 rows"),
    "source_line.csv": (FH, "--area Region", "from row 9"),
    "acs_two_headers.csv": (FH, f"{ACS} --missing 250,000+", "('-')", "('**', '***')"),
    "missing_words.csv": (FH, "", "as missing, in 10 rows", "as missing, in 10 rows"),
    "suppressed_y.csv": (BB, "--drop-incomplete", "suppressed are usually the small ones"),
    "units_nonresponse.csv": ("direct", "--drop-incomplete"),
    "limits_repeated.csv": (
        FH,
        "--area County --direct Rate --lower @3 --upper @4 --given-level 0.95",
    ),
    "long.csv": (FH, "--area NAME --where variable=share"),
    "two_part_key.csv": (BB, "--area statecode --area countycode"),
    "r_row_names.csv": (FH, ""),
    "r_write_table.txt": (FH, "--area district --direct share"),
    "no_labels.csv": (BB, "--area @0 --n K"),
    "units_stata.dta": ("direct", ""),
    "effective_n.csv": (FH, ""),
    "size_class.csv": (FH, "", "'Size' is set aside"),
}


@pytest.fixture
def run(cli):
    def call(file, method, flags="", *more):
        return cli("estimate", FILES / file, "-m", method, *shlex.split(flags), *more)

    return call


@pytest.fixture
def clean(run, cli, tmp_path):
    def call(file, method):
        twin = f"{file.partition('.')[0]}.expected.csv"
        if file != "capital_n_counts.csv":
            return run(twin, method)
        sizes = [5200, 800, 40000, 2100, 900, 12000]
        pd.read_csv(FILES / twin).assign(size=sizes).to_csv(tmp_path / twin, index=False)
        return cli("estimate", tmp_path / twin, "-m", method)

    return call


@pytest.mark.parametrize("file", CASES)
def test_a_file_gives_what_its_clean_twin_gives(run, clean, file):
    method, flags, *words = CASES[file]
    result = run(file, method, flags)
    assert_same(result, clean(file, method))
    for expected, warning in zip(words, warnings_of(result), strict=True):
        assert expected in warning


@pytest.mark.parametrize("file", sorted(path.name for path in FILES.glob("*.expected.csv")))
def test_a_clean_file_gets_no_warning(run, file):
    result = run(file, "direct")
    assert result.code == 0 and not warnings_of(result)


@pytest.mark.parametrize(
    ("file", "method", "flags", "cause"),
    [
        ("capital_n_counts.csv", BB, "--size N", "one column cannot have two roles"),
        ("capital_n_counts.csv", BB, "--size N --n N", "one column cannot have two roles"),
        ("capital_n_direct.csv", "ceb", "--size N", "It needs `n`"),
        ("capital_n_size.csv", BB, "--size N", "no column for --size: 'n' is that for --n"),
        ("percent_estimate.csv", FH, "", "'direct' has % signs"),
        ("percent_se.csv", FH, "", "'se' has % signs"),
        ("acs_two_headers.csv", FH, ACS, "row 6 (area 'Dalmoor'): 'B99999_001E' is '250,000+'"),
        ("limits_repeated.csv", FH, "--area County --direct Rate --se Lower", "--se @3 or --se @6"),
        ("size_class.csv", FH, "--size Size", "'Size' is 'large', which is not a number"),
        ("r_missing_area.csv", FH, "", "row 27: 'area' is blank"),
    ],
)
def test_a_file_that_is_in_doubt_is_refused(run, file, method, flags, cause):
    result = run(file, method, flags)
    assert result.code == 2 and cause in result.err


@pytest.mark.parametrize(
    ("file", "flags", "start", "code", "replaced"),
    [
        ("value_column.csv", "--area 'Area Name'", "--direct", 0, ""),
        ("body_weight.csv", "--area county --value bmi", "--ignore", 0, ""),
        ("moe.csv", "--area NAME --direct estimate", "--moe", 0, "--se moe"),
        ("moe.csv", "--area NAME --direct estimate", "--moe", 2, ""),
        ("moe.csv", "--direct estimate --moe moe --given-level 0.9", "--area", 2, ""),
        ("variance.csv", "--area district --direct share", "--variance", 0, "--se var"),
        ("nested_totals.csv", "", "--where", 0, ""),
        ("wonder_footer.txt", "--area Region --y Deaths --n Population", "--drop", 2, ""),
        ("acs_two_headers.csv", ACS, "--missing", 2, ""),
        ("suppressed_y.csv", "", "--drop-incomplete", 2, ""),
        ("units_nonresponse.csv", "", "--drop-incomplete", 2, ""),
        ("long.csv", "--area NAME", "--where", 2, ""),
        ("two_part_key.csv", "", "--area statecode", 2, "--area countycode"),
        ("no_labels.csv", "--n K", "--area", 2, ""),
    ],
)
def test_the_remedy_works_when_it_is_pasted(run, clean, file, flags, start, code, replaced):
    method = CASES[file][0]
    first = run(file, method, f"{flags} {replaced}")
    assert first.code == code
    assert code or warnings_of(first) or "'WEIGHT' is used as the design weight" in first.err
    remedy = offered(first.err, start)
    if file == "value_column.csv":
        assert "looks like a table of estimates" in first.err
        remedy[-1] = remedy[-1].replace("2030", "2032")
    assert_same(run(file, method, flags, *remedy), clean(file, method))


def test_row_names_can_be_named_by_position(run, clean):
    assert_same(run("r_row_names.csv", FH, "--area @1"), clean("r_row_names.csv", FH))


def test_a_lone_capital_n_is_a_sample_size_only_with_a_warning(run):
    (warning,) = warnings_of(run("capital_n_counts.csv", "direct"))
    assert "'N' is used as the sample size" in warning
    assert not warnings_of(run("capital_n_counts.csv", "direct", "--n N"))


def test_rs_bare_na_among_quoted_labels_is_a_blank_area():
    table = simstudy.estimate(FILES / "r_missing_area.csv", FH, drop_incomplete=True)
    assert table["area"].tolist() == ["Nord", "Sud", "Est", "Ouest", "Centre"]
    assert table.attrs[FH]["between_variance"] == pytest.approx(4.996, abs=5e-4)  # metafor's


@pytest.mark.parametrize(
    "text",
    [
        '"area","n","y"\n"NO",5,1\n"NA",4,2\n',
        "area,n,y\nNO,5,1\nNA,4,2\n",
        'area,n,y\n"Korea, Rep.",5,1\nNA,4,2\n',
    ],
)
def test_any_other_na_is_a_label(on_text, text):
    assert table_of(on_text(text))["area"].iloc[1] == "NA"


def test_what_was_read_is_said(run):
    err = run("acs_two_headers.csv", FH, CASES["acs_two_headers.csv"][1]).err
    assert "row 2: it has labels and no numbers" in err
    assert "direct estimates, 6 rows in 6 areas" in err
    assert "area = 'NAME', direct = 'B99999_001E', moe = 'B99999_001M'" in err
    err = run("units_nonresponse.csv", "direct", "--drop-incomplete").err
    assert "left out 1 row without 'area'" in err and "left out 1 row without 'value'" in err
    assert "units, 9 rows in 3 areas" in err and "weight = 'weight'" in err
    err = run("long.csv", FH, CASES["long.csv"][1]).err
    assert "left out 6 rows by --where variable=share" in err


SHARE = {"area": "NAME", "where": {"variable": "share"}}
KEYWORDS = [
    ("long.csv", SHARE),
    ("long.csv", {"area": "@1", "where": "variable!=rent"}),
    ("long.csv", {"area": ["NAME"], "where": ["variable=s*", "@2=?????"]}),
    ("variance.csv", {"direct": "share", "variance": "var"}),
    ("moe.csv", {"area": "NAME", "direct": "@3", "moe": "moe", "given_level": 0.9}),
    ("limits_repeated.csv", {"area": "@1", "direct": "@2", "lower": "@3", "upper": "@4"}),
    ("acs_two_headers.csv", {"area": "NAME", "direct": "@3", "moe": "@4", "given_level": 0.9}),
    ("suppressed_y.csv", {"drop_incomplete": True}),
    ("no_labels.csv", {"area": "@0", "n": "K"}),
    ("source_line.csv", {"area": "Region", "where": {"Year": 2031}}),
    ("rule_then_notes.csv", {}),
    ("r_row_names.csv", {}),
    ("size_class.csv", {"ignore": "Size"}),
]


@pytest.mark.filterwarnings("ignore::simstudy.core.errors.SimstudyWarning")
@pytest.mark.parametrize(("file", "keywords"), KEYWORDS)
def test_the_flags_are_keywords_for_paths_and_data_frames(file, keywords):
    expected = simstudy.estimate(FILES / file.replace(".csv", ".expected.csv"), FH)
    form = {"rule_then_notes.csv": {"sep": ";"}, "source_line.csv": {"skiprows": 1}}
    keywords = keywords | {"given_level": 0.95} if "lower" in keywords else keywords
    keywords = keywords | {"missing": "250,000+"} if file.startswith("acs") else keywords
    for source in FILES / file, pd.read_csv(FILES / file, **form.get(file, {})):
        table = simstudy.estimate(source, FH, **keywords)
        pd.testing.assert_frame_equal(table, expected, rtol=1e-7)


@pytest.mark.parametrize(
    "file", ["acs_two_headers.csv", "limits_repeated.csv", "two_part_key.csv", "size_class.csv"]
)
def test_advise_reads_a_file_as_estimate_does_and_says_so_once(cli, clean, tmp_path, file):
    out = ["-o", tmp_path / "advice.html", "--estimates", tmp_path / "all.csv"]
    flags = [*shlex.split(CASES[file][1]), "--replicates", 10, "--jobs", 1]
    result = cli("advise", FILES / file, *out, *flags)
    assert result.code == 0 and result.err.count("Columns:") == 1
    assert len(set(result.err.splitlines())) == len(result.err.splitlines())
    own = pd.read_csv(tmp_path / "all.csv").query("method == 'direct'")
    expected = table_of(clean(file, "direct"))
    pd.testing.assert_series_equal(own["se"], expected["se"], check_index=False)


def test_a_second_call_says_again_what_was_read(caplog):
    with caplog.at_level(logging.INFO, "simstudy"):
        for _ in range(2):
            simstudy.estimate(FILES / "long.csv", ["direct", FH], **SHARE)
    assert caplog.text.count("Columns:") == 2
