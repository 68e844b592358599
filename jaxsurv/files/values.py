"""Values to and from JSON and arrays.

Anything but a plain JSON scalar or list is an object with one key, which says what it is.
"""

import dataclasses
import datetime
import decimal
import inspect
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError

# Stands for a function or a class of the user's, which is never stored.
CODE = {"code": None}
_ZONE = re.compile(r"[\w+:-]+(?:/[\w+-]+)*")
_NULLABLE = re.compile(r"object|str|string|boolean|U?Int(8|16|32|64)|Float(32|64)")


@dataclasses.dataclass
class ValueWriter:
    arrays: list[np.ndarray] = dataclasses.field(default_factory=list)

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            return value if math.isfinite(value) else {"float": repr(value)}
        if _is_ours(type(value)):
            return {
                "object": [type(value).__name__, {name: self(each) for name, each in _fields(value).items()}]
            }
        if isinstance(value, list):
            return list(map(self, value))
        if isinstance(value, tuple):
            return {"tuple": list(map(self, value))}
        if isinstance(value, dict):
            return {"dict": [[self(key), self(each)] for key, each in value.items()]}
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufmM":
            self.arrays.append(np.asarray(value))
            return {"array": len(self.arrays) - 1}
        return self._of_pandas(value) or self._label(value)

    def _of_pandas(self, value: Any) -> Any:
        if isinstance(value, pd.DataFrame):
            return {
                "frame": [
                    self(value.index),
                    [[self(name), self._cells(cells)] for name, cells in value.items()],
                ]
            }
        if isinstance(value, pd.Series):
            return {"cells": self._cells(value)}
        if isinstance(value, pd.RangeIndex):
            return {"range": [value.start, value.stop, value.step, self(value.name)]}
        if isinstance(value, pd.Index):
            levels = [self._cells(pd.Series(value.get_level_values(k))) for k in range(value.nlevels)]
            return {"index": [levels, self(list(value.names)), isinstance(value, pd.MultiIndex)]}
        return None

    def _cells(self, cells: pd.Series) -> list[Any]:
        dtype = cells.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            levels = self._cells(pd.Series(dtype.categories))
            return ["categories", self(cells.cat.codes.to_numpy()), levels, bool(dtype.ordered)]
        if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
            return ["numbers", self(cells.to_numpy())]
        if isinstance(dtype, pd.DatetimeTZDtype) and (zone := _name_of(dtype.tz)):
            return ["zoned", self(cells.dt.tz_convert(None).to_numpy()), zone]
        if isinstance(dtype, pd.ArrowDtype):
            return self._cells(
                pd.Series(cells.astype(object).where(cells.notna()).tolist()).convert_dtypes(
                    convert_integer=dtype.kind != "f"
                )
            )
        codes, distinct = pd.factorize(cells)
        name = str(dtype) if _NULLABLE.fullmatch(str(dtype)) else None
        return ["labels", self(codes), self(distinct.astype(object).tolist()), name]

    def _label(self, value: Any) -> Any:
        if isinstance(value, pd.Interval):
            return {"interval": self([value.left, value.right, value.closed])}
        if isinstance(value, pd.Period):
            return {"period": [value.ordinal, value.freqstr]}
        if isinstance(value, datetime.datetime | np.datetime64):
            return {"timestamp": pd.Timestamp(value).isoformat()}
        if isinstance(value, datetime.timedelta | np.timedelta64):
            return {"timedelta": pd.Timedelta(value).isoformat()}
        if isinstance(value, datetime.date | datetime.time):
            return {"date" if isinstance(value, datetime.date) else "time": value.isoformat()}
        if isinstance(value, decimal.Decimal):
            return {"decimal": str(value)}
        if callable(value) or any(map(_is_ours, type(value).__mro__)):
            return CODE
        raise DataError(
            f"A fit with a value of type {type(value).__name__} ({value!r:.40}) cannot be saved. Make it "
            "text."
        )


@dataclasses.dataclass
class ValueReader:
    arrays: list[np.ndarray]
    # A file can name only the classes that this gives.
    class_named: Callable[[str], type] = dict[str, type]().__getitem__

    def __call__(self, stored: Any) -> Any:
        if isinstance(stored, list):
            return list(map(self, stored))
        if not isinstance(stored, dict):
            return stored
        ((kind, content),) = stored.items()
        readers: dict[str, Callable[[Any], Any]] = {
            "float": float,
            "tuple": lambda items: tuple(self(items)),
            "dict": lambda pairs: dict(self(pairs)),
            "array": self.arrays.__getitem__,
            "object": lambda pair: self._object(*pair),
            "frame": lambda pair: self._frame(*pair),
            "cells": self._cells,
            "range": lambda four: pd.RangeIndex(four[0], four[1], four[2], name=self(four[3])),
            "index": lambda three: self._index(*three),
            "interval": lambda three: pd.Interval(*self(three)),
            "period": lambda pair: pd.Period(ordinal=pair[0], freq=pair[1]),
            "timestamp": pd.Timestamp,
            "timedelta": pd.Timedelta,
            "date": datetime.date.fromisoformat,
            "time": datetime.time.fromisoformat,
            "decimal": decimal.Decimal,
        }
        return readers[kind](content)

    def _object(self, kind: str, fields: dict[str, Any]) -> Any:
        value = self.class_named(kind)(**{name: self(each) for name, each in fields.items()})
        # Today's default of a newer field need not be what the file meant. A migration must say.
        if lacking := _fields(value).keys() - fields.keys():
            raise ValueError(f"its {kind} lacks {sorted(lacking)}")
        return value

    def _frame(self, labels: Any, columns: list[Any]) -> pd.DataFrame:
        frame = pd.DataFrame({self(name): self._cells(cells) for name, cells in columns})
        return frame.set_axis(self(labels))

    def _index(self, levels: list[Any], names: Any, is_nested: bool) -> pd.Index:
        cells, names = [self._cells(each) for each in levels], self(names)
        if is_nested:
            return pd.MultiIndex.from_arrays(cells, names=names)
        return pd.Index(cells[0], dtype=cells[0].dtype, name=names[0], tupleize_cols=False)

    def _cells(self, stored: list[Any]) -> pd.Series:
        match stored:
            case ["numbers", values]:
                return pd.Series(self(values))
            case ["zoned", values, str(zone)] if _ZONE.fullmatch(zone):
                return pd.Series(self(values)).dt.tz_localize("UTC").dt.tz_convert(zone)
            case ["categories", codes, levels, bool(ordered)]:
                categories = self._index([levels], [None], False)
                return pd.Series(pd.Categorical.from_codes(self(codes), categories, ordered))
            case ["labels", codes, distinct, name] if name is None or _NULLABLE.fullmatch(name):
                cells = (
                    pd.Series([*self(distinct), None], dtype=object).take(self(codes)).reset_index(drop=True)
                )
                # Before pandas 3, "str" would spell out the missing cells.
                return cells.infer_objects() if name in (None, "str") else cells.astype(name)
        raise ValueError("a column of an unknown kind")


def _name_of(zone: datetime.tzinfo) -> str | None:
    """None for a zone without a name. Each time then keeps its own offset."""
    name = str(zone)
    # dateutil knows a zone only by its file.
    name = "dateutil/" + name.split("zoneinfo/")[-1].rstrip("')") if name.startswith("tzfile(") else name
    return name if _ZONE.fullmatch(name) else None


def holds_code(stored: Any) -> bool:
    inner = stored.values() if isinstance(stored, dict) else stored if isinstance(stored, list) else ()
    return stored == CODE or any(map(holds_code, inner))


def _is_ours(kind: type) -> bool:
    """The name of such a class, and those of its fields, are part of the format."""
    return kind.__module__.startswith("jaxsurv.")


def _fields(value: Any) -> dict[str, Any]:
    """Those that it is built from."""
    if isinstance(value, tuple):
        return value._asdict()  # type: ignore[attr-defined]
    arguments = inspect.signature(type(value)).parameters
    return {
        each.name: getattr(value, each.name) for each in dataclasses.fields(value) if each.name in arguments
    }
