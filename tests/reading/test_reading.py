"""Files as people save them: the same numbers, or a message that names the cause."""

import bz2
import csv
import gzip
import io
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from runstables import _reading
from runstables._reading import source
from runstables._reading.table import MAX_COLUMNS, MAX_LINE_LENGTH, Hints

HEADER = "x,observed,expected,sigma"
ROWS = ["1,-0.5,0.5,0.5", "2,2.5,0.5,1.0", "3,2.0,0.5,0.5", "4,-1.5,0.5,2.0", "5,1.5,0.5,1.0"]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
ANSWER = (13.0, 5, {"start": 1, "stop": 3})  # z is -2, 2, 3, -1, 1
NUMBERS = np.loadtxt(ROWS, delimiter=",")
BY_NUMBER = ("--observed", 2, "--expected", 3, "--sigma", 4)


def answer(outcome):
    return tuple(outcome.json[name] for name in ("statistic", "n", "run"))


def saved(function, *arguments, **options):
    buffer = io.BytesIO()
    function(buffer, *arguments, **options)
    return buffer.getvalue()


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets:
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def with_column(name, cells):
    return "".join(f"{a},{b}\n" for a, b in zip([name, *cells], [HEADER, *ROWS], strict=True))


SAME = {
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "padded capitals": CLEAN.upper().replace(",", " , "),
    "other usual names": CLEAN.replace(HEADER, "x,y,model,yerr"),
    "units in the names": CLEAN.replace(HEADER, "x (s),data [mV],fit [mV],error [mV]"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": f"Messung bei 20 °C\n{CLEAN}".encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "title and blank rows": f"Run 7, day 2\n\n{CLEAN}\n,,,\n".replace("\n3,", "\n\n3,"),
    "comments": f"# 1,2,3,4\n{CLEAN}# end\n".replace("\n3,", "\n# paused\n3,"),
    "row of units": CLEAN.replace(HEADER, f"{HEADER}\ns,mV,mV,mV"),
    "dashes for units": CLEAN.replace(HEADER, f"{HEADER}\n-,-,-,-"),
    "settings above": f"gain: 2.5 offset: 0.1\n{CLEAN.replace(',', ' ')}",
    "settings in cells": f"gain:,2.5,offset:,0.1\n{CLEAN}",
    "pandas": pd.DataFrame(NUMBERS, columns=HEADER.split(",")).to_csv(),
    "pandas with tabs": pd.DataFrame(NUMBERS, columns=HEADER.split(",")).to_csv(sep="\t"),
    "pandas printed": pd.DataFrame(NUMBERS, columns=HEADER.split(",")).to_string(),
    "r": '"x" "y" "fit" "error"\n'
    + "".join(f'"{i}" {row}\n' for i, row in enumerate(ROWS, 1)).replace(",", " "),
    "a row counter called #": f"# {HEADER[2:]}\n{CLEAN[len(HEADER) + 1 :]}".replace(",", " "),
    "an unused column of nan": with_column("limit", ["nan"] * 4 + ["1.5"]).replace(",", " "),
    "a late column": "\n".join([f"{HEADER},mean", *ROWS[:2], *(f"{row},7.5" for row in ROWS[2:])]),
    "a late, padded column": "".join(
        "".join(f"{cell:>10}" for cell in [*row.split(",")[:2], late, *row.split(",")[2:]]) + "\n"
        for row, late in zip([HEADER, *ROWS], ["mean", "", "", "1.5", "1.5", "2.5"], strict=True)
    ),
    "labels under the name x": CLEAN.replace("\n5,", "\n>4,"),
    "an infinite x": CLEAN.replace("\n5,", "\ninf,"),
    "bzip2 at level 1": bz2.compress(CLEAN.encode(), 1),
    "line ends in the first cells": with_column('"my\nnote"', ['"a\nb"', "c", "d", "e", "f"]),
    "savetxt": saved(np.savetxt, NUMBERS, header=HEADER.replace(",", " ")),
    "fortran": CLEAN.replace("2.5", "0.25D+01"),
    "unicode minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "full-width digits": CLEAN.replace("2", "\N{FULLWIDTH DIGIT TWO}"),
    "gzip": gzip.compress(CLEAN.encode()),
    "anything in an unused column": with_column("note", ['"a,b"', "", '"c\nd"', "\0", "n/a #1"]),
    "numbered labels": with_column("run", [f"Run {i}" for i in range(5)]).replace(",", "\t"),
    "marks in labels": with_column("run", [f"Run {i} #2" for i in range(5)]),
    "comments after rows": CLEAN.replace("0\n", "0  # checked, twice\n"),
    "tabs and spaces": CLEAN.replace(",", " ").replace(" 0.5 ", "\t0.5\t"),
    "npy records": saved(np.save, np.rec.fromarrays(NUMBERS.T, names=HEADER)),
    "xlsx": workbook(
        ("About", [["Saved on 2020-01-31"]]),
        ("Run", [["Title"], HEADER.split(","), *NUMBERS.tolist()]),
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_answer(cli, write, form):
    assert answer(cli("test", write(SAME[form]), "--json")) == ANSWER


@pytest.mark.parametrize("content", ["\n".join(ROWS), saved(np.save, NUMBERS)])
def test_without_a_header_columns_go_by_number(cli, write, content):
    assert answer(cli("test", write(content), "--json", *BY_NUMBER)) == ANSWER


def test_standard_input(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SAME["gzip"])))
    assert answer(cli("test", "-", "--json")) == ANSWER


HEPDATA = """\
#: name: A made-up table
#: SQRT(S) [GeV],,,13000
M [GEV],M [GEV] LOW,M [GEV] HIGH,Data
1.5,1.0,2.0,3.0
2.5,2.0,3.0,9.0

#: SQRT(S) [GeV],,,13000
M [GEV],M [GEV] LOW,M [GEV] HIGH,Background,error +,error -
1.5,1.0,2.0,4.0,0.5,-0.5
2.5,2.0,3.0,5.0,2.0,-1.0
"""
HEPDATA_FLAGS = ("--json", "--expected", "background", "--sigma", "error +")


@pytest.mark.parametrize("delimiter", ",;")
def test_hepdata_blocks_share_their_bins(cli, write, delimiter):
    outcome = cli("test", write(HEPDATA.replace(",", delimiter)), *HEPDATA_FLAGS)
    assert answer(outcome) == (4.0, 2, {"start": 1, "stop": 2})
    assert outcome.json["x_range"] == [2.5, 2.5]


def test_hepdata_blocks_with_other_bins_are_refused(cli, write):
    outcome = cli("test", write(HEPDATA.replace("2.5,2.0,3.0,5", "3,2.0,4.0,5")), *HEPDATA_FLAGS)
    assert outcome.status == 2 and "other bins" in outcome.err


@pytest.mark.parametrize("row", [0, 3, 4])
@pytest.mark.parametrize("cell", ["", "NaN", "oops", "1.2.3", "#N/A", "<0.1"])
@pytest.mark.parametrize("delimiter", ",\t")
def test_a_bad_cell_is_located_or_counted(cli, write, row, cell, delimiter):
    rows = [line.split(",") for line in ROWS]
    rows[row][1] = cell
    path = write("\n".join([HEADER, *map(",".join, rows)]).replace(",", delimiter))
    refused = cli("test", path)
    assert refused.status == 2
    assert f'data.csv, line {row + 2}, column "observed"' in refused.err
    omitted = cli("test", path, "--json", "--nan-policy", "omit")
    assert answer(omitted) == (
        14.0 if row == 3 else 13.0,
        4,
        {"start": 1, "stop": 5 if row == 3 else 3},
    )
    assert omitted.json["omitted"] == 1 and "omitted 1 row" in omitted.err


def test_stray_quotation_marks_swallow_no_rows(cli, write):
    outcome = cli("test", write(with_column("note", ["a", '"b', 'c"', "d", "e"])))
    assert outcome.status == 2 and "line 3: a quotation mark" in outcome.err


def test_line_numbers_hold_deep_in_a_large_file(cli, write):
    rows = ["1,2.5,2,1"] * 60_000
    rows[100], rows[50_000] = "", "1,2.5,2,0"
    outcome = cli("test", write("\n".join([HEADER, *rows])))
    assert 'line 50002, column "sigma": sigma is 0.0; every sigma must be positive' in outcome.err


@pytest.mark.parametrize(
    ("content", "flag", "settled", "n"),
    [
        ("1,5\n2,5\n3,5\n", "--decimal", ("--decimal", ","), 3),
        ("y;fit;error\n1,234;2;1\n2,345;2;1\n", "--decimal", ("--decimal", ","), 2),
        ("z\nabout 0.4\n1.5\n2.5\n", "--data-lines", ("--header-line", 1, "--data-lines", "3:"), 2),
        (
            CLEAN.replace("x,", "bin,") + "Total,4.0,2.5,5.0\n",
            "--data-lines :6",
            ("--data-lines", ":6"),
            5,
        ),
        (CLEAN.replace(ROWS[0], "at 1: 0.5 0.6 0.7"), "--data-lines", ("--data-lines", "3:"), 4),
        (CLEAN.replace("2.5", "2,5"), "--nan-policy", ("--nan-policy", "omit"), 4),
    ],
)
def test_what_is_unclear_names_the_flag_that_settles_it(cli, write, content, flag, settled, n):
    refused = cli("test", write(content))
    assert refused.status == 2 and flag in refused.err
    assert cli("test", write(content), "--json", *settled).json["n"] == n


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (" \n\n", "is empty"),
        (HEADER, "has no rows of numbers"),
        (np.random.default_rng(0).bytes(5000), "is a binary file"),
        (bytes(5000), "is a binary file"),
        (SAME["gzip"][:-9], "damaged compressed file"),
        (SAME["xlsx"][:-99], "damaged workbook"),
        (saved(np.save, NUMBERS)[:-9], "not a readable .npy"),
        (saved(np.save, np.array([{}])), "not a readable .npy"),
        (saved(np.save, np.zeros((2, 2, 2))), "must be rows by columns"),
        ("1" * (MAX_LINE_LENGTH + 1), "line longer than the limit"),
        ("1\n" * 999 + "1" * (MAX_LINE_LENGTH + 1) + "\n1" * 999, "line longer than the limit"),
        ("1," * MAX_COLUMNS + "1", f"the limit is {MAX_COLUMNS}"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_unusable_files_are_refused(cli, write, content, message):
    outcome = cli("test", write(content))
    assert outcome.status == 2 and message in outcome.err


def test_folders_and_missing_files_are_refused(cli, tmp_path):
    assert "is a folder" in cli("test", tmp_path).err
    assert "No such file" in cli("test", tmp_path / "absent.csv").err


def test_the_size_limit_holds_after_decompression(cli, write, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 10_000)
    assert "larger than the limit" in cli("test", write(gzip.compress(b"1\n" * 6000))).err


def test_a_sheet_is_chosen_by_name(cli, write):
    path = write(workbook(("One", [[1.0]]), ("Two", [[3.0]])), "book.xlsx")
    assert cli("test", path, "--json", "--sheet", "two").json["statistic"] == 9
    assert '"One" of "One", "Two"' in cli("test", path).out


@st.composite
def tables_in_dialects(draw):
    width = draw(st.integers(1, 4))
    cell = st.floats(-1e9, 1e9) | st.floats(-1e-9, 1e-9) | st.integers(-999, 999).map(float)
    values = draw(st.lists(st.lists(cell, min_size=width, max_size=width), min_size=1, max_size=12))
    delimiter = draw(st.sampled_from(",;\t "))
    decimal = "." if delimiter == "," else draw(st.sampled_from(".,"))
    style = draw(st.sampled_from(["{:.17e}", "{:+.17E}", "{:.5f}"]))
    values = [[float(style.format(value)) for value in row] for row in values]
    if len(values) > 3:  # a rising first column that starts again is a second series
        assume(
            not values[0][0] < values[1][0] < values[2][0]
            or [row[0] for row in values].count(values[0][0]) == 1
        )
    minus, exponent = draw(st.sampled_from("-\N{MINUS SIGN}")), draw(st.sampled_from("ED"))
    spelling = str.maketrans({".": decimal, "-": minus, "E": exponent})

    out, end = io.StringIO(), draw(st.sampled_from(["\n", "\r\n", "\r"]))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    writer = csv.writer(out, delimiter=delimiter, lineterminator=end, quoting=quoting)
    out.write(draw(st.sampled_from(["", f"# 3 runs, 2.5 V{end}", f"Résumé of the day{end}{end}"])))
    out.write(draw(st.sampled_from(["", "# "])))
    writer.writerow(HEADER.split(",")[:width])
    if draw(st.booleans()):
        writer.writerow(["[s]", "[mV]", "[mV]", "[mV]"][:width])
    for row in values:
        writer.writerow([style.format(value).translate(spelling) for value in row])
        out.write(draw(st.sampled_from(["", "", "", end, f"# note{end}"])))
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"] + ["cp1252"] * (minus == "-")
    content = out.getvalue().encode(draw(st.sampled_from(encodings)))
    return values, gzip.compress(content) if draw(st.booleans()) else content


@settings(max_examples=400)
@given(tables_in_dialects())
def test_random_tables_in_random_dialects_read_back(tmp_path_factory, case):
    values, content = case
    path = tmp_path_factory.getbasetemp() / "dialect"
    path.write_bytes(content)
    names = HEADER.split(",")
    table = _reading.read(str(path), Hints(usual=frozenset(names)))
    assert table.names == names[: len(values[0])]
    assert np.transpose(table.columns(list(range(len(values[0]))), omit=False)).tolist() == values


@settings(max_examples=200)
@given(st.text('0123456789.,;-e \t\n\n"#y', max_size=40))
def test_any_text_gives_an_answer_or_a_message_that_names_the_file(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "scrawl"
    path.write_text(text)
    try:
        (column,) = _reading.read(str(path), Hints()).columns([0], omit=False)
    except ValueError as error:
        assert str(error).startswith(str(path))
    else:
        assert 1 <= len(column) <= len(text.splitlines())
