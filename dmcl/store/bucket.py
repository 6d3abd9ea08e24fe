"""Storage in an object store such as S3. Credentials and endpoint come from each process's settings."""

import functools
import os
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import obstore
from obstore.exceptions import BaseError, PermissionDeniedError

from dmcl.errors import DmclError, ResumableError
from dmcl.store.storage import Piece, Storage
from dmcl.tables import Array

_MOVES_AT_ONCE = 32


def _profile(environment: Mapping[str, str]) -> dict[str, Any]:
    """What AWS's own files say, which obstore does not read. Keys in the environment come first."""
    files = [
        environment.get(f"AWS_{kind}_FILE", f"~/.aws/{name}")
        for kind, name in (("SHARED_CREDENTIALS", "credentials"), ("CONFIG", "config"))
    ]
    has_profile = "AWS_PROFILE" in environment or any(Path(file).expanduser().is_file() for file in files)
    if "AWS_ACCESS_KEY_ID" in environment or "AWS_SKIP_SIGNATURE" in environment or not has_profile:
        return {}
    try:
        import boto3
        from botocore.exceptions import BotoCoreError
        from obstore.auth.boto3 import Boto3CredentialProvider
    except ImportError:
        raise DmclError("AWS profiles need the boto3 package. Install dmcl's s3 extra.") from None
    try:
        session = boto3.Session()
        found = {"credential_provider": Boto3CredentialProvider(session)}
        endpoint = session.client("s3").meta.endpoint_url
    except (BotoCoreError, ValueError) as error:
        raise DmclError(f"Cannot use the AWS profile: {error}. Check AWS_PROFILE and ~/.aws.") from None
    is_own = (
        not any(name.startswith("AWS_ENDPOINT") for name in environment) and "amazonaws.com" not in endpoint
    )
    return found | ({"endpoint": endpoint} if is_own else {})


@functools.cache
def _connect(location: str, environment: tuple[tuple[str, str], ...]) -> Any:
    scheme, _, rest = location.partition("://")
    bucket, _, prefix = rest.partition("/")  # which is a name: # and ? in it mean nothing
    profile = _profile(dict(environment)) if scheme.startswith("s3") else {}
    endpoints = [
        profile.get("endpoint", ""),
        *(url for name, url in environment if name.startswith("AWS_ENDPOINT")),
    ]
    options: Any = {"allow_http": any(url.startswith("http://") for url in endpoints)}
    return obstore.store.from_url(f"{scheme}://{bucket}/{quote(prefix)}", client_options=options, **profile)


class Bucket(Storage):
    def __init__(self, location: str) -> None:
        self.location = self.address = location.rstrip("/")

    @contextmanager
    def _objects(self) -> Iterator[Any]:
        try:
            yield _connect(
                self.location, tuple(item for item in os.environ.items() if item[0].startswith("AWS_"))
            )
        except BaseError as error:
            raise ResumableError(
                f"Cannot use {self.location}: {str(error).splitlines()[0]}. Check the bucket's name and the "
                "AWS_* variables, then run the same command again."
            ) from None

    def write(self, key: str, pieces: Iterable[Piece]) -> None:
        with self._objects() as objects:
            try:
                objects.put(key, b"".join(pieces))
            except FileNotFoundError:
                raise DmclError(
                    f"The bucket of {self.location} does not exist. Create it, or check its name."
                ) from None

    def read(self, key: str, offset: int = 0, size: int | None = None) -> Array:
        with self._objects() as objects:
            data = (
                objects.get(key).bytes()
                if size is None
                else objects.get_range(key, start=offset, length=size)
            )
        return np.frombuffer(data, np.uint8).copy()

    def sizes(self, prefix: str) -> dict[str, int]:
        with self._objects() as objects:
            return {item["path"]: item["size"] for page in objects.list(prefix) for item in page}

    def entries(self) -> list[str]:
        with self._objects() as objects:
            top = objects.list_with_delimiter()
        # A console makes an empty folder as an object with no name inside it.
        names = [path.rsplit("/", 1)[-1] for path in top["common_prefixes"]]
        names += [item["path"] for item in top["objects"] if item["path"]]
        parent, _, name = self.location.rpartition("/")
        if not names and not parent.endswith("/") and Bucket(parent).has_object(name):
            raise DmclError(
                f"{self.location} is a file, and in a bucket dmcl reads and writes only stores. Copy a "
                "catalogue to a file system, or choose another name for an output."
            )
        return names

    def has_object(self, key: str) -> bool:
        with self._objects() as objects, suppress(FileNotFoundError, PermissionDeniedError):
            return bool(objects.head(key))
        return False

    def remove(self, prefix: str) -> None:
        with self._objects() as objects, suppress(FileNotFoundError):
            objects.delete([*self.sizes(prefix), prefix])

    def move(self, prefix: str, target: str) -> None:
        with ThreadPoolExecutor(_MOVES_AT_ONCE) as pool:
            list(pool.map(lambda key: self.copy(key, target + key.removeprefix(prefix)), self.sizes(prefix)))
        self.remove(prefix)

    def copy(self, key: str, target: str) -> None:
        with self._objects() as objects:
            objects.copy(key, target)
