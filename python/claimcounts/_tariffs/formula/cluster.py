"""The partitions of a Dask frame as shards, which stay with its workers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..._base.design import Result


@dataclass(frozen=True)
class DaskShards:
    """Delayed parts, on whichever scheduler the user has set up."""

    parts: tuple[Any, ...]

    def map(self, function: Callable[[Any], Any]) -> DaskShards:
        """Apply a function to each part, and have the workers keep the results."""
        import dask

        return DaskShards(
            dask.persist(*map(dask.delayed(function), self.parts), optimize_graph=False)
        )

    def gather(self, function: Callable[[Any], Result]) -> list[Result]:
        """Apply a function to each part, and fetch the results."""
        import dask

        return list(dask.compute(*map(dask.delayed(function), self.parts), optimize_graph=False))


def dask_frame(data: Any) -> Any:
    """Return the Dask frame that `data` is or wraps, or else None."""
    if type(data).__module__.startswith("narwhals"):
        data = data.to_native()
    return data if type(data).__module__.startswith("dask") and hasattr(data, "columns") else None


def outline(frame: Any) -> Any:
    """Return a frame's columns and types, with no rows."""
    from dask.dataframe.utils import make_meta

    return make_meta(frame)


def partitions(frame: Any, together: str | None) -> DaskShards:
    """Give the partitions with their numbers. Rows that agree in `together` share one."""
    import dask

    if together is not None:
        frame = frame.shuffle(on=next(c for c in frame.columns if str(c).strip() == together))
    return DaskShards(tuple(dask.delayed(_numbered)(*p) for p in enumerate(frame.to_delayed())))


def _numbered(number: int, partition: Any) -> tuple[int, Any]:
    return number, partition
