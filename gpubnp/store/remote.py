"""The file system behind a URL, and patience with its errors."""

import re
import time
from collections.abc import Callable
from typing import Any, TypeVar

import fsspec

RETRY_SECONDS = 30
FIRST_PAUSE, LONGEST_PAUSE = 0.25, 5
REFUSALS = 3  # a refusal seldom passes, so it gets so many tries and not the whole time
_CHAIN = re.compile(r"(simplecache|filecache|blockcache|cached|dir|zip|tar)(://.*)?::.")
_ANSWERS = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_outages: dict[str, tuple[float, float]] = {}  # by server, the times of the first and the latest failure
T = TypeVar("T")


def is_url(place: str) -> bool:
    return "://" in place and bool(re.match(r"[\w+.-]+://", place) or _CHAIN.match(place))


def system_of(url: str) -> tuple[Any, str]:
    """With the path in it. `::` is part of a name, unless the URL begins with a cache or an archive."""
    if _CHAIN.match(url):
        return fsspec.url_to_fs(url)
    kind = fsspec.get_filesystem_class(url.partition("://")[0])
    return kind(**kind._get_kwargs_from_urls(url)), kind._strip_protocol(url)


def retried(url: str, action: Callable[[], T]) -> T:
    """Each library has errors of its own. Those that last become an OSError of one line.

    All calls share one wait, so that tidying up after an outage does not wait for it again.
    """
    server = "/".join(url.split("/")[:3])
    first, latest = _outages.get(server, (0, -RETRY_SECONDS))
    began = first if time.monotonic() < latest + RETRY_SECONDS else time.monotonic()
    tries = 0
    while True:
        tries += 1
        try:
            result = action()
            _outages.pop(server, None)
            return result
        except (*_ANSWERS, ImportError, MemoryError):
            raise
        except Exception as error:
            cause = " ".join(str(error).split()) or type(error).__name__
            if isinstance(error, PermissionError) or "Credential" in type(error).__name__:
                if tries >= REFUSALS:
                    raise PermissionError(f"{server} refuses access: {cause}") from None
            elif (now := time.monotonic()) >= began + RETRY_SECONDS:
                _outages[server] = began, now
                raise OSError(f"{server} kept failing for {now - began:.0f} s: {cause}") from None
        time.sleep(min(FIRST_PAUSE * 2 ** (tries - 1), LONGEST_PAUSE))
