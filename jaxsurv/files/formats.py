"""Name the kinds of file that `read_table` does not read, by how they begin."""

import re

from ..errors import DataError

_IN_PANDAS = "Read it with pandas.{}, or export it as CSV."
_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or has a password. Save it as plain .xlsx or CSV.",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00": f"a Stata file. {_IN_PANDAS.format('read_stata')}",
    rb"\x00{12}\xc2\xea\x81[\x60\x63]": f"a SAS file. {_IN_PANDAS.format('read_sas')}",
    rb"HEADER RECORD\*{7}LIB|\*\*COMPRESSED\*\*": f"a SAS transport file. {_IN_PANDAS.format('read_sas')}",
    rb"\$FL[23]|.{200,500}SPSSPORT|.{40}ASCII SPSS PORT": f"an SPSS file. {_IN_PANDAS.format('read_spss')}",
    rb"RD[XAB][23]\n|X\n\x00\x00\x00": "a file of R's. Export it with write.csv.",
    rb"ARROW1\x00": f"an Arrow or Feather file. {_IN_PANDAS.format('read_feather')}",
    rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed, or R's. Unpack it, or export CSV.",
}


def refuse_other_formats(content: bytes) -> None:
    for beginning, what in _FORMATS.items():
        if re.match(beginning, content[:512], re.DOTALL):
            raise DataError(f"It is {what}")
