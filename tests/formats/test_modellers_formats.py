import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import shared_data

from raycal.errors import InputError
from raycal.formats import ReadOptions, Source, load_source, read_table


def load(folder, keys, value, **source):
    table = load_source(Source.parse(source), folder, keys, value)
    labels = ["/".join(key) for key in zip(*map(table.text, keys), strict=True)]
    return dict(zip(labels, table.numbers(value), strict=True))


def test_a_workbook_is_searched_for_the_sheet_and_header_with_the_wanted_columns(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("May")
    for row in (["Counts"], [], [None, "Link", "Count"], [None, 12, 1.234], [], [None, 13, "n/a"], [None, 14, "5"]):
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    assert load(tmp_path, ["link"], "count", file="a.xlsx") == pytest.approx(
        {"12": 1.234, "13": np.nan, "14": 5}, nan_ok=True
    )
    book.copy_worksheet(sheet).title = "June"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"'May', 'June'\. Choose one with `sheet`"):
        load(tmp_path, ["link"], "count", file="a.xlsx")
    assert load(tmp_path, ["link"], "count", file="a.xlsx", sheet="june")["12"] == 1.234


def test_parquet_is_known_by_its_content(tmp_path):
    pd.DataFrame({"mode": pd.Categorical(["car", "bus"]), "n": [1, 2]}).to_parquet(tmp_path / "out.pq")
    assert load(tmp_path, ["mode"], "n", file="out.pq") == {"car": 1, "bus": 2}


def test_omx_matrices_are_summed_and_numbered_by_their_lookup(tmp_path):
    openmatrix = pytest.importorskip("openmatrix")
    with openmatrix.open_file(str(tmp_path / "a.omx"), "w") as file:
        file["car"], file["bus"] = np.array([[1.0, 2], [3, 4]]), np.full((2, 2), 10.0)
        file.create_mapping("zone", [7, 9])
    keys = ["origin", "destination"]
    assert load(tmp_path, keys, "trips", file="a.omx", matrix=["car", "bus"]) == {
        "7/7": 11,
        "7/9": 12,
        "9/7": 13,
        "9/9": 14,
    }
    assert load(tmp_path, keys, "car", file="a.omx")["9/7"] == 3
    with pytest.raises(InputError, match="Choose with `matrix`"):
        load(tmp_path, keys, "trips", file="a.omx")


@pytest.mark.parametrize(
    "text",
    [
        '$O;D3\n* times\n0 24\n* factor\n2.00\n1 5 3\n5 1 0,5\n$NAMES\n1 "a"\n5 "b"\n',
        "$VMR\n4\n0 24\n2\n2\n1 5\n* row\n0\n3\n0.5 -\n",
        "$ON\n1 5 6\n5 1 1\n",
        "$E\n0 24\n1\n-1 1 0\n5 6\n-5 1 1\n",
    ],
)
def test_visum_matrix_kinds_agree(tmp_path, text):
    (tmp_path / "a.mtx").write_text(text)
    assert load(tmp_path, ["origin", "destination"], "trips", file="a.mtx") == {"1/1": 0, "1/5": 6, "5/1": 1, "5/5": 0}


@pytest.mark.parametrize(
    ("text", "message"),
    [("$VN\n2\n1 2\n0 1\n2\n", "need 6 numbers"), ("$VN\n99999\n", "limit"), ("$ON\n1 2 3\n2 1\n", "line 3")],
)
def test_a_cut_or_huge_visum_matrix_is_refused(tmp_path, text, message):
    (tmp_path / "a.mtx").write_text(text)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "a.mtx")


def test_visum_attributes_lose_their_units(tmp_path):
    text = "$VISION\n* x\n$VERSION:VERSNR\n13\n$NODE:NO\n1\n$LINK:NO;LENGTH;VOLVEHPRT(AP)\n4;1,250km;12\n"
    (tmp_path / "a.att").write_text(text)
    assert load(tmp_path, ["no"], "length", file="a.att") == {"4": 1.25}


def test_matsim_mode_statistics_are_those_of_the_last_iteration(tmp_path):
    (tmp_path / "run.modestats.csv").write_text("iteration;car;pt\n0;0.5;0.5\n1;0.75;0.25\n")
    assert load(tmp_path, ["mode"], "share", file="run.modestats.csv") == {"car": 0.75, "pt": 0.25}


def test_matsim_counts_of_version_1(tmp_path):
    text = '<counts name="x"><count loc_id="9"><volume h="1" val="5"/><volume h="2" val="6"/></count></counts>'
    (tmp_path / "counts.xml").write_text(text)
    assert load(tmp_path, ["loc_id", "h"], "val", file="counts.xml") == {"9/1": 5, "9/2": 6}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY x "xx"><!ENTITY y "&x;&x;">]><a><b v="&y;"/></a>', "declares the entity 'x'"),
        ('<?xml version="1.0"?>\n<meandata><interval>\n<edge id="a"', "line 3: the XML is broken or cut short"),
        ("<a>" * 500, "nested past the limit"),
    ],
)
def test_bad_xml_is_refused(tmp_path, text, message):
    (tmp_path / "a.xml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "a.xml")


def test_pest_instructions(tmp_path):
    (tmp_path / "out").write_text("head\nflow = 1.5D+01m3 x\n  7  8.25  9\n1234567\n")
    (tmp_path / "a.ins").write_text("pif ~\n~flow =~ !Q! ~m3~\nl1 !dum! (b)7:8\n& w !c!\nl1 [d]2:3 t5 !e!\n")
    expected = {"q": 15, "b": 8.25, "c": 9, "d": 23, "e": 67}
    assert load(tmp_path, ["name"], "value", file="out", instructions="a.ins") == expected
    (tmp_path / "out").write_text("head\nflow = 1m3\n")
    with pytest.raises(InputError, match="at line 3 of"):
        load(tmp_path, ["name"], "value", file="out", instructions="a.ins")


@pytest.mark.parametrize("name", ["e", "o", "or", "s", "v"])
def test_real_visum_matrices(name):
    cells = load(
        shared_data("formats/visum/matrixconverters"), ["origin", "destination"], "v", file=f"matrix_{name}_format.mtx"
    )
    assert len(cells) == 16
    assert (cells["100/300"], cells["400/100"]) == pytest.approx((26, 21), abs=0.5)


def test_real_files_of_sumo_matsim_visum_and_pest():
    folder = shared_data("formats")
    assert load(folder, ["id"], "entered", file="sumo/wildau_edgedata_counts.xml")["4935286#0"] == 468
    loops = load(
        folder, ["id"], "left", file="sumo/1ramp_e1_output_meso.xml", where={"begin": {"min": 3000}}, aggregate="sum"
    )
    assert loops == {"det_848489712_0": 249, "det_848489711_0": 244}
    berlin = load(
        folder,
        ["refId", "t"],
        "val",
        file="matsim/berlin-v6.1-counts-vmz.xml.gz",
        where={"type": "volumes", "networkMode": "car"},
    )
    assert berlin["100105/3600"] == 147.371184
    assert load(folder, ["link_id_sim"], "volume_car", file="visum/sbb/carlinkanalysistestvolumes.att")["B_2"] == 3
    assert load(folder, ["origin", "destination"], "IVT", file="omx/example.omx")["4071/4072"] == 4.65
    assert len(read_table(folder / "pest/10par_xsec/10par_xsec.pst")) == 11
    assert len(load(folder, ["name"], "value", file="pest/10par_xsec/10par_xsec.pst")) == 20


@pytest.mark.parametrize(
    ("output", "name", "value"),
    [
        ("head1.hds", "h02_10", 11.162),
        ("head3.hds", "test", 1.23456),
        ("head4.hds", "h01_06", 3.481),
        ("head5.hds", "h01_02", 2.112),
        ("out1.dat", "obs3_2", 1012443.579448909),
        ("primary.dat", "20170722_17_dif_wlev_bgs_h", -0.01093397575757582),
    ],
)
def test_real_instruction_files(output, name, value):
    table = read_table(shared_data("formats/pest/ins") / output, ReadOptions(instructions=f"{output}.ins"))
    assert dict(zip(table.text("name"), table.numbers("value"), strict=True))[name] == value
