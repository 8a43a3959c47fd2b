"""A user's channels, with what the user says about them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypedDict

from noma_cvx.io.tables.columns import kind_of


class TableOptions(TypedDict, total=False):
    """The fields of a `ChannelTable`, as the keywords of a verb."""

    column: Mapping[str, str] | None
    as_: str | None
    keep: str | Sequence[str] | None
    ignore: str | Sequence[str] | None
    missing: float | Sequence[float] | None
    snr_range: str | Sequence[float] | None
    sheet: str | None


@dataclass(frozen=True)
class ChannelTable:
    """Channels with the options of `batch`, to pass wherever `channels` are taken.

    Parameters
    ----------
    data : path, mapping, DataFrame or array
        A text table, or an Excel, MATLAB or NumPy file, or such data in Python.
    column : mapping, optional
        Your own headings for our columns, such as ``{"i_snr_db": "SNR"}``.
    as_ : str, optional
        What a bare matrix with a column for each user holds, such as "gain".
    keep : str or list, optional
        The users whose links keep the problem's channel where the table has no column.
    ignore : str or list, optional
        The columns or variables that set nothing, whatever their names.
    missing : float or list, optional
        The placeholders for a missing reading, such as -125. Their rows are invalid.
    snr_range : pair of float, optional
        The lowest and highest SNR at full power in dB, where -100 to 120 is too narrow.
    sheet : str, optional
        The sheet to read, if several in a workbook hold channels.

    Examples
    --------
    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> table = nc.ChannelTable({"SINR": [15, 3]}, column={"i_snr_linear": "SINR"})
    >>> nc.min_delivery_time(system, channels=table, engine="cvxpy").value.round(4).tolist()
    [2.0, 4.0]
    """

    data: Any
    _: KW_ONLY
    column: Mapping[str, str] | None = None
    as_: str | None = None
    keep: str | Sequence[str] | None = None
    ignore: str | Sequence[str] | None = None
    missing: float | str | Sequence[float | str] | None = None
    snr_range: str | Sequence[float] | None = None
    sheet: str | None = None

    @property
    def _path(self) -> str | None:
        return str(self.data) if isinstance(self.data, str | os.PathLike) else None


def described(channels: Any, **options: Any) -> ChannelTable:
    """With any more options, and with the kind of {"gain": path} or {"gain": frame} taken out."""
    table = channels if isinstance(channels, ChannelTable) else ChannelTable(channels)
    if isinstance(table.data, Mapping) and len(table.data) == 1:
        ((name, data),) = table.data.items()
        is_whole = isinstance(data, str | os.PathLike) or hasattr(data, "keys")
        if is_whole and (kind := kind_of(str(name))):
            table = replace(table, data=data, as_=kind)
    given = {key: value for key, value in options.items() if value is not None}
    return replace(table, **given) if given else table
