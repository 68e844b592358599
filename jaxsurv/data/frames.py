"""Take a pandas, Polars or Arrow table, and find columns whose headers are spelled a little differently."""

from collections.abc import Hashable, Iterable
from typing import Any, Protocol

import pandas as pd
import pyarrow as pa

from ..errors import DataError
from .cells import listed
from .spellings import tidy


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Table = pd.DataFrame | ArrowStream
_WHOLE_NUMBERS = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}


def as_frame(data: Table, wanted_names: Iterable[str] = ()) -> pd.DataFrame:
    """A pandas frame, in which a header that is a wanted name but for letter case or spaces has that name.

    A name that matches no header is left for `require_columns` to refuse.
    """
    frame = data if isinstance(data, pd.DataFrame) else _from_arrow(data)
    wanted = list(dict.fromkeys(wanted_names))
    # A model may use both "t" and "T", and then neither stands in for the other.
    spare = [header for header in frame.columns if header not in wanted]
    renamed: dict[Hashable, str] = {}
    for name in (name for name in wanted if name not in frame.columns):
        headers = [header for header in spare if _key(header) == _key(name)]
        if len(headers) > 1:
            raise DataError(f"Column {name!r} could be any of {listed(map(repr, headers))}. Spell it as one.")
        if headers:
            renamed.setdefault(headers[0], name)
    return frame.rename(columns=renamed) if renamed else frame


def select_columns(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """``frame[names]``, whose look-up takes a millisecond that a small fit can feel."""
    places = [frame.columns.get_loc(name) for name in names]
    plain = [place for place in places if isinstance(place, int)]
    return frame.take(plain, axis=1) if len(plain) == len(places) else frame[names]


def _key(header: Hashable) -> str:
    return tidy(str(header)).casefold()


def _from_arrow(data: Any) -> pd.DataFrame:
    if not (hasattr(data, "__arrow_c_stream__") and hasattr(data, "columns")):
        advice = " Call its collect() first." if type(data).__name__ == "LazyFrame" else ""
        raise TypeError(
            "The data must be a pandas DataFrame, a Polars DataFrame or an Arrow table, "
            f"not {type(data).__name__}.{advice} To read a file, use read_table."
        )
    table = data.to_arrow() if hasattr(data, "to_arrow") else pa.table(data)
    # By default dates, and flags with a gap, become objects, which a formula would take for levels.
    gaps = any(cells.type == pa.bool_() and cells.null_count for cells in table.columns)
    dtypes = {pa.bool_(): pd.BooleanDtype()} if gaps else {}
    frame: pd.DataFrame = table.to_pandas(date_as_object=False, types_mapper=dtypes.get)
    for name, cells in zip(table.column_names, table.columns, strict=True):
        # Beside a gap whole numbers become floats, and long ids would round into each other.
        has_gaps = pa.types.is_integer(cells.type) and cells.null_count and list(frame).count(name) == 1
        if has_gaps and frame[name].abs().max() >= 2**53:
            frame[name] = cells.to_pandas(types_mapper=_WHOLE_NUMBERS.get).array
    if table.schema.pandas_metadata is None:
        # A dictionary lists its levels as it met them, and the reference level must not hang on row order.
        # Older releases of Polars do not mark an Enum's order as meant.
        kinds = [type(each).__name__ for each in getattr(data, "dtypes", ())]
        for place, dtype in enumerate(frame.dtypes):
            if (
                isinstance(dtype, pd.CategoricalDtype)
                and not dtype.ordered
                and kinds[place : place + 1] != ["Enum"]
            ):
                levels = dtype.categories.sort_values()
                frame.isetitem(place, frame.iloc[:, place].cat.reorder_categories(levels).array)
    return frame
