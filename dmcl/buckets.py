"""Connecting to an object store such as S3. Credentials and endpoint come from each process's settings."""

import functools
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

from dmcl.errors import DmclError, ResumableError


def is_url(location: object) -> bool:
    return isinstance(location, str) and "://" in location


def split_url(url: str) -> tuple[str, str]:
    """The bucket's own address, and the key within it."""
    scheme, _, rest = url.partition("://")
    bucket, _, key = rest.partition("/")
    return f"{scheme}://{bucket}", key


@contextmanager
def objects_at(location: str, named: str = "") -> Iterator[Any]:
    """The obstore store of what lies under `location`. Its faults are told as those of `named`."""
    try:
        from obstore.exceptions import BaseError
    except ImportError:
        raise DmclError(f"{named or location} needs the obstore package. Install dmcl's s3 extra.") from None
    try:
        yield _connect(location, tuple(item for item in os.environ.items() if item[0].startswith("AWS_")))
    except BaseError as error:
        raise ResumableError(
            f"Cannot use {named or location}: {str(error).splitlines()[0]}. Check the bucket's name and the "
            "AWS_* variables, then run the same command again."
        ) from None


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
    import obstore

    scheme, _, rest = location.partition("://")
    bucket, _, prefix = rest.partition("/")  # which is a name: # and ? in it mean nothing
    profile = _profile(dict(environment)) if scheme.startswith("s3") else {}
    endpoints = [
        profile.get("endpoint", ""),
        *(url for name, url in environment if name.startswith("AWS_ENDPOINT")),
    ]
    options: Any = {"allow_http": any(url.startswith("http://") for url in endpoints)}
    return obstore.store.from_url(f"{scheme}://{bucket}/{quote(prefix)}", client_options=options, **profile)
