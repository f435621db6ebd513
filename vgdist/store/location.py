"""Where a store lives: a folder, a zip file or an S3 prefix."""

import errno
import os
import re
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from zarr.abc.store import Store
from zarr.core.buffer import Buffer, default_buffer_prototype
from zarr.core.sync import collect_aiterator, sync
from zarr.storage import LocalStore, ObjectStore, StorePath, ZipStore

from vgdist.errors import InputError, RunError, import_extra
from vgdist.store import durable
from vgdist.store.locks import LOCK_KEY, Confirm, file_lock, lease

StoreName = str | os.PathLike[str]
ROOT_KEY = "zarr.json"
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


class Location:
    """Keys and bytes. The subclasses differ in how they lock, and in whether they can write."""

    faults: tuple[type[Exception], ...] = (OSError,)
    advice = "Free some space, or check the permissions"
    parallel_reads = 1

    def __init__(self, name: str, store: Store, prefix: str = "") -> None:
        self.name = name
        self.root = StorePath(store, prefix)

    @contextmanager
    def explaining(self, verb: str) -> Iterator[None]:
        """Turn a fault of the disk or the network into a RunError."""
        try:
            yield
        except self.faults as error:
            cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
            raise RunError(
                f"cannot {verb} {self.name} ({cause}). What was stored is safe. "
                f"{self.advice}, then repeat the command."
            ) from error

    def get(self, key: str) -> bytes | None:
        with self.explaining("read"):
            found = sync((self.root / key).get())
        return None if found is None else found.to_bytes()

    def put(self, key: str, data: bytes) -> None:
        with self.explaining("write to"):
            sync((self.root / key).set(default_buffer_prototype().buffer.from_bytes(data)))

    def delete(self, key: str) -> None:
        with self.explaining("write to"):
            sync((self.root / key).delete())

    def list_keys(self) -> set[str]:
        prefix = f"{self.root.path}/" if self.root.path else ""
        with self.explaining("read"):
            found = collect_aiterator(self.root.store.list_prefix(prefix))
        return {key.removeprefix(prefix) for key in found}

    def is_vacant(self) -> bool:
        """Whether nothing is here, except what a driver leaves before its first write."""
        return self.list_keys() <= {LOCK_KEY}

    def create(self, root_document: bytes) -> None:
        """Make the place, if it needs making."""

    def lock(self) -> AbstractContextManager[Confirm]:
        raise NotImplementedError


class Folder(Location):
    def __init__(self, name: str, path: Path) -> None:
        super().__init__(name, _DurableStore(path))
        self.path = path

    def is_vacant(self) -> bool:
        with self.explaining("read"):
            names = (entry.relative_to(self.path).as_posix() for entry in self.path.rglob("*"))
            return all(name in ("done", LOCK_KEY) or durable.is_leftover(name) for name in names)

    def create(self, root_document: bytes) -> None:
        """The folder appears with its description already inside, so it is never unreadable."""
        if self.path.exists():
            return
        draft = self.path.with_name(f".vgdist-{uuid.uuid4().hex}")
        try:
            durable.write(draft / ROOT_KEY, root_document)
            draft.rename(self.path)
            durable.flush_folder(self.path.parent)
        except OSError as error:
            if not os.path.isdir(self.path):  # noqa: PTH112  (or else another driver was first)
                kind = RunError if error.errno in _DISK_FAULTS else InputError
                raise kind(
                    f"cannot create {self.name} ({error.strerror}). Choose another place."
                ) from None
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def lock(self) -> AbstractContextManager[Confirm]:
        return file_lock(self.path / LOCK_KEY, self.name)


class Bucket(Location):
    advice = "Check the bucket, the network and the AWS_* variables"
    parallel_reads = 16

    def __init__(self, url: str) -> None:
        obstore = import_extra("obstore", "s3")
        self.faults = (OSError, import_extra("obstore.exceptions", "s3").BaseError)
        endpoint = os.environ.get("AWS_ENDPOINT_URL") or os.environ.get("AWS_ENDPOINT", "")
        options: Any = {"allow_http": True} if endpoint.startswith("http://") else None
        try:
            self.objects = obstore.store.S3Store.from_url(url.rstrip("/"), client_options=options)
        except (*self.faults, ValueError):
            raise InputError(f"{url} is not a valid URL. Write s3://bucket/study.zarr.") from None
        super().__init__(url, ObjectStore(self.objects))

    def lock(self) -> AbstractContextManager[Confirm]:
        return lease(self.objects, self.name)


class _DurableStore(LocalStore):
    """Zarr's own writes are atomic but not flushed, so a power cut could empty a stored chunk."""

    async def _open(self, **_: Any) -> None:
        self._is_open = True  # and do not create the folder just for being looked at

    async def set(self, key: str, value: Buffer) -> None:
        durable.write(self.root / key, value.to_bytes())


def locate(store: StoreName, *, writing: bool = False) -> Location:
    name = os.fspath(store)
    if name.startswith("s3://"):
        return Bucket(name)
    if re.match(r"\w\w+://|s3:/", name):
        raise InputError(f"{name}: the only kind of URL is s3://bucket/path, given as text.")
    if not name.strip() or "\0" in name:
        raise InputError(f"{name!r} is not a path. Name the store, as in study.zarr.")
    path = Path(os.path.realpath(os.path.expanduser(name)))  # noqa: PTH111  (never raises)
    try:
        is_file = path.exists() and not path.is_dir()
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}. Check the path.") from None
    if writing and (is_file or (path.suffix.lower() == ".zip" and not path.exists())):
        raise InputError(
            f"{name} is a file's name, and results are written to a folder, such as study.zarr. "
            "`vgdist export` makes a zip of one; unzip an archive to continue it."
        )
    return _archive(name, path) if is_file else Folder(name, path)


def _archive(name: str, path: Path) -> Location:
    try:
        if not path.is_file():  # opening a pipe would block
            raise zipfile.BadZipFile("a special file")
        store = sync(ZipStore.open(path, mode="r"))
        roots = [key for key in collect_aiterator(store.list()) if key.endswith(ROOT_KEY)]
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name} is not a store ({error}). Give a folder that `vgdist run` wrote, or its zip."
        ) from None
    # An archive made by hand holds the store's folder, and not only its contents.
    return Location(name, store, min(roots, key=len, default="").removesuffix(ROOT_KEY))
