"""Text files. Each case runs through the plain reader and through DuckDB, which must agree."""

import gzip
import io
import random
import subprocess
import sys

import pytest

import claimcounts as cc
from claimcounts._base import threads as _threads
from claimcounts._sources import duck, text

TABLE = cc.Counts([7840, 1317, 239, 42])
CLEAN = "claims,policies\n0,7840\n1,1317\n2,239\n3,42\n"
POLICIES = cc.Counts.from_observations([0, 1, 0, 2], [0.5, 1, 0.25, 1.25])
ROWS = "id,ClaimNb,Exposure\nP1,0,0.5\nP2,1,1\nP3,0,0.25\nP4,2,1.25\n"


@pytest.fixture
def read(tmp_path, monkeypatch):
    def both_ways(content, **options):
        path = tmp_path / ("it's [a] file.csv" if sys.platform == "win32" else "it's [a] file*.csv")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        outcomes = []
        for threshold in (10**9, 0):
            monkeypatch.setattr(text, "ENGINE_BYTES", threshold)
            try:
                result = cc.read(path, **options)
                outcomes.append((result, result.notes))
            except cc.InputError as error:
                outcomes.append(str(error))
        assert outcomes[0] == outcomes[1]  # a retreat from DuckDB would show in the notes
        if isinstance(outcomes[0], str):
            raise cc.InputError(outcomes[0])
        return result

    return both_ways


TABLES = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.replace("claims,policies", "Schäden,Verträge").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "CR": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "long names": CLEAN.replace("claims,policies", "NUMBER OF CLAIMS , No. of Drivers"),
    "short names": CLEAN.replace("claims,policies", "k,n"),
    "unknown names": CLEAN.replace("claims,policies", "vahingot,kpl"),
    "name on two lines": CLEAN.replace("claims", '"Number of\nclaims"'),
    "title": "Claims\nPolicies,9438\nExported, 2024\n\n" + CLEAN,
    "title, no header": "Belgium, motor\n\n0;7840\n1;1317\n2;239\n3;42\n",
    "units": CLEAN.replace("policies\n", "policies\n(count),(count)\n"),
    "no header": "0,7840\n1,1317\n2,239\n3,42",
    "no header, swapped": "7840\t0\n1317\t1\n239\t2\n42\t3\n",
    "unsorted, swapped": "Frequency,Claims\n42,3\n7840,0\n239,2\n1317,1\n",
    "empty rows": CLEAN.replace("1,1317", "\n   \n,\n1,1317") + ",\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": "claims,policies\n0,7840,\n1,1317,\n2,239,\n3,42,\n",
    "total": CLEAN + "Total,9438\n",
    "total first": CLEAN.replace("policies\n", "policies\nTOTAL:,9438\n"),
    "total without a label": CLEAN + ",9438\n",
    "footnote": CLEAN + "\nSource: Thyrion\n",
    "thousands commas": 'claims,policies\n0,"7,840"\n1,"1,317"\n2,239\n3,42\n',
    "thousands spaces": "claims;policies\n0;7\u00a0840\n1;1 317\n2;239\n3;42\n",
    "thousands points, settled": "claims;policies\n0;7.840,0\n1;1.317\n2;239\n3;42\n",
    "reals": "claims,policies\n0.0,7.84e3\n1.0,1317.0\n2.0,239\n３,42\n",
    "aligned": "number of claims   policies\n----  ----\n  0   7,840\n  1   1,317\n 2 239\n 3 42\n",
    "names of several words": "Number of claims No. of policies\n0 7840\n1 1317\n2 239\n3 42\n",
    "savetxt": "# Thyrion 1960\n# claims policies\n0 7.84e+03\n1 1317\n2 239\n3 42\n",
    "title with numbers": "Table 1 Belgium 1958\n0 7840\n1 1317\n2 239\n3 42\n",
    "Markdown": "| claims | policies |\n|--|--:|\n| 0 | 7840 |\n| 1 | 1317 |\n|2|239|\n|3|42|\n",
    "row names": '"","claims","Freq"\n"1",0,7840\n"2",1,1317\n"3",2,239\n"4",3,42\n',
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_however_saved(read, name):
    assert read(TABLES[name]) == TABLE


POLICY_FILES = {
    "clean": ROWS,
    "decimal commas": ROWS.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'claims,exposure\n0,"0,5"\n1,1\n0,"0,25"\n2,"1,250"\n',
    "spaces": ROWS.replace(",", " "),
    "spaces and decimal commas": ROWS.replace(",", " ").replace(".", ","),
    "space after comma": ROWS.replace(",", ", ").replace("P2", '"Smith, J"'),
    "line break in a cell": ROWS.replace("P2", '"P\n2"'),
    "total": ROWS + "Grand total,3,3.0\n",
    "total without a label": ROWS + ",3,3\n",
    "subtotals": ROWS.replace("P3", "North total,1,1.5\nP3") + "South total,2,1.5\nTotal,3,3\n",
    "'Total' as a kind of cover": ROWS.replace("P1", "Total").replace("P4", "Total"),
    "policy numbers": ROWS.replace("P", "").replace("id", "PolicyNb"),
    "stray quotes": ROWS.replace("id", 'wheel 17"').replace("P2", 'P2"'),
    "code fence": "```csv\n" + ROWS + "```\n",
    "zero exposure": ROWS + "P5,0,0\n",
}


@pytest.mark.parametrize("name", POLICY_FILES)
def test_policies_however_saved(read, name):
    assert read(POLICY_FILES[name]) == POLICIES


@pytest.mark.parametrize("label", ["3+", ">=3", "≥ 3", "3 or more", ">2", "More than 2"])
def test_open_class(read, label):
    assert read(CLEAN.replace("3,", label + ",")) == cc.Counts(TABLE.table, open_last=True)


def test_open_class_between_spaces(read):
    assert read("0 60\n1 20\n2 or more 8\n") == cc.Counts([60, 20, 8], open_last=True)


def test_missing_classes_are_empty(read):
    assert read("claims,policies\n0,90\n3,1\n").table.tolist() == [90, 0, 0, 1]


AMBIGUOUS = [
    ("claims;policies\n0;7.840\n1;1.317\n2;239\n3;42\n", "row 2.*7.84 or 7840.*--decimal ,",
     {"decimal": ","}, TABLE),
    ("claims;exposure\n0;1,250\n1;2\n", "--decimal", {"decimal": ","},
     cc.Counts.from_observations([0, 1], [1.25, 2])),
    ("7840\n1317\n239\n42\n", "--layout table", {"layout": "table"}, TABLE),
    ("claims\n7,840\n1,317\n239\n42\n", "--layout table", {"layout": "table"}, TABLE),
    ("7840\n1317\n239\n42\n9438\n", "--layout table", {"layout": "table"}, TABLE),
    ("claims\n0\n1\n2\n", "--layout policies", {"layout": "policies"}, cc.Counts([1, 1, 1])),
    ("claims,exposure,drivers\n0,0.5,2\n1,1,1\n0,0.25,1\n2,1.25,3\n", "--policies none",
     {"policies": "none"}, POLICIES),
    ("0\n1\n0\n", "--layout policies", {"layout": "policies"}, cc.Counts([2, 1])),
    ("claims,policies\n1,9\n2,3\n", "--zeros truncated.*--zeros observed", {"zeros": "truncated"},
     cc.Counts([0, 9, 3])),
    (CLEAN.replace("policies", "kpl"), "--policies", {"policies": "KPL"}, TABLE),
    (CLEAN.replace("policies", "kpl"), "--layout", {"layout": "table"}, TABLE),
    ("0,0.5\n1,1\n0,0.25\n2,1.25\n", "--claims", {"claims": 1, "exposure": "2"}, POLICIES),
    ("0,0\n1,2\n2,0\n3,1\n", "--claims", {"claims": 2}, cc.Counts([2, 1, 1])),
    ("claims,drivers\n0,2\n0,1\n1,4\n", "--policies none", {"policies": "none"}, cc.Counts([2, 1])),
    ("claims,ClaimNb\n0,1\n0,1\n", "'claims'.*'ClaimNb'.*--claims", {"claims": "claims"},
     cc.Counts([2])),
    ("claims,policies,exposure\n0,90,71.5\n1,9,8.1\n", "--exposure none", {"exposure": "none"},
     cc.Counts([90, 9])),
    (ROWS + "P5,1,0\nP6,2,0\n", r"row 6.*2 rows.*--drop-zero-exposure",
     {"drop_zero_exposure": True}, POLICIES),
]  # fmt: skip


@pytest.mark.parametrize(("content", "message", "options", "expected"), AMBIGUOUS)
def test_the_message_names_the_flag_that_settles_it(read, content, message, options, expected):
    with pytest.raises(cc.InputError, match=message):
        read(content)
    assert read(content, **options) == expected


BAD = [
    (ROWS.replace("P2,1", "P2,1.5"), "row 3, column 'ClaimNb': '1.5' is not a count"),
    (ROWS.replace("P2,1", "P2,-1"), "row 3, column 'ClaimNb': '-1' is not a count"),
    (ROWS.replace("P2,1", "P2,1²"), "row 3, column 'ClaimNb': '1²' is not a number"),
    (ROWS.replace("P2,1", "P2,1e9"), "row 3, column 'ClaimNb': '1e9' is above the limit"),
    (ROWS.replace("P2,1,1", "P2,,"), "row 3, column 'ClaimNb': the value is missing"),
    (ROWS.replace("P2,1,1", "P2,1"), "row 3, column 'Exposure': the value is missing"),
    (ROWS.replace("0.25", "NaN").replace("P4,2", "P4,x"), "row 4, column 'Exposure': 'NaN'"),
    (ROWS.replace("0.25", "-0.25"), "row 4, column 'Exposure': '-0.25' is not an exposure"),
    (ROWS.replace("0.25", "1e999"), "row 4, column 'Exposure': '1e999' is not an exposure"),
    (ROWS.replace("0.25", '"0,25"'), "row 4, column 'Exposure'.*decimal mark"),
    (ROWS.replace("0.25", "0,25"), "row 4 has 4 cells"),
    (ROWS.replace("P2", '"P2'), "row 3 cannot be split"),
    ("Title\n\n" + ROWS.replace("P2,1", "\nP2,x"), "row 6, column 'ClaimNb': 'x'"),
    (ROWS + "Total,4,3\n", "row 6, column 'ClaimNb': the total is 4, but .* 3"),
    (CLEAN + "Total,9461\n", "row 6, column 'policies': the total is 9,461, but .* 9,438"),
    (CLEAN.replace("239", "n/a") + "Total,9438\n", "row 4, column 'policies': 'n/a'"),
    (CLEAN + ",5\n", "row 6, column 'claims': the value is missing"),
    (CLEAN.replace("2,", "2+,"), "row 5, column 'claims': the class '3' lies within an open"),
    ("x,7840\n1,1317\n2,239\n3,42\n", "row 1"),
    ("7840,1317,239,42\n", "Transpose"),
    ("policies\n" + "1\n" * 300, "--layout"),
    ("claims,0,1,2\npolicies,90,9,1\n", "Transpose"),
    ("claims,policies\n0,0\n", "no policies"),
    ("claims,policies\n", "no rows"),
    ("", "empty"),
    (random.Random(1).randbytes(3000), "not text"),
    (b"PK\x03\x04 junk", "damaged"),
    (b"PAR1\0\0 junk", "Parquet"),
    (gzip.compress(CLEAN.encode())[:25], "ended"),
]


@pytest.mark.parametrize(("content", "message"), BAD, ids=range(len(BAD)))
def test_bad_content_is_placed(read, content, message):
    with pytest.raises(cc.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"claims": "nope"}, "no column 'nope'.*'id', 'ClaimNb'"),
        ({"claims": 0}, "no column"),
        ({"claims": ["id"]}, "one column"),
        ({"claims": 2, "exposure": 2}, "both"),
        ({"encoding": "hex"}, "unknown encoding"),
        ({"encoding": "utf-16"}, "not valid utf-16"),
        ({"decimal": ";"}, "decimal mark"),
        ({"sheet": 1}, "for workbooks"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(cc.InputError, match=message):
        read(ROWS, **options)


def test_bad_paths(tmp_path):
    for path, message in [(tmp_path, "directory"), (tmp_path / "x", "No such"), (3, "path")]:
        with pytest.raises(cc.InputError, match=message):
            cc.read(path)


def test_damaged_files_raise_only_input_errors(tmp_path):
    generator = random.Random(5)
    path, outcomes = tmp_path / "damaged.csv", set()
    samples = [s for s in (*TABLES.values(), *POLICY_FILES.values()) if isinstance(s, str)]
    for _ in range(400):
        content = bytearray(generator.choice(samples).encode())
        for _ in range(generator.randint(1, 4)):
            at = generator.randrange(len(content))
            content[at : at + generator.randint(0, 3)] = generator.choices(b'\n,;" .0e+\0\xff')
        path.write_bytes(content)
        try:
            outcomes.add(type(cc.read(path)))
        except cc.InputError as error:
            outcomes.add(type(error))
    assert outcomes == {cc.Counts, cc.InputError}


def test_notes_tell_what_was_used_and_left_out(read, capfd):
    notes = "\n".join(read("Motor book\n" + ROWS + "P5,0,0\nTotal,3,3\n").notes)
    for part in ("'ClaimNb'", "'Exposure'", "'Motor book'", "total row", "1 row with zero exp"):
        assert part in notes
    assert capfd.readouterr() == ("", "")


def test_a_gap_in_a_lone_column_is_never_passed_over_in_silence(read):
    with pytest.raises(cc.InputError, match="row 2, column 1: the value is missing"):
        read("90\n\n1\n", layout="table")
    assert read("claims\n0\n\n0\n1\n").notes[-1] == "Left out 1 row without a value."


def test_a_lone_name_beside_row_numbers(read):
    assert read(",claims\n0,0\n1,1\n2,0\n") == cc.Counts([2, 1])


def test_the_plain_reader_takes_over_what_duckdb_would_misread(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "ENGINE_BYTES", 0)
    (tmp_path / "padded.csv").write_text('claims,zone\n0,   "A"\n0,A\n')
    segments = cc.read(tmp_path / "padded.csv", by="zone")
    assert segments == {"A": cc.Counts([2])}
    assert "slower reader" in segments.notes[-1]


def test_open_last_option(read):
    assert read(CLEAN, open_last=True) == cc.Counts(TABLE.table, open_last=True)


def test_table_with_each_policys_exposure(read):
    expected = cc.Counts.from_observations([0, 0, 1], [0.5, 1, 1], [40, 50, 9])
    assert read("claims,exposure,policies\n0,0.5,40\n0,1,50\n1,1,9\n") == expected


def test_segments(read):
    content = "zone,claims,exposure\n007,0,1\n7,1,1\n10,0,1\n 007 ,2,1\nidle,0,0\n,0,1\n"
    segments = read(content, by="zone")
    assert list(segments) == ["007", "7", "10", "(blank)"]
    assert segments["007"] == cc.Counts([1, 0, 1])
    assert segments["10"] == cc.Counts([1])
    assert segments.skipped == {"idle": "every policy has zero exposure"}
    assert "'idle'" in " ".join(segments["7"].notes)


def test_segmented_table_with_totals(read):
    content = "zone,claims,policies\nA,0,9\nA,1+,2\nB,0,5\nB,1,3\nTotal,0,14\nTotal,1+,5\n"
    expected = {"A": cc.Counts([9, 2], open_last=True), "B": cc.Counts([5, 3])}
    assert read(content, by=1) == expected


def test_segment_names_in_other_encodings(read):
    content = "zone,claims\nЮг,0\nЮг,0\n".encode("cp1251")
    assert "--encoding" in " ".join(read(content, by="zone").notes)
    assert list(read(content, by="zone", encoding="cp1251")) == ["Юг"]
    mixed = "zone,claims\nZürich,0\nZu\u0308rich,0\n".encode() + b"Z\xfcrich,1\n"
    assert read(mixed, by="zone") == {"Zürich": cc.Counts([2, 1])}


def test_what_lies_far_below_the_head(read):
    body = "id;claims;exposure\n" + "P;0;1\n" * 20_000
    expected = cc.Counts.from_observations([0, 1], [1, 0.5], [20_000, 1])
    assert read(body + "P;1;0,5\nTotal;1;20.000,5\n") == expected
    with pytest.raises(cc.InputError, match="row 20002, column 'claims': 'x'"):
        read(body + "P;x;1\nP;-1;1\n")


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert cc.read("-") == TABLE


def test_a_small_file_imports_nothing_heavy(tmp_path):
    (tmp_path / "small.csv").write_text(ROWS)
    heavy = {"duckdb", "narwhals", "pandas", "pyarrow", "python_calamine", "scipy"}
    code = (
        f"import sys, claimcounts; claimcounts.read(sys.argv[1]); print({heavy} & {{*sys.modules}})"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path / "small.csv"], capture_output=True)
    assert done.stdout.strip() == b"set()"


def test_a_large_file_without_duckdb(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "duckdb", None)
    monkeypatch.setattr(text, "ENGINE_BYTES", 0)
    (tmp_path / "large.csv").write_text(ROWS)
    counts = cc.read(tmp_path / "large.csv")
    assert counts == POLICIES
    assert "pip install duckdb" in counts.notes[-1]


@pytest.mark.parametrize(("terminal", "wanted"), [(True, True), (True, False), (False, True)])
def test_progress_only_on_a_terminal(tmp_path, monkeypatch, terminal, wanted):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(duck, "_POLL_SECONDS", 1e-4)
    monkeypatch.setattr(_threads, "_QUIET_SECONDS", 0)
    (tmp_path / "large.csv").write_text("claims,exposure\n" + "0,0.5\n" * 400_000)
    assert cc.read(tmp_path / "large.csv", progress=wanted).n == 400_000
    assert ("Reading:" in stream.getvalue()) == (terminal and wanted)


def test_an_empty_first_line_costs_no_row(read):
    assert read("\n" + "0,7840\n1,1317\n2,239\n3,42\n") == TABLE
