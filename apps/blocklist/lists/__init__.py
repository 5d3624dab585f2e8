"""Reading other publishers' lists: bytes in, names out. Nothing here imports Django."""

from apps.blocklist.lists.reading import MAX_BYTES, read_list
from apps.blocklist.lists.records import DomainList

__all__ = ["MAX_BYTES", "DomainList", "read_list"]
