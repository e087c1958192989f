"""Bring a database to this release's schema, or say why that cannot be done."""

from pathlib import Path

from sqlalchemy import Connection, inspect, text

from monitor.errors import MonitorError
from monitor.storage.database import Database, Lock
from monitor.storage.file_lock import require_writable

_PACKAGE = Path(__file__).parents[1]
# Inside the package in a wheel; beside it in a checkout.
MIGRATIONS = next(
    folder
    for folder in (_PACKAGE / "migrations", _PACKAGE.parent / "migrations")
    if folder.is_dir()
)
# Taken from the file names, so that a current database costs no import of Alembic.
REVISIONS = sorted(path.name[:4] for path in MIGRATIONS.glob("versions/[0-9]*.py"))


class NothingStored(MonitorError):
    """No daemon has used this database yet."""


async def migrate(database: Database) -> None:
    """Upgrade in one transaction. Of several that start at once, one does the work."""
    require_writable(database)
    async with database.read() as connection:
        revision = await connection.run_sync(_revision, database.name)
        if not database.postgres:
            await connection.exec_driver_sql("PRAGMA journal_mode=WAL")
    if revision != REVISIONS[-1]:
        async with database.write(patience=None) as connection:
            await database.lock(connection, Lock.MIGRATION)
            await connection.run_sync(_upgrade, database.name)


async def require_current(database: Database) -> None:
    """For readers, which create and change nothing."""
    revision = None
    if database.path is None or database.path.exists():
        async with database.read() as connection:
            revision = await connection.run_sync(_revision, database.name)
    if revision is None:
        raise NothingStored(f"database {database.name} holds nothing yet: start `monitor run`")
    if revision != REVISIONS[-1]:
        raise MonitorError(
            f"database {database.name} is from an older release: `monitor run` upgrades it"
        )


def _revision(connection: Connection, name: str) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    revision: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    if revision is not None and revision not in REVISIONS:
        raise MonitorError(
            f"database {name} was written by a newer release (schema {revision}; this release"
            f" knows up to {REVISIONS[-1]}). Upgrade adaptive-monitor, or restore a backup"
        )
    return revision


def _upgrade(connection: Connection, name: str) -> None:
    from alembic import command
    from alembic.config import Config

    _revision(connection, name)  # a newer release may have held the lock before us
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, "head")
