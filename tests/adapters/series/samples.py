"""Small made-up files in each agency's layout."""

import io

from openpyxl import Workbook

RDB = """\
# Data provided for site 01000001
#    TS   parameter     Description
#    11       00060     Discharge, cubic feet per second
#    12       00062     Elevation of reservoir water surface above datum, feet, [Left bank]
agency_cd\tsite_no\tdatetime\ttz_cd\t11_00060\t11_00060_cd\t12_00062\t12_00062_cd
5s\t15s\t20d\t6s\t14n\t10s\t14n\t10s
USGS\t01000001\t2023-11-05 01:00\tCDT\t100\tP\t500\tP
USGS\t01000001\t2023-11-05 01:00\tCST\tSsn\tP\t501\tP\t\t
USGS\t01000001\t2023-11-05 02:00\tCST\t300\tP:e\t502\tP
#
# Data provided for site 01000002
#    21       30208     00003     Discharge, cubic meters per second (Mean)
agency_cd\tsite_no\tdatetime\t21_30208_00003\t21_30208_00003_cd
5s\t15s\t20d\t14n\t10s
USGS\t01000002\t2023-11-04\t7.5\tA
USGS\t01000002\t2023-11-05\t8.5\tA
"""

GRDC = """\
# Title:  GRDC STATION DATA FILE
# GRDC-No.:  1234567
# Data Set Content:  MEAN MONTHLY DISCHARGE (MQ)
# Unit of measure:  m³/s
# DATA
YYYY-MM-DD;hh:mm; Original; Calculated; Flag
2000-01-01;--:--;   -999.000;     10.250;  100
2000-02-01;--:--;   -999.000;     20.500;   99
2000-03-01;--:--;   -999.000;   -999.000;    0
"""

CDEC = """\
STATION_ID,DURATION,SENSOR_NUMBER,SENSOR_TYPE,DATE TIME,OBS DATE,VALUE,DATA_FLAG,UNITS
AAA,H,76,INFLOW,20230701 0000,20230701 0000,1000, ,CFS
AAA,H,76,INFLOW,20230701 0100,20230701 0100,BRT, ,CFS
AAA,H,76,INFLOW,20230701 0200,20230701 0200,3000,e,CFS
AAA,D,76,INFLOW,20230701 0000,20230702 0000,500, ,CFS
AAA,D,76,INFLOW,20230702 0000,20230703 0000,700, ,CFS
BBB,M,65,FNF,20230101 0000,20230131 0000,3100, ,AF
BBB,M,65,FNF,20230201 0000,20230228 0000,2800, ,AF
"""

CNRFC = """\
GMT,AAAC1,AAAC1,BBBC1
,QINE,QINE,SQME
2023-01-01 12:00:00,1.5,2.5,9.0
2023-01-02 12:00:00,1.7,2.7,8.0
"""

ENTSOE = """\
"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"
"26/10/2025 00:00:00 - 26/10/2025 01:00:00","BZN|AT","Sequence 1","n/e",""
"26/10/2025 01:00:00 - 26/10/2025 02:00:00 (CEST)","BZN|AT","Sequence 1","10.00",""
"26/10/2025 02:00:00 (CEST) - 26/10/2025 02:30:00 (CEST)","BZN|AT","Sequence 1","20.00",""
"26/10/2025 02:30:00 (CEST) - 26/10/2025 02:00:00 (CET)","BZN|AT","Sequence 1","-5.50",""
"26/10/2025 02:00:00 (CET) - 26/10/2025 02:15:00 (CET)","BZN|AT","Sequence 1","40.00",""
"26/10/2025 00:00:00 - 26/10/2025 00:15:00","BZN|AT","Sequence 2","77.00",""
"""


def pi_series(values, site="dam", kind="instantaneous", unit="m3/s", more="", day=1, flag=0):
    events = "".join(
        f'<event date="2024-03-{day:02}" time="{6 * at:02}:00:00" value="{value}" flag="{flag}"/>\n'
        for at, value in enumerate(values)
    )
    return (
        f"<series><header><type>{kind}</type><locationId>{site}</locationId>"
        '<parameterId>Q</parameterId><timeStep unit="hour" multiplier="6"/>'
        f"<missVal>-1.0</missVal><units>{unit}</units>{more}</header>\n{events}</series>\n"
    )


def pi_xml(*series, zone="<timeZone>0.0</timeZone>"):
    return (
        f'<TimeSeries xmlns="http://www.wldelft.nl/fews/PI">{zone}\n{"".join(series)}</TimeSeries>'
    )


def member(index, day=1):
    return (
        f"<ensembleMemberIndex>{index}</ensembleMemberIndex>"
        f'<forecastDate date="2024-03-{day:02}" time="00:00:00"/>'
    )


def workbook(**sheets):
    book, data = Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()
