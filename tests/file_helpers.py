"""Writes workbooks and SAS transport files for the tests to read."""

import math
import struct

from openpyxl import Workbook


def workbook(path, **sheets):
    book = Workbook()
    book.active.append(["Contents"])
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        for row in content:
            sheet.append(row)
    book.save(path)
    return path


def transport(columns, rows):
    """A SAS transport file of numbers, written to SAS's technical note TS-140."""

    def card(text):
        return text.ljust(80).encode()

    def header(kind, tail="0" * 30):
        return card(f"HEADER RECORD*******{kind:<8}HEADER RECORD!!!!!!!{tail}")

    def padded(data):
        return data + b" " * (-len(data) % 80)

    def ibm(value):
        if not value:
            return bytes(8) if value == 0 else b"." + bytes(7)
        power = math.floor(math.log2(value) / 4) + 1
        return bytes([64 + power]) + int(value / 16**power * 2**56).to_bytes(7, "big")

    when = "01JAN20:00:00:00"
    names = b"".join(
        struct.pack(
            ">hhhh8s40s8shhh2s8shhl52s",
            *(1, 0, 8, i + 1, name.ljust(8).encode(), b" " * 40, form.ljust(8).encode()),
            *(0, 0, 0, b"", b" " * 8, 0, 0, 8 * i, b""),
        )
        for i, (name, form) in enumerate(columns.items())
    )
    return b"".join(
        [
            header("LIBRARY"),
            card(f"SAS     SAS     SASLIB  9.4     X64{'':29}{when}") + card(when),
            header("MEMBER", "000000000000000001600000000140") + header("DSCRPTR"),
            card(f"SAS     PEOPLE  SASDATA 9.4     X64{'':29}{when}") + card(when),
            header("NAMESTR", f"000000{len(columns):04}{'0' * 20}") + padded(names),
            header("OBS") + padded(b"".join(ibm(value) for row in rows for value in row)),
        ]
    )
