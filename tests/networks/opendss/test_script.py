"""An OpenDSS script is read as data."""

import gc
import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hub_mosaik.errors import InputError
from hub_mosaik.networks.opendss.circuit import Circuit
from hub_mosaik.networks.opendss.engine import new_engine
from hub_mosaik.networks.opendss.script import flattened, read_script
from hub_mosaik.networks.opendss.syntax import words


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("DOScmd echo", "`doscmd` runs a program"),
        ("dos echo", "`doscmd` runs a program"),
        ("FileEdit notes.txt", "runs a program"),
        ("Export Voltages out.csv", "`export` writes a file"),
        ("exp voltages", "`export` writes a file"),
        ("  SHOW voltages ! look", "`show` writes a file"),
        ("Save circuit", "writes a file"),
        ("var @a=1", "does not define a circuit"),
        ("CD other", "does not define a circuit"),
        ("Set Editor=other", "the option `editor`"),
        ("Set mode=daily datap=other", "the option `datapath`"),
        ("Solve demandinterval=yes", "the option `demandinterval`"),
        ("New Generator.g bus1=end UserModel=mine", "`usermodel` loads a library"),
        ("New Generator.g bus1=end userm=mine", "`usermodel` loads a library"),
        ("New Generator.g bus1=end D=1 mine", "`usermodel` loads a library"),
        ("Generator.g.ShaftModel=mine", "`shaftmodel` loads a library"),
        ("BatchEdit Storage..* dynadll=mine", "`dynadll` loads a library"),
        ("New Loadshape.s npts=1 mult=[1] act=dblsave", "may write a file"),
        ("New RegControl.r transformer=t debug=yes", "may write a file"),
        ("New Monitor.m line.main action=take", "may write a file"),
        ("New Loadshape.s npts=2 mult=(sngfile=s.bin)", "may name a file"),
        ("New Loadshape.s npts=2 dblfile=s.bin", "`dblfile` is refused"),
        ("New Loadshape.s npts=2000000000", "up to 10,000,000"),
        ("New Load.l bus1=@lastfile", "a variable"),
        ("New UPFC.u bus1=end", "the class 'upfc' is not accepted"),
        ("Redirect ../other.dss", "lies outside the folder"),
        ("Redirect C:\\other.dss", "is an absolute path"),
        ("Redirect street.dss", "includes itself"),
        ("Redirect gone.dss", "there is no file"),
        ("New Loadshape.s mult=(file=../s.csv)", "lies outside the folder"),
        ("New Line.l bus1=end bus2=far lenght=2", "did you mean 'length'"),
        ("New Line.l bus1=end bus2=far linecode=gone", "OpenDSS says: .*gone"),
    ],
)
def test_what_is_no_circuit_is_refused_by_line(street, line, message, tmp_path):
    with pytest.raises(InputError, match=f"^street.dss:10: .*{message}"):
        Circuit(street(line))
    assert [path.name for path in tmp_path.iterdir()] == ["street.dss"]


def test_a_link_out_of_the_folder_is_refused(tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "other.dss").write_text("New Circuit.other")
    (tmp_path / "own/lines.dss").symlink_to(tmp_path / "other.dss")
    (tmp_path / "own/master.dss").write_text("Redirect lines.dss")
    with pytest.raises(InputError, match="lies outside"):
        read_script(tmp_path / "own/master.dss")


def test_the_usual_ways_to_write_a_circuit_give_what_opendss_reads(street, tmp_path):
    (tmp_path / "Parts").mkdir()
    (tmp_path / "Parts/shape.csv").write_text("hour,kw\n1,0.5\n2,1.5\n")
    (tmp_path / "Parts/More.dss").write_text(
        "/* Show voltages\n and so on */\r\n"
        "new object=line.side end.1.2.3, 'far' cable (0.4 2 /) // half\n"
        "~ units = km\n"
        "more norma=90\n"
        "New Loadshape.s npts=2 interval=12 mult=(file=shape.csv, col=2, header=yes)\n"
        "New Load.a Bus1=far kV=.4 kW=20 kvar=3 daily=s\n"
        "New EnergyMeter.m line.main 1\n~ terminal=1\n"
        "Load.a.kW=25\n"
        "Transformer.t.wdg=2 tap=1.025\n"
        "BatchEdit Load..* vminpu=0.8\n"
    )
    (tmp_path / "xy.csv").write_text("end, 1, 2\nunknown, 3, 4\n")
    path = street("Redirect Parts/More.dss", "Set mode=snap markercode=16", "Solve", "Buscoords xy.csv")
    theirs = new_engine()
    theirs.Text.Command(f'Redirect "{path}"')
    theirs.Text.Command("Solve tolerance=1e-9 maxiterations=99")
    (tmp_path / "flat.dss").write_bytes(flattened(path))
    for own in (
        path,
        tmp_path / "flat.dss",
        street("redirect parts\\more.DSS", "buscoords XY.csv", name="w.dss"),
    ):
        circuit = Circuit(own)
        assert circuit.engine.Circuit.AllBusMagPu() == pytest.approx(theirs.Circuit.AllBusMagPu(), abs=1e-8)
        assert circuit.coordinates()["end"] == [1, 2]
        circuit.engine.LoadShape.Name("s")
        assert circuit.engine.LoadShape.PMult() == [0.5, 1.5]


@given(st.text(" \t,=!/\"'()[]{}~ab.", max_size=20))
def test_opendss_splits_what_we_write_as_we_do(line):
    """So that nothing can be hidden from the checks inside a value."""
    try:
        found = [word for word in words(line) if word.value.strip() and re.fullmatch(r"\w*", word.name)]
    except InputError:
        return
    parser = new_engine().Parser
    parser.CmdString(" ".join(map(str, found)))
    for word in found:
        assert (parser.NextParam(), parser.StrValue()) == (word.name, word.value)
    assert (parser.NextParam(), parser.StrValue()) == ("", "")


def test_a_circuit_needs_its_base_voltages(tmp_path):
    (tmp_path / "a.dss").write_text("New Circuit.a")
    with pytest.raises(InputError, match="no base voltage"):
        Circuit(tmp_path / "a.dss")
    (tmp_path / "a.dss").write_text("! nothing")
    with pytest.raises(InputError, match="defines no circuit"):
        Circuit(tmp_path / "a.dss")


def test_npts_takes_the_start_of_a_longer_file(street, tmp_path):
    (tmp_path / "year.csv").write_text("1\n2\n3\n4\n")
    engine = Circuit(street("New Loadshape.s npts=2 interval=12", "~ mult=(file=year.csv)")).engine
    engine.LoadShape.Name("s")
    assert engine.LoadShape.PMult() == [1, 2]


def test_after_compile_files_are_named_from_its_folder(street, tmp_path):
    (tmp_path / "model").mkdir()
    street(name="model/street.dss")
    (tmp_path / "model/more.dss").write_text("Edit Load.old kw=7")
    (tmp_path / "more.dss").write_text("Edit Load.old kw=9")
    for command, kw in (("Compile", 7), ("Redirect", 9)):
        (tmp_path / "run.dss").write_text(
            f"New Circuit.first\nClearAll\n{command} model/street.dss\nRedirect more.dss"
        )
        engine = Circuit(tmp_path / "run.dss").engine
        assert [load.kW() for load in engine.Loads] == [kw]


@pytest.mark.parametrize("text", ["", "1\nNaN\n"])
def test_a_shape_needs_numbers(street, tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match="not a number in every line"):
        read_script(street("New Loadshape.s npts=2 mult=(file=s.csv)"))


def test_a_circuit_is_freed_only_in_its_own_thread(street):
    circuits = [Circuit(street())]
    basic = circuits[0].engine.Basic
    with ThreadPoolExecutor(1) as pool:
        pool.submit(lambda: (circuits.clear(), gc.collect())).result()
    assert basic.NumCircuits() == 1
    Circuit(street())
    assert basic.NumCircuits() == 0


def test_a_circuit_that_is_let_go_is_freed(street):
    circuit = Circuit(street())
    basic = circuit.engine.Basic
    assert basic.NumCircuits() == 1
    del circuit
    gc.collect()
    assert basic.NumCircuits() == 0
