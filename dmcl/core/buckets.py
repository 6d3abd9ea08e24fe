"""Connecting to an object store such as S3. Credentials and endpoint come from each process's settings."""

import functools
import logging
import math
import os
import random
import re
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from dmcl.errors import DmclError, ResumableError

Value = TypeVar("Value")

# All are chosen.
_PATIENCE = 30  # seconds of silence
_SLOWEST_UPLOAD = 30_000  # bytes a second for one request, of the dozens that share a link
_LONGEST_THROTTLE, _LONGEST_PAUSE = 900.0, 20.0  # seconds: in all, and between two tries of one request
_THROTTLED = re.compile(r"SlowDown|503 Service Unavailable|429 Too Many Requests")
# obstore drops these AWS_* variables once it is given any option of its own.
_CLIENT_OPTIONS = (
    *("timeout", "read_timeout", "connect_timeout", "allow_http", "allow_invalid_certificates"),
    *("proxy_url", "proxy_ca_certificate", "proxy_excludes", "http1_only", "http2_only", "user_agent"),
)


def is_url(location: object) -> bool:
    return isinstance(location, str) and "://" in location


def split_url(url: str) -> tuple[str, str]:
    """The bucket's own address, and the key within it."""
    scheme, _, rest = url.partition("://")
    bucket, _, key = rest.partition("/")
    return f"{scheme}://{bucket}", key


def _environment() -> tuple[tuple[str, str], ...]:
    return tuple(item for item in os.environ.items() if item[0].startswith("AWS_"))


def ask(location: str, request: Callable[[Any], Value], named: str = "", upload: int = 0) -> Value:
    """Make a request of the obstore store of what lies under `location`, whose faults are those of `named`.

    `upload` is the most bytes that it will send at once. obstore tries again for a few seconds after any
    fault, which suits a wrong address. Only throttling is worth a wait of minutes.
    """
    try:
        from obstore.exceptions import BaseError
    except ImportError:
        raise DmclError(f"{named or location} needs the obstore package. Install dmcl's s3 extra.") from None
    # A reply comes only once all is sent. The wait goes up in steps, as each has connections of its own.
    steps = math.ceil(math.log(max(upload / _SLOWEST_UPLOAD / _PATIENCE, 1), 8))
    started, is_told = time.monotonic(), False
    while True:
        try:
            return request(_connect(location, _environment(), _PATIENCE * 8**steps))
        except BaseError as error:
            waited = time.monotonic() - started
            if not _THROTTLED.search(str(error)) or waited > _LONGEST_THROTTLE:
                cause, remedy = _diagnose(location, str(error))
                raise ResumableError(
                    f"Cannot use {named or location}: {cause}. {remedy}, then run the same command again."
                ) from None
        if not is_told and threading.current_thread() is threading.main_thread():
            logging.getLogger("dmcl").info("The bucket of %s is throttling requests. Waiting.", location)
        is_told = True
        # At random, so that a thousand workers do not come back together.
        time.sleep(random.uniform(0.5, 1) * min(waited, _LONGEST_PAUSE))


def _diagnose(location: str, error: str) -> tuple[str, str]:
    if _THROTTLED.search(error):
        return (
            f"the bucket has been throttling requests for {_LONGEST_THROTTLE / 60:g} minutes",
            "Use fewer workers, or wait",
        )
    if "/latest/api/token" in error or "/latest/meta-data" in error:
        return (
            "no AWS credentials were found",
            "For a public bucket, set AWS_SKIP_SIGNATURE=true; otherwise set AWS_PROFILE or the keys",
        )
    if "BareRedirect" in error or "incorrectly configured region" in error:
        return "the bucket is in another region", f"Set AWS_REGION={_region_of(location) or 'ITS_REGION'}"
    if "timed out" in error.lower() or "TimedOut" in error:
        return "a request timed out", "Check the network, or allow longer, as with AWS_TIMEOUT=600s"
    return error.splitlines()[0], "Check the bucket's name and the AWS_* variables"


def _endpoint(environment: Mapping[str, str]) -> str:
    """If it is not AWS's own."""
    given = (environment.get(f"AWS_{name}") for name in ("ENDPOINT_URL_S3", "ENDPOINT_URL", "ENDPOINT"))
    return next(filter(None, given), "") or _profile(environment).get("endpoint", "")


def _region_of(location: str) -> str | None:
    """S3 names it in a header of any reply, which obstore does not show."""
    bucket, endpoint = split_url(location)[0].partition("://")[2], _endpoint(dict(_environment()))
    request = urllib.request.Request(
        f"{endpoint.rstrip('/') or 'https://s3.amazonaws.com'}/{bucket}", method="HEAD"
    )
    try:
        reply = urllib.request.urlopen(request, timeout=_PATIENCE)
    except urllib.error.HTTPError as refusal:
        reply = refusal
    except (OSError, ValueError):
        return None
    with reply:
        return reply.headers.get("x-amz-bucket-region")


def _is_unsigned(environment: Mapping[str, str]) -> bool:
    return environment.get("AWS_SKIP_SIGNATURE", "").lower() in ("true", "1", "on", "yes", "y")


def _boto_client(is_unsigned: bool, endpoint: str = "") -> Any:
    """An unsigned one searches for no keys."""
    import boto3
    from botocore import UNSIGNED
    from botocore.config import Config

    config = Config(signature_version=UNSIGNED) if is_unsigned else None
    return boto3.Session().client("s3", endpoint_url=endpoint or None, config=config)


def _profile(environment: Mapping[str, str]) -> dict[str, Any]:
    """What AWS's own files say, which obstore does not read. The environment comes first."""
    files = [
        environment.get(f"AWS_{kind}_FILE", f"~/.aws/{name}")
        for kind, name in (("SHARED_CREDENTIALS", "credentials"), ("CONFIG", "config"))
    ]
    if "AWS_PROFILE" not in environment and not any(Path(file).expanduser().is_file() for file in files):
        return {}
    needs_keys = not ("AWS_ACCESS_KEY_ID" in environment or _is_unsigned(environment))
    try:
        import boto3
        from botocore.exceptions import BotoCoreError
        from obstore.auth.boto3 import Boto3CredentialProvider
    except ImportError:
        if not needs_keys:
            return {}
        raise DmclError("AWS profiles need the boto3 package. Install dmcl's s3 extra.") from None
    try:
        session = boto3.Session()
        found: dict[str, Any] = (
            {"credential_provider": Boto3CredentialProvider(session)} if needs_keys else {}
        )
        endpoint = _boto_client(is_unsigned=True).meta.endpoint_url
    except (BotoCoreError, ValueError) as error:
        raise DmclError(
            f"Cannot use the AWS profile: {error}. Check AWS_PROFILE and ~/.aws, or for a public bucket set "
            "AWS_SKIP_SIGNATURE=true."
        ) from None
    if not any(name.startswith("AWS_ENDPOINT") for name in environment) and "amazonaws.com" not in endpoint:
        found["endpoint"] = endpoint
    if region := environment.get("AWS_REGION") or session.region_name:
        found["region"] = region
    return found


@functools.cache
def _connect(location: str, environment: tuple[tuple[str, str], ...], patience: int) -> Any:
    import obstore

    scheme, _, rest = location.partition("://")
    bucket, _, prefix = rest.partition("/")  # which is a name: # and ? in it mean nothing
    settings = dict(environment)
    profile = _profile(settings) if scheme.startswith("s3") else {}
    endpoints = [
        profile.get("endpoint", ""),
        *(url for name, url in environment if name.startswith("AWS_ENDPOINT")),
    ]
    options: Any = {"allow_http": any(url.startswith("http://") for url in endpoints)}
    if "AWS_TIMEOUT" not in settings:  # a request may take any time, so long as it does not stall
        options |= {"timeout": timedelta(days=1), "read_timeout": timedelta(seconds=patience)}
    options |= {name: value for name in _CLIENT_OPTIONS if (value := settings.get(f"AWS_{name.upper()}"))}
    return obstore.store.from_url(f"{scheme}://{bucket}/{quote(prefix)}", client_options=options, **profile)


def list_objects(bucket: str, folder: str, named: str) -> list[dict[str, Any]]:
    """Each one's path, size and e_tag. Keys that obstore cannot list or read, such as a//b, are left out."""

    def listed(objects: Any) -> list[dict[str, Any]] | None:
        from obstore.exceptions import BaseError

        try:
            return [item for page in objects.list(folder or None) for item in page]
        except FileNotFoundError:
            return []
        except BaseError as error:
            if bucket.startswith("s3") and "InvalidPath" in f"{type(error).__name__} {error}":
                return None
            raise

    if (items := ask(bucket, listed, named)) is not None:
        return items
    from botocore.exceptions import BotoCoreError, ClientError

    settings = dict(_environment())
    lister = _boto_client(_is_unsigned(settings), _endpoint(settings)).get_paginator("list_objects_v2")
    try:
        pages = list(lister.paginate(Bucket=bucket.partition("://")[2], Prefix=f"{folder}/" * bool(folder)))
    except (BotoCoreError, ClientError) as error:
        raise ResumableError(f"Cannot list {named}: {error}. Check the AWS_* variables.") from None
    return [
        {"path": item["Key"], "size": item["Size"], "e_tag": item["ETag"]}
        for page in pages
        for item in page.get("Contents", ())
        if not {"", ".", ".."} & set(item["Key"].split("/")) and item["Key"].isprintable()
    ]


def describe_object(objects: Any, key: str) -> dict[str, Any]:
    """Its size and e_tag; nothing if it is missing."""
    from obstore.exceptions import PermissionDeniedError

    try:
        return dict(objects.head(key))
    except (FileNotFoundError, PermissionDeniedError):  # as older Ceph says of a missing key
        return {}
