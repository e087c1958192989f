"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "cooldowns",
        sa.Column("host", sa.Text(), nullable=False),
        sa.Column("until", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("host"),
    )
    op.create_table(
        "outbox",
        sa.Column("seq", SERIAL, nullable=False),
        sa.Column("destination", sa.Text(), nullable=False),
        sa.Column("message_id", sa.Text(), nullable=False),
        sa.Column("payload", sa.Text(), nullable=False),
        sa.Column("created", sa.Double(), nullable=False),
        sa.Column("attempts", sa.Integer(), server_default=sa.text("0"), nullable=False),
        sa.Column("next_attempt", sa.Double()),
        sa.Column("last_error", sa.Text()),
        sa.Column("delivered", sa.Double()),
        sa.PrimaryKeyConstraint("seq"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_outbox_queue", "outbox", ["delivered", "destination", "seq"])
    op.create_table(
        "replicas",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("machine", sa.Text(), nullable=False),
        sa.Column("pid", sa.Integer(), nullable=False),
        sa.Column("listen", sa.Text(), nullable=False),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("configured", sa.Double(), nullable=False),
        sa.Column("expires", sa.Double()),
        sa.Column("batch", sa.BigInteger(), nullable=False),
        sa.Column("demand", sa.Double(), nullable=False),
        sa.Column("capacity", sa.Double(), nullable=False),
        sa.Column("share", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "targets",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("host", sa.Text(), nullable=False),
        sa.Column("shard", sa.Integer(), nullable=False),
        sa.Column("group_name", sa.Text(), nullable=False),
        sa.Column("configured_kind", sa.Text(), nullable=False),
        sa.Column("weight", sa.Double(), nullable=False),
        sa.Column("min_interval", sa.Double(), nullable=False),
        sa.Column("max_interval", sa.Double()),
        sa.Column("name_key", sa.BigInteger(), nullable=False),
        sa.Column("url_key", sa.BigInteger(), nullable=False),
        sa.Column("reading_key", sa.BigInteger(), nullable=False),
        sa.Column("access_key", sa.BigInteger(), nullable=False),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.Column("defined_by", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("kind", sa.Text()),
        sa.Column("edited", sa.Boolean(), nullable=False),
        sa.Column("follow_url", sa.Text()),
        sa.Column("etag", sa.Text()),
        sa.Column("last_modified", sa.Text()),
        sa.Column("digest", sa.BigInteger()),
        sa.Column("last_body", sa.Double()),
        sa.Column("not_modified", sa.Integer(), nullable=False),
        sa.Column("stuck", sa.Boolean(), nullable=False),
        sa.Column("ttl", sa.Double(), nullable=False),
        sa.Column("last_probe", sa.Double()),
        sa.Column("outcome", sa.Text()),
        sa.Column("last_error", sa.Text()),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("failing_since", sa.Double()),
        sa.Column("not_before", sa.Double(), nullable=False),
        sa.Column("hold", sa.Text()),
        sa.Column("moved_to", sa.Text()),
        sa.Column("down", sa.Boolean(), nullable=False),
        sa.Column("overflows", sa.BigInteger(), nullable=False),
        sa.Column("count", sa.BigInteger(), nullable=False),
        sa.Column("watched", sa.Double(), nullable=False),
        sa.Column("last_success", sa.Double()),
        sa.Column("paper_rate", sa.Double()),
        sa.Column("rate", sa.Double()),
        sa.Column("demand", sa.Double()),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_targets_name_key", "targets", ["name_key"])
    op.create_index("ix_targets_url_key", "targets", ["url_key"])
    op.create_table(
        "items",
        sa.Column("seq", SERIAL, nullable=False),
        sa.Column("target_id", sa.BigInteger(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("title", sa.Text(), nullable=False),
        sa.Column("url", sa.Text()),
        sa.Column("summary", sa.Text()),
        sa.Column("published", sa.Double()),
        sa.Column("detected", sa.Double(), nullable=False),
        sa.Column("delay", sa.Double()),
        sa.Column("basis", sa.Text()),
        sa.Column("baseline", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["target_id"],
            ["targets.id"],
        ),
        sa.PrimaryKeyConstraint("seq"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_items_detected", "items", ["detected"])
    op.create_index("ix_items_new", "items", ["baseline", "seq"])
    op.create_index("ix_items_target", "items", ["target_id", "seq"])
    op.create_table(
        "leases",
        sa.Column("shard", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("owner", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["owner"], ["replicas.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("shard"),
    )
    op.create_table(
        "memories",
        sa.Column("target_id", SERIAL, autoincrement=False, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["target_id"],
            ["targets.id"],
        ),
        sa.PrimaryKeyConstraint("target_id"),
    )
    op.create_table(
        "models",
        sa.Column("target_id", SERIAL, autoincrement=False, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["target_id"],
            ["targets.id"],
        ),
        sa.PrimaryKeyConstraint("target_id"),
    )
    if op.get_bind().dialect.name == "postgresql":
        # Every probe rewrites a row here. Room on its page spares the indexes.
        op.execute("ALTER TABLE targets SET (fillfactor = 70)")
