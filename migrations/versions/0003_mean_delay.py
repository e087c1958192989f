"""Each target's `mean_delay`, and the share of the budget that a replica needs to keep them."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("targets", sa.Column("mean_delay", sa.Double()))
    op.add_column(
        "replicas", sa.Column("reserved", sa.Double(), nullable=False, server_default=sa.text("0"))
    )
