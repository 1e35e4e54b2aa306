import gzip

import pandas as pd
import pytest
from filelock import FileLock

from raycal import InputError, network

PAPER_GPS = """\
Terminal ID,Vehicle Number,Longitude,Latitude,Direction,Speed,Time
7,CA-1,104.05,30.61,0.000000,9.5,2014/8/1 13:21:30
7,CA-1,104.05,30.61,0.000000,9.5,2014/8/1 13:21:30
7,CA-1,104.06,30.61,0.000000,9.5,2014/8/1 13:21:30
7,CA-1,104.07,30.62,,8.0,2014/8/1 9:01:40
7,CA-1,0,0,10,8.0,2014/8/1 13:21:50
8,CA-2,104.07,30.62,10,200,2014/8/1 13:21:50
8,CA-2,104.07,,10,20,2014/8/1 13:22:00
8,CA-2,104.07,30.62,10,20,soon
8,CA-2,104.07,30.62,10,20,2014/8/1 13:22:10,extra
"""
PAPER_DETECTORS = """\
Link ID,Detector ID,Time,Lane Number,Volume,Speed,Occupancy,Headway
103111700364001,3014-200326,01-08-14 12.36.00pm,1,60,34,1,200
103111700364001,3014-200326,01-08-14 12.36.00pm,2,300,27,7,154
103111700364001,3014-200326,01-08-14 12.37.00pm,1,660,37,10,48
103111700364001,3014-200326,01-08-14 12.37.00pm,2,120,37,10,
"""
TWO_MINUTES = [12.6, 12 + 38 / 60]


@pytest.fixture
def clean(tmp_path):
    def run(kind, content, intervals=(0, 24), name="records.csv", **settings):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        config = network.load_config(intervals=intervals, **{kind: {"files": tmp_path / name, **settings}})
        (report,) = network.clean(config, tmp_path / "out").tables.values()
        return dict(zip(report["outcome"], report["records"], strict=True))

    return run


def test_every_gps_record_is_kept_or_dropped_with_its_reason(clean, table):
    assert clean("gps", PAPER_GPS) == {
        "kept: whole": 1,
        "kept: deficient, but the needed fields are whole": 1,
        "malformed: more cells than the header": 1,
        "deficient: no readable time": 1,
        "deficient: no position": 1,
        "abnormal: position 0, 0": 1,
        "abnormal: speed": 1,
        "duplicate: exact": 1,
        "duplicate: same time, other values": 1,
    }
    assert table("gps")["time"].astype(str).tolist() == ["2014-08-01 09:01:40", "2014-08-01 13:21:30"]
    assert len(table("gps_dropped")) == 7


def test_thresholds_and_units_can_be_set(clean):
    assert "abnormal: speed" not in clean("gps", PAPER_GPS, max_speed_kmh=250)
    assert clean("gps", PAPER_GPS, speed_unit="m/s", max_speed_kmh=30)["abnormal: speed"] == 4
    assert clean("gps", PAPER_GPS, bounds=[104.055, 30, 105, 31])["abnormal: outside the bounds"] == 2


@pytest.mark.parametrize(("volume", "vehicles"), [("auto", 19), ("rate", 19), ("count", 1140)])
def test_the_papers_volumes_are_hourly_rates_unless_said_otherwise(clean, table, volume, vehicles):
    clean("detectors", PAPER_DETECTORS, TWO_MINUTES, volume=volume, max_hourly_rate=50_000)
    assert table("counts")[["link", "interval", "count"]].values.tolist() == [
        ["103111700364001", "12:36-12:38", vehicles]
    ]
    assert table("detectors")["time"].min() == pd.Timestamp("2014-08-01 12:36")


def quarter_hours(*rows):
    return "link,lane,time,volume\n" + "".join(f"a,{lane},2024-03-{time},{count}\n" for lane, time, count in rows)


def test_missing_records_are_filled_in_but_a_mostly_silent_lane_gives_no_count(clean, table):
    rows = [(1, f"01 0{hour}:{minute:02}", 10) for hour in (0, 1) for minute in (0, 15, 30, 45)]
    rows += [(2, "01 00:00", 5), (2, "01 00:15", 6), (2, "01 00:30", 7), (2, "01 01:00", 7)]
    clean("detectors", quarter_hours(*rows), [0, 1, 2])
    assert table("counts")["count"].fillna(-1).tolist() == [40 + 24, -1]
    assert table("counts")["counted"].tolist() == [58, 47]


def test_a_garbled_lane_number_does_not_cost_the_link_its_count(clean, table):
    rows = [("1.0" if minute % 2 else "1", f"01 00:{minute:02}", 7) for minute in range(60)]
    clean("detectors", quarter_hours(*rows, ("#REF!", "01 00:05", 7)), [0, 1])
    assert table("counts")["count"].tolist() == [420]


def test_several_days_give_the_average_day(clean, table):
    rows = [(1, f"0{day} 00:{minute:02}", 10 * day + 1) for day in (1, 2) for minute in (0, 15, 30, 45)]
    clean("detectors", quarter_hours(*rows), [0, 1])
    assert table("counts")["count"].tolist() == [64]


def test_a_motorways_total_is_not_held_to_one_lanes_limit(clean):
    records = "link,time,volume\na,2024-03-01 08:00,6001\na,2024-03-01 09:00,5002\na,2024-03-01 10:00,99999\n"
    assert clean("detectors", records) == {"kept: whole": 2, "abnormal: volume": 1}


@pytest.mark.parametrize(
    ("time", "settings"),
    [
        ("2024-03-13T08:30:00", {}),
        ("2024-03-13T08:30:00+01:00", {}),
        ("2024-03-13T07:30:00Z", {"timezone": "Europe/Paris"}),
        ("1710315000", {"timezone": "Europe/Paris"}),
        ("1710318600000", {}),
        ("13.03.2024 08:30", {}),
        ("3/13/2024 8:30:00 AM", {}),
        ("3/13/2024 8:30\u202fAM", {}),
        ("20240313083000", {}),
        ("2024_073 0830", {"time_format": "%Y_%j %H%M"}),
    ],
)
def test_times_become_local_clock_times(clean, table, time, settings):
    clean("gps", f"id,time,lon,lat\n1,{time},2.3,48.8\n", **settings)
    assert table("gps")["time"].tolist() == [pd.Timestamp("2024-03-13 08:30")]


PLAIN = "id,time,lon,lat\ntaxi é,2024-03-13 08:30:00,2.35,48.85\ntaxi é,2024-03-13 08:30:10,2.36,48.86\n"


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        PLAIN.encode("cp1252"),
        PLAIN.replace(",", ";").replace(".", ","),
        "Export of Wednesday\n\n" + PLAIN + "\n,,,\n",
        PLAIN.replace("time", "Date,Time").replace("13 ", "13,"),
        gzip.compress(PLAIN.encode(), mtime=0),
    ],
    ids=["bom", "utf-16", "cp1252", "semicolons", "title", "date and time", "gzip"],
)
def test_a_file_reads_the_same_however_it_was_saved(clean, table, content):
    assert clean("gps", content, name="it's [a] file.csv") == {"kept: whole": 2}
    last = table("gps").iloc[-1]
    assert last[["vehicle", "time", "lon", "lat"]].tolist() == [
        "taxi é",
        pd.Timestamp("2024-03-13 08:30:10"),
        2.36,
        48.86,
    ]


def test_parquet_and_patterns_of_files_are_read_and_duplicates_found_across_files(clean, tmp_path):
    (tmp_path / "day1.csv").write_text(PLAIN, "utf-8")
    (tmp_path / "day2.csv").write_text(PLAIN.replace(":10,", ":20,"), "utf-8")
    parquet = pd.read_csv(tmp_path / "day1.csv", parse_dates=["time"]).to_parquet()
    files = [tmp_path / "day*.csv", tmp_path / "all.parquet"]
    assert clean("gps", parquet, name="all.parquet", files=files) == {"kept: whole": 3, "duplicate: exact": 3}


def test_odd_column_names_and_values_stay_text(clean, table):
    content = "a'); DROP,when,E,N,state\nx'y,2024-03-13 08:30,500000,4000000,ok\nz,2024-03-13 08:30,1,2,it's off\n"
    columns = {"vehicle": "a'); DROP", "time": "when", "x": "E", "y": "N"}
    assert clean("gps", content, columns=columns, drop={"state": ["it's off"]})["abnormal: listed in `drop`"] == 1
    assert table("gps")[["vehicle", "x"]].values.tolist() == [["x'y", 500_000]]


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        ("id,time,lon,lat\n1,01/02/2024 08:30,2.3,48.8\n", {}, "day or the month could come first.*gps.time_format"),
        ("id,time,lon,lat\n1,noon,2.3,48.8\n", {}, "'noon' cannot be read"),
        ("id,time,lon,lat\n1,2024-03-13 08:30,0,0\n", {}, "no record is usable .1 abnormal: position 0, 0"),
        ("id,time,lon,lat\n", {}, "no record is usable"),
        ("id,time,lon,up\n1,2024-03-13 08:30,2,3\n", {}, "gps.columns.y"),
        (PLAIN, {"columns": {"x": "lonn"}}, "Did you mean 'lon'"),
        ("id,time,lon,lat\n1,1710315000,2,48\n", {"timezone": "Paris/Europe"}, "timezone"),
        (PLAIN, {"max_sped_kmh": 3}, "Did you mean 'max_speed_kmh'"),
        ('id,time,polyline\n1,1710315000,"[[2,48]]"\n', {}, "gps.polyline_seconds"),
        (PLAIN.replace("taxi é", '"taxi\né"'), {}, "a quoted cell runs over the end of its line"),
        ("", {}, "empty"),
    ],
)
def test_bad_input_is_explained_and_loses_nothing(clean, table, content, settings, message):
    clean("gps", PLAIN)
    with pytest.raises(InputError, match=message):
        clean("gps", content, **settings)
    assert len(table("gps")) == 2


def test_a_users_own_files_are_not_overwritten(clean, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "gps.parquet").write_text("mine")
    with pytest.raises(InputError, match="not raycal's"):
        clean("gps", PLAIN)
    assert (tmp_path / "out" / "gps.parquet").read_text() == "mine"


def test_a_second_command_on_one_folder_is_refused(clean, tmp_path):
    clean("gps", PLAIN)
    with FileLock(tmp_path / "out" / ".lock"), pytest.raises(InputError, match="another command"):
        clean("gps", PLAIN)
