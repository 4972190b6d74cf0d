"""Tables as people save them, and numbers of any type."""

import csv
import io
from collections import namedtuple
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import OptimizeWarning

from sskw_opt import Categorical, Observation, Optimizer, Real, minimize_sskw

SPACE = {"base": ["KOH", "NaOH"], "flow_rate": (0, 99), "dry": [False, True], "n": ["1", "2"]}
HEADER = "base,flow_rate,dry,n,fun\n"
CLEAN = HEADER + "KOH,20.5,True,2,1.5\nNaOH,30,False,1,-2\n"
ROWS = [[0, 20.5, 1, 1, 1.5], [1, 30, 0, 0, -2]]
SQUARE = [(0, 10)] * 2


def sheet(text, **keywords):
    return pd.read_csv(io.StringIO(text), **keywords)


def logged(optimizer):
    columns = optimizer._run.loop.log.columns()
    return np.column_stack([columns["x"], columns["fun"]]).tolist()


class Polars:
    """The little of a polars frame that is used: None for a gap, no index, and no `iloc`."""

    def __init__(self, text):
        self.columns, *self._rows = csv.reader(io.StringIO(text))

    def __getitem__(self, header):
        return [row[self.columns.index(header)] or None for row in self._rows]


READERS = {
    "pandas": sheet,
    "as text": lambda text: sheet(text, dtype=str, keep_default_na=False),
    "nullable": lambda text: sheet(text).convert_dtypes(),
    "indexed": lambda text: (frame := sheet(text)).set_index(frame.columns[1]),
    "columns": lambda text: sheet(text).to_dict("list"),
    "csv": lambda text: list(csv.DictReader(io.StringIO(text))),
    "polars": Polars,
}


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        " Base ,Flow Rate,DRY,N, Fun\nkoh , 20.5,TRUE,2.0,1.5\n NAOH,3e1,false, 1,\u22122\n",
        ",note,fun,n,dry,flow_rate,base\n0,ok,1.5,2,yes,20.5,KOH\n1,,-2,1,no,30,NaOH\n",
        HEADER + ",,,,\nKOH,20.5,1,2,1.5\n" + HEADER + "NaOH,30,0,1,-2\n,,,,\n",
    ],
    ids=["clean", "typed", "extra columns", "filler rows"],
)
def test_an_untidy_table_gives_what_a_clean_one_does(text, read):
    assert logged(Optimizer(SPACE, data=read(text))) == ROWS


@pytest.mark.parametrize("read", [READERS["pandas"], READERS["as text"]])
def test_tell_reads_a_table_as_data_does(read):
    frame = read("Base,Flow rate,dry,n,y\nkoh,20.5,TRUE,2,1.5\n,,,,\nNaOH ,30,FALSE,1,-2\n")
    optimizer = Optimizer(SPACE)
    optimizer.tell(frame.y, x=frame)
    assert logged(optimizer) == ROWS


def test_one_point_by_name_in_any_order():
    given = {"N": 2, "dry": "true", "flow_rate": np.array(20.5), "base": "koh"}
    for point in (given, pd.Series(given), namedtuple("Row", given)(**given)):
        optimizer = Optimizer(SPACE, x0=point, rng=0)
        assert optimizer.ask(1) == [{"base": "KOH", "flow_rate": 20.5, "dry": True, "n": "2"}]
        optimizer.tell(1.5, x=point)
        assert logged(optimizer) == ROWS[:1]
    assert Optimizer(SPACE, x0=sheet(CLEAN)[1:], rng=0).ask(1)[0]["flow_rate"] == 30


@pytest.mark.parametrize("text", ["X1,X0,fun\n5,1,3", "a,b,fun\n1,5,3", ",a,b,fun,\n0,1,5,3,"])
def test_the_columns_of_unnamed_variables(text):
    assert logged(Optimizer(SQUARE, data=sheet(text))) == [[1, 5, 3]]


@pytest.mark.parametrize(
    ("bounds", "text", "message"),
    [
        (SQUARE, "x1,temp,fun\n5,1,3", r"\['x1', 'temp'\] of data are taken in their order"),
        (SQUARE, "run,t,fun\n1,5,3\n2,5,3\n3,5,3", "taken in their order"),
        (SQUARE, "x0,x1,fun,constraints1\n5,1,3,4", "'constraints1' of data is not read"),
        (SQUARE, "x0,x1,fun,x1\n5,1,3,4", "both 'x1' and 'x1.1'"),
        (SQUARE, "x0,x1,fun,Seed\n5,1,3,maize", "'Seed'.*ignored"),
        (SQUARE, "x0,x1,fun\n5.5,1,3,", "index_col=False"),
        (SQUARE, "x0,x1,fun,note\n5,1,3,,", "index_col=False"),
        ({"k": ["None", "Pd"]}, "k,fun\nNone,1\nPd,2", "1 of the 2 rows.*keep_default_na=False"),
        ({"k": ["NA", None]}, "k,fun\nNA,1", "may have been 'NA'.*keep_default_na=False"),
        ({"k": ["1.1", "1.10"]}, "k,fun\n1.10,1", "may have been '1.10'.*dtype=str"),
        ({"k": ["Co", "CO"]}, "k,fun\nCO,1\nco,2", r"'co' in row 1.*any of \['Co', 'CO'\]"),
        ({"t": (0, 9)}, "t,fun\n3,1\n?,2\n12,2", r"2 of the 3 rows.*'t'.*'\?' in row 1"),
        ({"t": (0, 9)}, "t,fun\nK,%\n3,1", "1 of the 2 rows.*'K' in row 0"),
        ({"s": (0, 1), "t": (0, 9)}, "s,t,fun\n1,12,2", "'t' must be a number from 0 to 9.*12"),
    ],
)
def test_doubt_gets_one_warning(bounds, text, message):
    with pytest.warns(OptimizeWarning, match=message) as caught:
        Optimizer(bounds, data=sheet(text))
    assert [each.filename for each in caught] == [__file__]


def test_what_only_looks_doubtful_gets_no_warning():
    frame = sheet("Fun,fun,note\n1,3,\n2,4,")
    data = pd.concat([frame, frame[::-1]])
    assert logged(Optimizer({"Fun": (0, 9)}, data=data)) == [[1, 3], [2, 4], [2, 4], [1, 3]]
    optimizer = Optimizer(SQUARE)
    optimizer.tell([], x=pd.DataFrame([]))
    optimizer.tell([7, 8, 9], x=pd.DataFrame([[1, 5], [2, 5], [3, 5]]))
    assert logged(optimizer) == [[1, 5, 7], [2, 5, 8], [3, 5, 9]]


def test_a_blank_is_not_guessed_to_be_a_category():
    text = "k,fun\nNone,1\nPd,2"
    with pytest.warns(OptimizeWarning):
        assert np.isnan(logged(Optimizer({"k": ["None", "Pd"]}, data=Polars("k,fun\n,1")))[0][0])
    data = sheet(text, keep_default_na=False)
    assert logged(Optimizer({"k": ["None", "Pd"]}, data=data)) == [[0, 1], [1, 2]]


@pytest.mark.parametrize(
    ("text", "advice", "keywords"),
    [
        ("a;b;fun\n1.5;2;3", "sep=';'.$", {"sep": ";"}),
        ("a\tb\tfun\n1.5\t2\t3", r"sep='\\t'.$", {"sep": "\t"}),
        ("a;b;fun\n1,5;2;3", "sep=';', decimal=','", {"sep": ";", "decimal": ","}),
        ('a,b,fun\n"1,5",2,3', "'a'.*'1,5' in row 0.*decimal=','", {"decimal": ","}),
        ("Run 7\na,b,fun\n1.5,2,3", "read_csv skiprows=1", {"skiprows": 1}),
        ("Run 7,,\n,,\na,b,fun\n1.5,2,3", "read_csv skiprows=2", {"skiprows": 2}),
        (
            "Run 7;;\na;b;fun\n1.5;2;3",
            "sep=';', skiprows=1",
            {"sep": ";", "skiprows": 1},
        ),
    ],
)
def test_a_misread_file_gets_the_keywords_that_mend_it(text, advice, keywords):
    space = {"a": (0, 9), "b": (0, 9)}
    with pytest.raises(ValueError, match=advice):
        Optimizer(space, data=sheet(text))
    assert logged(Optimizer(space, data=sheet(text, **keywords))) == [[1.5, 2, 3]]


@pytest.mark.parametrize(
    ("bounds", "text", "message"),
    [
        (SQUARE, ",x0,fun\n0,5,3\n1,6,4", "must have the columns"),
        ({"temp": (0, 9)}, "Temp,TEMP,fun\n1,2,3", r"which of \['Temp', 'TEMP'\]"),
        ({"t": (0, 9)}, 't,fun\n1,"1,234"', "decimal=','.*or thousands=','"),
        ({"t": (0, 9)}, 't,fun\n1,"1,5"\n2,?', r"decimal=','.*na_values=\['\?'\]"),
        ({"t": [0.5, 1, 2]}, 't,fun\n"0,5",1', "decimal=','"),
    ],
)
def test_what_cannot_be_read_is_refused(bounds, text, message):
    with pytest.raises(ValueError, match=message):
        Optimizer(bounds, data=sheet(text))


def test_tell_takes_the_good_rows_and_names_the_first_bad_one():
    optimizer = Optimizer({"base": ["KOH", "NaOH"], "t": (0, 99)})
    frame = sheet("base,t,fun\nKOH,20,1\nLiOH,30,2\nKOH,120,3")
    with pytest.warns(OptimizeWarning, match="2 of the 3 rows.*'base'.*'LiOH'") as caught:
        optimizer.tell(frame.fun, x=frame)
    assert (len(caught), logged(optimizer)) == (1, [[0, 20, 1], [0, 120, 3]])
    with pytest.raises(ValueError, match="LiOH"):
        optimizer.tell([2], x=frame[1:2])


def test_an_array_that_fits_both_readings_holds_positions_with_a_warning():
    space = [Categorical([1, 2, 4]), Real(0, 1)]
    with pytest.warns(OptimizeWarning, match="its 1 for 'x0' is read as a position"):
        optimizer = Optimizer(space, data=(np.array([[1, 0.5], [2, 0.5]]), [0.0, 0.0]))
    assert logged(optimizer) == [[1, 0.5, 0], [2, 0.5, 0]]


@pytest.mark.parametrize("number", [1.0, 0.0], ids=["level", "position"])
def test_an_array_of_open_points_is_read_as_those(number):
    optimizer = Optimizer([Categorical([1, 2, 4]), Real(0, 1)], [1, 0.5], rng=0)
    assert optimizer.ask(1) == [[1, 0.5]]
    optimizer.tell([7.0], x=np.array([[number, 0.5]]))
    assert (optimizer.pending, logged(optimizer)) == ([], [[0, 0.5, 7]])


class Tensor:
    """As one of torch with a gradient, which numpy may not read."""

    def __init__(self, numbers):
        self._numbers = np.array(numbers)
        self.ndim = self._numbers.ndim
        self.item = self._numbers.item
        self.tolist = self._numbers.tolist

    def __array__(self, dtype=None, copy=None):
        raise RuntimeError("detach it first")


@pytest.mark.parametrize("kind", [np.array, np.float32, Tensor])
def test_any_scalar_is_a_number(kind):
    optimizer = Optimizer({"a": (kind(0.0), kind(1.0)), "b": Real(kind(0.0), 1)}, maxfev=kind(20.0))
    optimizer.tell(kind(2.0), x={"a": kind(0.5), "b": Decimal("0.25")})
    optimizer.tell([kind(3.0)], x=[[kind(0.25), 1]])
    optimizer.tell(kind([4.0, 5.0]), x=[[0, 0], [1, 1]])
    assert logged(optimizer) == [[0.5, 0.25, 2], [0.25, 1, 3], [0, 0, 4], [1, 1, 5]]


def test_the_na_of_pandas_is_a_failure():
    result = minimize_sskw(lambda x: pd.NA if x[0] > 0.6 else x[0], (0, 1), maxfev=6, rng=0)
    assert result.n_failed == np.count_nonzero(result.evaluations.x > 0.6) > 0
    optimizer = Optimizer((0, 1), data=([[0.1]], [pd.NA]))
    optimizer.tell(pd.NA, x=[0.2])
    optimizer.tell([Observation(pd.NA, se=pd.NA), 1], x=[[0.3], [0.4]], seeds=[pd.NA, 3])
    assert np.isnan(logged(optimizer))[:, 1].tolist() == [True, True, True, False]
