"""A list as the admin and the API receive one: pasted, uploaded, or named by its URL."""

from dataclasses import dataclass, field
from typing import Any

from apps.core.errors import BadInput
from apps.core.outbound.downloads import download
from apps.core.text.decoding import read_limited


@dataclass(frozen=True, slots=True)
class Upload:
    data: bytes = field(repr=False)
    name: str = ""


def receive(*, limit: int, text: str = "", file: Any = None, url: str = "") -> Upload:
    if sum(map(bool, (text.strip(), file, url))) != 1:
        raise BadInput("Give exactly one of text, a file or a URL.")
    if file:
        return Upload(read_limited(file, limit=limit), file.name)
    return Upload(download(url, limit=limit).body, url) if url else Upload(text.encode())
