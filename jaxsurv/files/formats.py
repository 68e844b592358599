"""Name the kinds of file that `read_table` does not read, by how they begin."""

import re

from ..errors import DataError

_IN_PANDAS = "Read it with pandas.{}, or export it as CSV."
_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or has a password. Save it as plain .xlsx or CSV.",
    rb"\x00{12}\xc2\xea\x81\x63": "a SAS catalogue, which holds only labels. Give the .sas7bdat file.",
    rb"\*\*COMPRESSED\*\*": "a SAS file from PROC CPORT, which only SAS reads. Export it as CSV.",
    rb"RD[XAB][23]\n|X\n\x00\x00\x00": "a file of R's. Export it with write.csv.",
    rb"ARROW1\x00": f"an Arrow or Feather file. {_IN_PANDAS.format('read_feather')}",
    rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed, or R's. Unpack it, or export CSV.",
}


def refuse_other_formats(content: bytes) -> None:
    for beginning, what in _FORMATS.items():
        if re.match(beginning, content[:512], re.DOTALL):
            raise DataError(f"It is {what}")
