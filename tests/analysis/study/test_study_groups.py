"""Reading the table of groups, and matching its rows to files."""

from pathlib import Path

import openpyxl
import pytest

import dsae
from dsae.analysis.study.groups import GroupRow, match_rows, read_groups

TABLE = "file,group,replicate\nä 1.dat,contrôle,1\nb.dat,treated,2\n"
ROWS = [("ä 1.dat", "contrôle", "1"), ("b.dat", "treated", "2")]
SOURCES = {
    Path("clean/a.npz"): "/data/day 1/a.dat",
    Path("clean/a-dat.npz"): "/data/day 2/a.dat",
    Path("clean/dose 0.npz"): "/data/dose 0.spa",
    Path("clean/s.npz"): "/data/s.0",
    Path("clean/s-1.npz"): "/data/s.1",
    Path("clean/Moved.npz"): "",
}


def rows_of(text, encoding="utf-8"):
    Path("groups.csv").write_bytes(text.encode(encoding))
    rows, cautions = read_groups(Path("groups.csv"))
    return [row[1:4] for row in rows], cautions


def matched(*rows):
    return match_rows([GroupRow(line, *row, None) for line, row in enumerate(rows, 2)], SOURCES, Path("groups.csv"))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8-sig"),
        (TABLE.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("sep=;\nMy file and group list;;\n\n" + TABLE.replace(",", " ; ") + ";;\n", "utf-8"),
        ('Replicate|notes|"Group"|File name\n1|x, y|contrôle|"ä 1.dat"\n2||treated|b.dat', "utf-8"),
    ],
)
def test_the_table_opens_as_people_save_it(text, encoding):
    assert rows_of(text, encoding) == (ROWS, [])


def test_a_guessed_code_page_is_mentioned():
    with pytest.warns(dsae.InputWarning, match="Windows-1252"):
        assert rows_of(TABLE, "cp1252")[0] == ROWS


def test_the_table_may_be_on_any_sheet_of_a_workbook():
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet()
    for row in ([], [None, "File", "Group", "Replicate"], [None, *ROWS[0][:2], 1.0], [None, *ROWS[1][:2], 2]):
        sheet.append(row)
    book.save("groups.xlsx")
    assert [row[1:4] for row in read_groups(Path("groups.xlsx"))[0]] == ROWS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "headings file and group"),
        ("file,group\na,x\nb,x", "fewer than two groups"),
        ("file,group\na,x\nb,\nc,y", "line 3 has no group for b"),
        ("file,group\na,x\nb,1,5 mM", "line 3 has more cells"),
        ("file,group,replicate\na,x,1\nb,y,", "line 3 has no replicate"),
        ("file,group,replicate\na,x,1\nb,y,#N/A", "line 3 has no replicate"),
        ("file,group,group\na,x,y", "two columns"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line(text, message):
    with pytest.raises(dsae.InputError, match=message):
        rows_of(text)


def test_likely_slips_get_a_caution():
    twins, column = rows_of("file,group,Patient\na,Control,1\nb,control,2")[1]
    assert "'Control' and 'control' count as two groups" in twins
    assert "Patient is not used" in column


@pytest.mark.parametrize(
    ("name", "result"),
    [
        ("a", "a.npz"),
        ("a-dat.npz", "a-dat.npz"),
        (r"D:\lab\day 2\a.dat", "a-dat.npz"),
        ("day 1/a", "a.npz"),
        ("dose 0.SPA", "dose 0.npz"),
        ("s.0", "s.npz"),
        ("s.1", "s-1.npz"),
        ("elsewhere/moved.dmt", "Moved.npz"),
    ],
)
def test_a_file_is_found_by_its_stem_its_raw_name_or_its_path(name, result):
    found, (unlisted,) = matched((name, "x"))
    assert list(found) == [Path("clean") / result]
    assert unlisted.count(".npz") == len(SOURCES) - 1


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("a.dat", "x")], "may be"),
        ([("dose 0.5", "x")], r"no file for dose 0\.5, and no row names a\.npz"),
        ([("moved", "x"), ("Moved.npz", "y")], "lines 2 and 3 both name"),
    ],
)
def test_a_row_that_names_no_one_file_is_refused(rows, message):
    with pytest.raises(dsae.InputError, match=message):
        matched(*rows)


def test_a_repeated_row_counts_once():
    found, cautions = matched(("moved", "x"), ("Moved.npz", "x"))
    assert len(found) == 1
    assert "counts once" in cautions[0]
