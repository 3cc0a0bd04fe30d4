"""Tables of sets, from files as people save them and from Python."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from mapsweep import InputError, MapsweepWarning, Model
from mapsweep.sweep.planning.resolve import restore
from mapsweep.sweep.sweep import Sweep, plan_of
from mapsweep.sweep.written.forms import Uniform, Values

CLEAN = "site,r,K,initial_x\nOak wood,1.5,1200,0.125\nFen,-0.25,30.5,2\n"
COLUMNS = {"site": ["Oak wood", "Fen"], "r": [1.5, -0.25], "K": [1200, 30.5], "initial_x": [0.125, 2]}


def read(table, **options):
    return {name: values.tolist() for name, values in plan_of(Sweep("ricker", table=table, **options)).table.items()}


@pytest.fixture
def saved(tmp_path):
    def write(content):
        path = tmp_path / "sets.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200,0"),
        "Survey of r and K, 2024; draft\n\n,,,\n" + CLEAN.replace("\nFen", "\n\n , ,,\nFen") + "\n\n",
        CLEAN.replace(",", " ,\xa0"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("r,K,initial_x", "R,k,Initial x"),
        CLEAN.replace("-", "−").replace("1200", "1.2×10³"),
        CLEAN.replace("1200", '"1,200.0"'),
        CLEAN.replace("1200", "1\u202f200"),
        'site,r,K,initial_x\n"Oak wood","1,5","1200","0,125"\nFen,"-0,25","30,5",2',
    ],
    ids=range(15),
)
def test_a_table_reads_the_same_however_it_was_saved(content, saved):
    assert read(saved(content)) == COLUMNS


def test_every_source_gives_the_same_sweep(saved, tmp_path):
    frame = pd.DataFrame(COLUMNS)
    rows = [["Survey"], [], [None, *COLUMNS], [None, "Oak wood", 1.5, 1200, "0.125"], [], [None, "Fen", -0.25, 30.5, 2]]
    sources = [
        COLUMNS,
        frame,
        frame.convert_dtypes(),
        frame.set_index("site"),
        frame.set_index("site").to_xarray(),
        frame.to_records(index=False),
        xr.Dataset({name: ("sample", values) for name, values in COLUMNS.items()}, {"sample": [0, 1]}),
        workbook(tmp_path / "sets.xlsx", Notes=[["About this"]], Sets=rows),
    ]
    plan = plan_of(Sweep("ricker", table=saved(CLEAN)))
    for source in sources:
        assert plan_of(Sweep("ricker", table=source)).description == plan.description
    assert restore(plan.description, plan.table).description == plan.description
    assert plan_of(Sweep("ricker", table=saved(CLEAN.replace("Fen", "Bog")))).description != plan.description


def test_sheets_that_all_fit_are_chosen_by_name(tmp_path):
    path = workbook(tmp_path / "sets.xlsx", Spring=[["r"], [1]], Autumn=[["r"], [2]])
    with pytest.raises(InputError, match="'Spring', 'Autumn' all fit"):
        read(path)
    assert read({"file": path, "sheet": "Autumn"}) == {"r": [2]}


def test_labels_lose_nothing(saved):
    table = read(saved(',r,id,year,depth,area (m/2),"note"\n0,1,007,1999,,=1+1,"a, b\nc"\n1,2,12,2000,0.5,x,\n'))
    assert np.isnan(table["depth"][0]) and table.pop("depth")[1] == 0.5
    assert table == {
        "r": [1, 2],
        "column_1": [0, 1],
        "id": ["007", "12"],
        "year": [1999, 2000],
        "area (m_2)": ["=1+1", "x"],
        "note": ["a, b\nc", ""],
    }


def test_a_path_is_read_from_the_sweep_files_folder(saved, loaded):
    saved(CLEAN)
    assert plan_of(loaded('table = "sets.csv"\nmodel.name = "ricker"')).shape == (2,)


def test_rows_meet_grids_draws_cases_and_derived_entries(computed):
    sweep = Sweep(
        "ricker",
        {"r": Values([0.5, 1.5])},
        {"x": Uniform(1, 2)},
        table={"site": ["a", "b", "c"], "K": [3, 1, 2], "seen": [4, 1, 0]},
        derived={"error": "state_mean_x - seen"},
        cases={"table": {}, "fixed": {"parameters.K": 5}},
    )
    own, fixed = computed(sweep).arrays, computed(sweep, 1).arrays
    np.testing.assert_allclose(own["error"], [[[-1, 0, 2]] * 2], atol=1e-12)
    np.testing.assert_allclose(fixed["error"], [[[1, 4, 5]] * 2], atol=1e-12)
    assert (own["site"].tolist(), own["K"].tolist(), fixed["K"].tolist()) == (["a", "b", "c"], [[3, 1, 2]], [[5, 5, 5]])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "it is empty"),
        ("r,K\n", "no rows below"),
        ("title\n\nr,K\n1,2\n1,\n", "row 5, column K: the cell is empty"),
        ("r,K\n1,2\n1\n", "row 3, column K: the cell is empty"),
        ("r,K\n1,n/a\n", "row 2, column K: 'n/a' is not a finite number"),
        ("r,K\n1,nan\n", "row 2, column K: 'nan' is not"),
        ("r,K\n1,1e999\n", "row 2, column K: '1e999' is not"),
        ("r,K\n5%,1\n", "row 2, column r: '5%' is not"),
        ("r,K\n1_0,1\n", "row 2, column r: '1_0' is not"),
        ('r,K\n1,"1,200"\n', "row 2, column K: '1,200' is ambiguous"),
        ("r;K\n1,5;1.200\n", "row 2, column K: '1.200' is ambiguous"),
        ("r\tK\n1\t1,200\n", "row 2, column K: '1,200' is ambiguous"),
        ("r;K\n1,5;2\n1;2.5\n", "row 2, column r has '1,5', but row 3, column K has '2.5'"),
        ("r,K\n1,5,2,5\n", "row 2: it has 4 cells under a header of 2"),
        ('r,site\n1,"Oak\n2,Fen\n3,Bog\n', "row 2: a quotation mark is never closed"),
        ('r,site\n1,"Oak\n2,"Fen\n3,Bog\n', "row 2: a quotation mark is never closed"),
        ("site,r\na,1\nb,2\nTotal,3\n", "row 4, column site: 'Total' looks like a row of totals"),
        ("site,r\nMühlengrün,1\n".encode() + "Höhe,2".encode("cp1252"), "line 3 is not in UTF-8"),
        ("r,r\n1,2\n", "two columns give 'r'"),
        ("r,a,a\n1,2,3\n", "two columns are named 'a'"),
        ("1,2\n3,4\n", "it has no column 'r'"),
        ("r,K\n1,2\n1,-3\n", "row 3, column K: the model needs K > 0, not -3"),
        ("r,period\n1,2\n", "column period: 'period' would be stored twice"),
        (b"PK\x03\x04 cut short", "cannot be read as an .xlsx workbook"),
    ],
)
def test_a_bad_table_is_named_by_row_and_column(content, expected, saved):
    with pytest.raises(InputError, match=r"table .*sets\.csv") as caught:
        read(saved(content))
    assert expected in str(caught.value)


def test_a_column_must_fit_exactly_one_parameter(saved):
    model = Model({"x": "x * Ab * aB * gamma"})
    for header, expected in (
        ("ab,aB,gamma", None),
        ("ab,AB,gamma", "it could be Ab or aB"),
        ("Ab,aB,gama", "should column 'gama' be named gamma"),
    ):
        path = saved(f"{header}\n1,2,3\n")
        if expected is None:
            assert plan_of(Sweep(model, initial={"x": 1}, table=path)).table["Ab"] == 1
        else:
            with pytest.raises(InputError, match=expected):
                Sweep(model, initial={"x": 1}, table=path)


def test_a_table_and_its_sweep_must_not_disagree():
    with pytest.raises(InputError, match=r"column r: parameters\.r gives it too"):
        read(COLUMNS, parameters={"r": 1})
    with pytest.raises(InputError, match="samples: the table gives one set for each of its 2 rows"):
        read(COLUMNS, samples=10)
    with pytest.raises(InputError, match="row 1, column r: the cell is empty"):
        read(pd.DataFrame({"r": [1, None]}))
    with pytest.warns(MapsweepWarning, match="column 'x' is kept as a label.*did you mean 'initial_x'"):
        read({"r": [1], "x": [2]})
