"""More about each target and item, refreshes, WebSub subscriptions and installation-wide values.

Every new column is nullable or has a constant default, so adding it rewrites no row.
"""

import time
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    _add_columns(
        "targets",
        sa.Column("identity_key", sa.BigInteger()),
        sa.Column("paused", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.Column("named", sa.Boolean(), nullable=False, server_default=sa.true()),
        sa.Column("tls_verify", sa.Boolean(), nullable=False, server_default=sa.true()),
        sa.Column("retired_at", sa.Double()),
        sa.Column("probe_rate", sa.Double()),
        sa.Column("probes", sa.BigInteger(), nullable=False, server_default=sa.text("0")),
        sa.Column("recent", sa.LargeBinary()),
        sa.Column("response_time", sa.Double()),
        sa.Column("resource", sa.BigInteger()),
        sa.Column("note", sa.Text()),
        sa.Column("alternating", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.Column("title", sa.Text()),
        sa.Column("backfilled", sa.BigInteger(), nullable=False, server_default=sa.text("0")),
        sa.Column("held_back", sa.BigInteger(), nullable=False, server_default=sa.text("0")),
        sa.Column("down_since", sa.Double()),
        sa.Column("down_cause", sa.Text()),
        sa.Column("reminded", sa.Double()),
        sa.Column("certificate_expires", sa.Double()),
        sa.Column("certificate_noticed", sa.Double()),
        sa.Column("hub", sa.Text()),
        sa.Column("topic", sa.Text()),
        sa.Column("pinged_items", sa.BigInteger(), nullable=False, server_default=sa.text("0")),
        sa.Column("missed_pings", sa.BigInteger(), nullable=False, server_default=sa.text("0")),
    )
    _add_columns(
        "items",
        sa.Column("change", sa.Text(), nullable=False, server_default="new"),
        sa.Column("diff", sa.Text()),
        sa.Column("found_by", sa.Text(), nullable=False, server_default="poll"),
        sa.Column("announced", sa.Boolean(), nullable=False, server_default=sa.true()),
    )
    _add_columns(
        "cooldowns",
        sa.Column("gap", sa.Double(), nullable=False, server_default=sa.text("0")),
        sa.Column("holds_health", sa.Boolean(), nullable=False, server_default=sa.false()),
    )
    _add_columns("outbox", sa.Column("accepted_by", sa.Text()))
    _add_columns("replicas", sa.Column("status", sa.Text()))
    op.create_index("ix_targets_group_name", "targets", ["group_name"])
    op.create_index("ix_items_target_new", "items", ["target_id", "baseline", "seq"])
    op.drop_index("ix_items_detected")
    op.create_index("ix_items_detected", "items", ["detected", "seq"])
    op.create_index("ix_items_blocks", "items", [sa.text("(seq / 10000)"), "detected"])
    op.create_table(
        "refreshes",
        sa.Column("target_id", SERIAL, primary_key=True, autoincrement=False),
        sa.Column("requested", sa.Double()),
        sa.Column("pinged", sa.Double()),
    )
    op.create_table(
        "subscriptions",
        sa.Column("token", sa.Text(), primary_key=True),
        sa.Column("target_id", sa.BigInteger(), nullable=False, index=True),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("hub", sa.Text(), nullable=False),
        sa.Column("topic", sa.Text(), nullable=False),
        sa.Column("callback", sa.Text(), nullable=False),
        sa.Column("secret", sa.Text(), nullable=False),
        sa.Column("wanted", sa.Boolean(), nullable=False),
        sa.Column("requested", sa.Double()),
        sa.Column("expires", sa.Double()),
        sa.Column("next_attempt", sa.Double(), nullable=False),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("last_error", sa.Text()),
        sa.Column("last_ping", sa.Double()),
    )
    meta = op.create_table(
        "meta",
        sa.Column("key", sa.Text(), primary_key=True),
        sa.Column("value", sa.LargeBinary(), nullable=False),
    )
    _carry_over(meta)


def _carry_over(meta: sa.Table) -> None:
    # Health items were titled `up` or `down`.
    op.execute(
        "UPDATE items SET change = title"
        " WHERE target_id IN (SELECT id FROM targets WHERE kind = 'health')"
        " AND title IN ('up', 'down')"
    )
    # The id of a change was a hash and a time in milliseconds, and its summary was the diff.
    op.execute(
        "UPDATE items SET change = 'changed'"
        " WHERE target_id IN (SELECT id FROM targets WHERE kind IN ('page', 'json'))"
        f" AND id LIKE '{'_' * 16}-1{'_' * 12}' AND summary IS NOT NULL"
    )
    last_item = "(SELECT max(detected) FROM items WHERE target_id = targets.id)"
    op.execute(f"UPDATE targets SET down_since = coalesce({last_item}, last_probe) WHERE down")
    op.execute("UPDATE targets SET reminded = last_probe WHERE down")
    # Pages and JSON are read differently, so each is read again before it next changes: with
    # this count, the probe after one more 304 is the routine one without validators.
    op.execute("UPDATE targets SET digest = NULL, not_modified = 49 WHERE kind IN ('page', 'json')")

    op.execute(
        sa.text("UPDATE targets SET retired_at = :now WHERE NOT active").bindparams(now=time.time())
    )

    connection = op.get_bind()
    if seq := connection.scalar(sa.text("SELECT max(seq) FROM items")):
        op.bulk_insert(meta, [{"key": "upgraded", "value": str(seq).encode()}])
    if last_probe := connection.scalar(sa.text("SELECT max(last_probe) FROM targets")):
        op.bulk_insert(meta, [{"key": "retention_clock", "value": f"{last_probe} 0".encode()}])


def _add_columns(table: str, *columns: sa.Column[Any]) -> None:
    for column in columns:
        op.add_column(table, column)
