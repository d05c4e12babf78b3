"""Each agency's layout, with what its files may hold besides one plain series."""

from datetime import datetime

import numpy as np
import pytest

from adapters.series import read_forecasts
from basin.errors import InputError
from basin.time.calendar import HOUR, Calendar
from tests.adapters.series.samples import CDEC, CNRFC, ENTSOE, GRDC, RDB, member, pi_series, pi_xml

CFS, ACRE_FOOT = 0.028316846592, 1233.48183754752


def at(text):
    return datetime.fromisoformat(f"{text}Z").timestamp()


def hours(found, since):
    return ((found.series.time_grid - at(since)) / HOUR).tolist()


def test_usgs_sites_keep_their_own_times_and_units(read):
    first = read(RDB, column="01000001 discharge")
    assert hours(first, "2023-11-05 06:00") == [0, 1, 2, 3]
    assert first.series.values == pytest.approx(np.array([100, 200, 300]) * CFS)
    assert read(RDB, column="21_30208_00003").series.values.tolist() == [7.5, 8.5]
    assert read(RDB, dimension="level", column="00062").series.values[0] == pytest.approx(152.4)
    with pytest.raises(InputError, match="fits several"):
        read(RDB, column="discharge")


def test_usgs_monthly_statistics_need_no_comments(read):
    text = (
        "agency_cd\tsite_no\tparameter_cd\tts_id\tyear_nu\tmonth_nu\tmean_va\n"
        "5s\t15s\t5s\t3n\t4s\t2s\t12n\n"
        "USGS\t01\t00060\t9\t2024\t1\t100\nUSGS\t01\t00060\t9\t2024\t2\t50\n"
    )
    found = read(text)
    assert hours(found, "2024-01-01 00:00") == [0, 31 * 24, 60 * 24]
    assert found.series.values == pytest.approx([100 * CFS, 50 * CFS])


def test_grdc_months_use_the_column_that_has_values(read):
    found = read(GRDC.encode("latin-1"))
    assert hours(found, "2000-01-01 00:00") == [0, 31 * 24, 60 * 24, 91 * 24]
    assert found.series.values == pytest.approx([10.25, 20.5, np.nan], nan_ok=True)


def test_cdec_sensors_are_apart_and_in_pacific_time(read):
    hourly = read(CDEC, column="AAA inflow hourly")
    assert hours(hourly, "2023-07-01 07:00") == [0, 1, 2, 3]
    assert hourly.series.values == pytest.approx(np.array([1000, 2000, 3000]) * CFS)
    assert any("1 flagged" in note for note in hourly.notes)
    assert hours(read(CDEC, column="AAA hourly", timezone="UTC-08:00"), "2023-07-01 08:00")[0] == 0
    assert hours(read(CDEC, column="AAA daily"), "2023-07-01 00:00") == [0, 24, 48]


@pytest.mark.parametrize(
    ("day", "clocks", "expected"),
    [
        ("20230312", ("0100", "0300"), [9, 10]),
        ("20230312", ("0100", "0200", "0300"), [9, 10, 11]),
        ("20231105", ("0000", "0100", "0100", "0200"), [7, 8, 9, 10]),
        ("20231105", ("0000", "0100", "0200", "0300"), [7, 8, 9, 10, 11]),
    ],
)
def test_cdec_clock_changes(read, day, clocks, expected):
    rows = (f"AAA,H,76,INFLOW,{day} {each},,{n}, ,CFS" for n, each in enumerate(clocks))
    assert hours(read("\n".join([CDEC.split("\n")[0], *rows])), f"{day}T00")[:-1] == expected


def test_monthly_volumes_are_flows_once_the_unit_says_so(read):
    with pytest.raises(InputError, match="AF/month"):
        read(CDEC, column="BBB")
    found = read(CDEC, column="BBB", unit="af/month")
    assert found.series.values == pytest.approx([100 * ACRE_FOOT / 86400] * 2)


def test_cnrfc_members_are_numbered_and_daily_means_end_at_their_stamp(read):
    second = read(CNRFC, column="AAAC1 member 2", unit="kcfs")
    assert second.series.values == pytest.approx([2500 * CFS, 2700 * CFS])
    assert hours(second, "2023-01-01 12:00") == [0, 24, 48]
    assert hours(read(CNRFC, column="BBBC1", unit="kcfs"), "2023-01-01 12:00") == [-24, 0, 24]
    with pytest.raises(InputError, match="no unit"):
        read(CNRFC, column="BBBC1")


def test_a_row_of_units_under_gmt_is_no_row_of_codes(read):
    assert read(CNRFC.replace("SQME", "CFS"), column="BBBC1").series.values[0] == pytest.approx(
        9 * CFS
    )


def test_cnrfc_single_forecast_goes_by_its_valid_time(read):
    text = (
        "Issuance Date/Time (Pacific),Valid Date/Time (Pacific),Flow (CFS),Trend\n"
        "01/02/2023 08 AM,01/02/2023 11 AM,100,Rising\n"
        "01/02/2023 08 AM,01/02/2023 12 PM,200,Rising\n"
    )
    assert hours(read(text), "2023-01-02 19:00") == [0, 1, 2]


def test_entsoe_intervals_keep_their_lengths_through_the_doubled_hour(read):
    found = read(ENTSOE, dimension="price", column="sequence 1")
    assert hours(found, "2025-10-25 22:00") == [0, 1, 2, 2.5, 3, 3.25]
    assert found.series.values[1:].tolist() == [10, 20, -5.5, 40]


def test_entsoe_skipped_hour_and_currency(read):
    text = (
        '"MTU (EET/EEST)","Day-ahead Price [Currency/MWh]","Currency","BZN|XX"\n'
        '"31.03.2024 02:00 - 31.03.2024 03:00","1.5","RON"\n'
        '"31.03.2024 03:00 - 31.03.2024 04:00","",""\n'
        '"31.03.2024 04:00 - 31.03.2024 05:00","2.5 RON","RON"\n'
    )
    found = read(text, dimension="price")
    assert hours(found, "2024-03-31 00:00") == [0, 1, 2]
    assert (found.series.values.tolist(), found.unit) == ([1.5, 2.5], "RON/MWh")


@pytest.mark.parametrize(
    ("zone", "first"),
    [
        ("<timeZone>5.5</timeZone>", -5.5),
        ("<timeZone>-8.0</timeZone>", 8),
        ("<daylightSavingObservingTimeZone>CET</daylightSavingObservingTimeZone>", -1),
        ("", -9),
    ],
)
def test_pi_zones(read, zone, first):
    found = read(pi_xml(pi_series([1, 2]), zone=zone), zone="Asia/Tokyo")
    assert hours(found, "2024-03-01 00:00")[0] == first


@pytest.mark.parametrize(
    ("kind", "unit", "first", "flow"),
    [
        ("instantaneous", "CMS", 0, 216),
        ("mean", "m3/s", -6, 216),
        ("accumulative", "m3", -6, 0.01),
        ("accumulative", "CMSD", -6, 864),
    ],
)
def test_pi_means_and_sums_end_at_their_stamp(read, kind, unit, first, flow):
    found = read(pi_xml(pi_series([216], kind=kind, unit=unit)))
    assert hours(found, "2024-03-01 00:00") == [first, first + 6]
    assert found.series.values == pytest.approx([flow])


def test_pi_missing_code_and_unreliable_flag(read):
    text = pi_xml(pi_series([4, -1, "NaN", 7])).replace('"4" flag="0"', '"4" flag="6"')
    assert read(text).series.values == pytest.approx([np.nan] * 3 + [7], nan_ok=True)


def test_pi_declared_code_page(read):
    text = '<?xml version="1.0" encoding="windows-1251"?>' + pi_xml(pi_series([3], site="Зея"))
    assert read(text.encode("cp1251"), column="Зея").series.values.tolist() == [3]


def test_xml_entities_are_refused(read):
    with pytest.raises(InputError, match="expands no entities"):
        read('<!DOCTYPE TimeSeries [<!ENTITY q "5">]>' + pi_xml(pi_series(["&q;"])))


def test_pi_ensembles_are_forecasts(write):
    series = [
        pi_series([10 * day + index, 5], more=member(index, day), day=day)
        for day in (2, 1)
        for index in (0, 1)
    ]
    others = [pi_series([9, 9]), pi_series([9, 9], unit="m", more=member(0))]
    first, second = read_forecasts(write(pi_xml(*series, *others)), Calendar(), unit=None)
    assert (first.usable_from, second.usable_from) == (at("2024-03-01T00"), at("2024-03-02T00"))
    assert second.members.tolist() == [[20, 5], [21, 5]]


def test_pi_locations_are_matched_to_inflows(write):
    path = write(pi_xml(*(pi_series([n], site=site) for n, site in enumerate(("up", "G7", "x")))))
    found = read_forecasts(path, Calendar(), unit=None, inflows={"up": None, "side": "G7 Q.obs"})
    assert {each.series: each.members.item() for each in found} == {"up": 0, "side": 1}
    with pytest.raises(InputError, match="locationId"):
        read_forecasts(path, Calendar(), unit=None, inflows={"inflow": None})
