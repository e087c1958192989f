"""Read what the first release stored, where a migration could not bring it up to date."""

from sqlalchemy import select

from monitor.storage.database import Database
from monitor.storage.rows import TargetConfigRow
from monitor.storage.tables import meta


async def last_seq_before_upgrade(database: Database) -> int:
    """The number of the last item that the first release stored here, or 0 if there is none."""
    query = select(meta.c.value).where(meta.c.key == "upgraded")  # written by migration 0002
    async with database.read() as connection:
        return int(await connection.scalar(query) or 0)


def only_secrets_differ(old: TargetConfigRow, new: TargetConfigRow) -> bool:
    """Compare the URL of a legacy row, which has no `identity_key`, by its masked form."""
    has_secrets = new.identity_key != new.url_key
    return has_secrets and old.url == new.url
