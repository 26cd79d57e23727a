"""The default of a frozen record's mapping."""

from collections.abc import Iterator, Mapping
from typing import Any


class _Nothing(Mapping[Any, Any]):
    """Unlike a MappingProxyType, it can be sent to another process."""

    def __getitem__(self, key: Any) -> Any:
        raise KeyError(key)

    def __iter__(self) -> Iterator[Any]:
        return iter(())

    def __len__(self) -> int:
        return 0


NOTHING: Mapping[Any, Any] = _Nothing()
