"""Bring a database to this release's schema, or say why that cannot be done."""

from pathlib import Path

from sqlalchemy import Connection, inspect, text

from monitor.errors import MonitorError
from monitor.storage.database import Database, Lock
from monitor.storage.file_lock import require_writable

_PACKAGE = Path(__file__).parents[1]
_FOLDERS = (_PACKAGE / "migrations", _PACKAGE.parent / "migrations")  # in a wheel, in a checkout
_MIGRATIONS = next(filter(Path.is_dir, _FOLDERS))
# Taken from the file names, so that Alembic is imported only when there is an upgrade to do.
_REVISIONS = sorted(path.name[:4] for path in _MIGRATIONS.glob("versions/[0-9]*.py"))


class NothingStored(MonitorError):
    """No daemon has used this database yet."""


async def migrate(database: Database) -> None:
    """Upgrade in one transaction. If several replicas start at once, one does the work."""
    require_writable(database)
    async with database.read() as connection:
        revision = await connection.run_sync(_revision, database.name)
        if not database.postgres:
            await connection.exec_driver_sql("PRAGMA journal_mode=WAL")
    if revision != _REVISIONS[-1]:
        async with database.write(timeout=None) as connection:
            await database.lock(connection, Lock.MIGRATION)
            await connection.run_sync(_upgrade, database.name)


async def require_current(database: Database) -> None:
    """Raise unless the database has this release's schema. This creates and changes nothing."""
    revision = None
    if database.path is None or database.path.exists():
        async with database.read() as connection:
            revision = await connection.run_sync(_revision, database.name)
    if revision is None:
        raise NothingStored(f"database {database.name} holds nothing yet: start `monitor run`")
    if revision != _REVISIONS[-1]:
        raise MonitorError(
            f"database {database.name} is from an older release: `monitor run` upgrades it"
        )


def _revision(connection: Connection, name: str) -> str | None:
    """The stored revision of the schema. Raises if it is newer than this release."""
    if not inspect(connection).has_table("alembic_version"):
        return None
    revision: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    if revision is not None and revision not in _REVISIONS:
        raise MonitorError(
            f"database {name} was written by a newer release (schema {revision}; this release"
            f" knows up to {_REVISIONS[-1]}). Upgrade adaptive-monitor, or restore a backup"
        )
    return revision


def _upgrade(connection: Connection, name: str) -> None:
    from alembic import command
    from alembic.config import Config

    _revision(connection, name)  # a newer release may have held the lock before us
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, "head")
