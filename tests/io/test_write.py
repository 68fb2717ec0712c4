import pandas as pd

from dige_compare.io.write import from_csv, to_csv


def test_text_that_looks_like_a_formula_stays_text_and_numbers_keep_full_precision():
    table = pd.DataFrame(
        {"=a": ["=1+1", "@x", "-cmd", "-3", "ok"], "n": [-1 / 3, 0, 0, 0, None], "f": True}
    )
    lines = to_csv(table).splitlines()
    assert [line.split(",")[0] for line in lines] == ["'=a", "'=1+1", "'@x", "'-cmd", "-3", "ok"]
    assert lines[1].endswith(",-0.3333333333333333,true")


def test_a_table_reads_back_as_it_was(tmp_path):
    table = pd.DataFrame(
        {
            "spot": ["1", "2", "3"],
            "=id": ["007", "1", "NA"],
            "note": ["=1+1", "", "a,\nb"],
            "p": [1 / 3, None, 1e-300],
            "n": [1, 0, -2],
            "calls": pd.array([1, None, 2], dtype="Int64"),
            "best": [True, False, False],
        }
    )
    (tmp_path / "table.csv").write_text(to_csv(table))
    pd.testing.assert_frame_equal(
        from_csv(tmp_path / "table.csv", ["spot"]), table, check_exact=True
    )


def test_any_text_and_an_empty_row_read_back(tmp_path):
    table = pd.DataFrame({'a "b"': ["x\ry", "", 'say "1,2"', " z "]})
    (tmp_path / "table.csv").write_bytes(to_csv(table).encode())
    assert from_csv(tmp_path / "table.csv", []).to_dict("list") == table.to_dict("list")


def test_only_text_beyond_ascii_gets_the_mark_that_excel_needs(tmp_path):
    assert to_csv(pd.DataFrame({"group": ["37C"]})).encode() == b"group\n37C\n"
    table = pd.DataFrame({"group": ["37°C", "5 µM"]})
    (tmp_path / "table.csv").write_bytes(to_csv(table).encode())
    assert (tmp_path / "table.csv").read_bytes().startswith(b"\xef\xbb\xbfgroup\n37\xc2\xb0C")
    assert from_csv(tmp_path / "table.csv", []).to_dict("list") == table.to_dict("list")
