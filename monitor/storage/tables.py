"""The schema. Every change here needs a migration; a test compares the two.

Times are Unix seconds and rates are per second, so neither a time zone nor `tick` affects them.
No column holds a secret from the config. No text that a target sends is indexed, because Postgres
limits the size of an index entry.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    false,
    text,
    true,
)

metadata = MetaData()

# SQLite numbers rows by itself only for a key spelled INTEGER, which has 64 bits there.
_Serial = BigInteger().with_variant(Integer, "sqlite")

targets = Table(
    "targets",
    metadata,
    Column("id", _Serial, primary_key=True),
    # What the config says: see `rows.TargetConfigRow`.
    Column("name", Text, nullable=False),
    Column("url", Text, nullable=False),
    Column("host", Text, nullable=False),
    Column("shard", Integer, nullable=False),
    Column("group_name", Text, nullable=False, index=True),
    Column("configured_kind", Text, nullable=False),
    Column("weight", Double, nullable=False),
    Column("min_interval", Double, nullable=False),
    Column("max_interval", Double),
    Column("name_key", BigInteger, nullable=False, index=True),
    Column("url_key", BigInteger, nullable=False, index=True),
    Column("reading_key", BigInteger, nullable=False),
    Column("access_key", BigInteger, nullable=False),
    Column("identity_key", BigInteger),
    Column("paused", Boolean, nullable=False, server_default=false()),
    Column("named", Boolean, nullable=False, server_default=true()),
    Column("tls_verify", Boolean, nullable=False, server_default=true()),
    Column("mean_delay", Double),
    Column("active", Boolean, nullable=False),  # false once it has left the config
    Column("retired_at", Double),  # when it left the config
    Column("defined_by", Text, nullable=False),  # the replica whose config this is
    # What is known from its probes: see `rows.TargetState`.
    Column("revision", BigInteger, nullable=False),
    Column("kind", Text),
    Column("edited", Boolean, nullable=False),
    Column("follow_url", Text),
    Column("etag", Text),
    Column("last_modified", Text),
    Column("digest", BigInteger),
    Column("last_body", Double),
    Column("not_modified", Integer, nullable=False),
    Column("stuck", Boolean, nullable=False),
    Column("ttl", Double, nullable=False),
    Column("last_probe", Double),
    Column("outcome", Text),
    Column("last_error", Text),
    Column("failures", Integer, nullable=False),
    Column("failing_since", Double),
    Column("not_before", Double, nullable=False),
    Column("hold", Text),
    Column("moved_to", Text),
    Column("down", Boolean, nullable=False),
    Column("overflows", BigInteger, nullable=False),
    Column("count", BigInteger, nullable=False),
    Column("watched", Double, nullable=False),
    Column("last_success", Double),
    Column("paper_rate", Double),
    Column("rate", Double),
    Column("demand", Double),
    Column("probe_rate", Double),
    Column("probes", BigInteger, nullable=False, server_default=text("0")),
    Column("recent", LargeBinary),
    Column("response_time", Double),
    Column("resource", BigInteger),
    Column("note", Text),
    Column("alternating", Boolean, nullable=False, server_default=false()),
    Column("title", Text),
    Column("backfilled", BigInteger, nullable=False, server_default=text("0")),
    Column("held_back", BigInteger, nullable=False, server_default=text("0")),
    Column("down_since", Double),
    Column("down_cause", Text),
    Column("reminded", Double),
    Column("certificate_expires", Double),
    Column("certificate_noticed", Double),
    Column("hub", Text),
    Column("topic", Text),
    Column("pinged_items", BigInteger, nullable=False, server_default=text("0")),
    Column("missed_pings", BigInteger, nullable=False, server_default=text("0")),
)

# The two blobs change far less often than a target's row, so they live apart from it.
memories = Table(
    "memories",
    metadata,
    Column("target_id", _Serial, ForeignKey("targets.id"), primary_key=True, autoincrement=False),
    Column("data", LargeBinary, nullable=False),  # what detection has seen
)

models = Table(
    "models",
    metadata,
    Column("target_id", _Serial, ForeignKey("targets.id"), primary_key=True, autoincrement=False),
    Column("data", LargeBinary, nullable=False),  # what the scheduler has learned
)

# A log for people and scripts. Detection never reads it, so a deleted item is not found again.
items = Table(
    "items",
    metadata,
    Column("seq", _Serial, primary_key=True),  # rises in commit order and is never reused
    Column("target_id", BigInteger, ForeignKey("targets.id"), nullable=False),
    Column("id", Text, nullable=False),
    Column("title", Text, nullable=False),
    Column("url", Text),
    Column("summary", Text),
    Column("published", Double),
    Column("detected", Double, nullable=False),
    Column("delay", Double),
    Column("basis", Text),
    Column("baseline", Boolean, nullable=False),
    Column("change", Text, nullable=False, server_default="new"),
    Column("diff", Text),
    Column("found_by", Text, nullable=False, server_default="poll"),
    Column("announced", Boolean, nullable=False, server_default=true()),
    Index("ix_items_target", "target_id", "seq"),
    Index("ix_items_new", "baseline", "seq"),
    Index("ix_items_target_new", "target_id", "baseline", "seq"),
    Index("ix_items_detected", "detected", "seq"),
    Index("ix_items_blocks", text("(seq / 10000)"), "detected"),  # see `item_queries.py`
    sqlite_autoincrement=True,
)

outbox = Table(
    "outbox",
    metadata,
    Column("seq", _Serial, primary_key=True),
    Column("destination", Text, nullable=False),
    Column("message_id", Text, nullable=False),
    Column("payload", Text, nullable=False),  # JSON
    Column("created", Double, nullable=False),
    Column("attempts", Integer, nullable=False, server_default=text("0")),
    Column("next_attempt", Double),
    Column("last_error", Text),
    Column("delivered", Double),
    Column("accepted_by", Text),  # the recipients of an Apprise URL that already have it
    Index("ix_outbox_queue", "delivered", "destination", "seq"),
    sqlite_autoincrement=True,
)

# Hosts in a cooldown or with a learned gap. Without these, a restart could get the daemon banned.
cooldowns = Table(
    "cooldowns",
    metadata,
    Column("host", Text, primary_key=True),
    Column("until", Double, nullable=False),
    Column("gap", Double, nullable=False, server_default=text("0")),
    Column("holds_health", Boolean, nullable=False, server_default=false()),
)

# Requests to probe a target now. Any replica writes one, and the target's next probe removes it.
refreshes = Table(
    "refreshes",
    metadata,
    Column("target_id", _Serial, primary_key=True, autoincrement=False),
    Column("requested", Double),  # when a user last asked
    Column("pinged", Double),  # when a hub last did
)

# WebSub subscriptions. A row outlives its target until the hub has been told.
subscriptions = Table(
    "subscriptions",
    metadata,
    Column("token", Text, primary_key=True),  # the unguessable end of the callback URL
    Column("target_id", BigInteger, nullable=False, index=True),
    Column("source", Text, nullable=False),  # the target's URL; it decides which hubs are allowed
    Column("hub", Text, nullable=False),
    Column("topic", Text, nullable=False),
    Column("callback", Text, nullable=False),
    Column("secret", Text, nullable=False),  # random, and shared only with the hub
    Column("wanted", Boolean, nullable=False),  # false while it is being unsubscribed
    Column("requested", Double),  # when we asked the hub, until it has verified the request
    Column("expires", Double),  # null until verified
    Column("next_attempt", Double, nullable=False),
    Column("failures", Integer, nullable=False),
    Column("last_error", Text),
    Column("last_ping", Double),
)

# Single values that belong to the whole installation: see `meta.py`.
meta = Table(
    "meta",
    metadata,
    Column("key", Text, primary_key=True),
    Column("value", LargeBinary, nullable=False),
)

# One row for each running daemon. The row is its lease: every write checks it.
replicas = Table(
    "replicas",
    metadata,
    Column("id", Text, primary_key=True),
    Column("machine", Text, nullable=False),
    Column("pid", Integer, nullable=False),
    Column("listen", Text, nullable=False),
    Column("version", Text, nullable=False),
    Column("configured", Double, nullable=False),  # when it loaded its config (database's clock)
    Column("expires", Double),  # by the database's clock; null on SQLite, which has a file lock
    Column("batch", BigInteger, nullable=False),  # its last committed batch of probes
    Column("demand", Double, nullable=False),  # the sum over its targets
    Column("capacity", Double, nullable=False),  # the most of the budget that it could use
    Column("share", Double, nullable=False),  # of the budget; these never add up to more than 1
    Column("reserved", Double, nullable=False, server_default=text("0")),  # for its promises
    Column("status", Text),  # JSON: see `replicas.ReplicaStatus`
)

# Which replica probes the hosts of a shard. A shard with no row is free. Unused on SQLite.
leases = Table(
    "leases",
    metadata,
    Column("shard", Integer, primary_key=True, autoincrement=False),
    Column("owner", Text, ForeignKey("replicas.id", ondelete="CASCADE"), nullable=False),
)
