"""The present schema."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
    func,
    text,
)

from edgecm.wire.messages import AVERAGED

metadata = MetaData()

schema = Table("edgecm_schema", metadata, Column("version", Integer, nullable=False))

channels = Table(
    "channels",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("asset", Text, nullable=False),
    Column("channel", Text, nullable=False),
    Column("received", Double, nullable=False),
    Column("folded_until", Double, nullable=False, default=-1e12),
    Column("standing", Text, nullable=False),
    UniqueConstraint("asset", "channel"),
)

# Keys start with the channel and the time. So a trend is one run of pages, no index of random ids slows the
# writes as years go by, and no asset can keep another's message out by using its id.
readings = Table(
    "readings",
    metadata,
    Column("channel_id", Integer, primary_key=True),
    Column("time", Double, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("state", Text, nullable=False),
    Column("health", Text, nullable=False),
    Column("reason", Text, nullable=False),
    *(Column(name, Double) for name in AVERAGED),
    Column("truncated", Boolean, nullable=False),
    Column("duration_s", Double, nullable=False),
    Column("blocks", Integer, nullable=False),
    Column("rest", Text, nullable=False),
    sqlite_with_rowid=False,
)

# Sums over each hour's readings, kept up as they arrive. Once the readings themselves are deleted, `ids`
# holds eight bytes of each id's hash, so that one sent again is still known. `further` is
# JSON, with the sum and the blocks of each further indicator and condition, so a new one needs no migration.
hours = Table(
    "hours",
    metadata,
    Column("channel_id", Integer, primary_key=True),
    Column("time", Double, primary_key=True),
    Column("state", Text, primary_key=True),
    Column("received", Double, nullable=False),
    Column("worst_health", Integer, nullable=False),
    Column("truncated", Integer, nullable=False),
    Column("readings", BigInteger, nullable=False),
    Column("blocks", BigInteger, nullable=False),
    Column("duration_s", Double, nullable=False),
    *(Column(f"{name}_sum", Double, nullable=False) for name in AVERAGED),
    *(Column(f"{name}_blocks", BigInteger, nullable=False) for name in AVERAGED),
    Column("ids", LargeBinary),
    Column("further", Text),
    Index(
        "hours_with_readings",
        "channel_id",
        "time",
        sqlite_where=text("ids IS NULL"),
        postgresql_where=text("ids IS NULL"),
    ),
    sqlite_with_rowid=False,
)

# Every other kind of message, whole.
messages = Table(
    "messages",
    metadata,
    Column("channel_id", Integer, primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("time", Double, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("received", Double, nullable=False),
    Column("digest", Text, nullable=False),
    Column("body", Text, nullable=False),
)

# PostgreSQL's tables may stand beside other people's, so those that a migration adds have a prefix.

# What is listed of each message that holds samples, so that a list need not read them.
waveforms = Table(
    "edgecm_waveforms",
    metadata,
    Column("channel_id", Integer, primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("time", Double, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("received", Double, nullable=False),
    Column("digest", Text, nullable=False),
    Column("purpose", Text, nullable=False),
    Column("health", Text, nullable=False),
    Column("rpm", Double),
    Column("n_samples", Integer, nullable=False),
    sqlite_with_rowid=False,
)

cases = Table(
    "edgecm_cases",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("asset", Text, nullable=False, index=True),
    Column("state", Text, nullable=False, index=True),
    Column("body", Text, nullable=False),
)

# Who did what, and when. `who` is null for what the collector itself did to a case.
audit_log = Table(
    "edgecm_audit_log",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("time", Double, nullable=False),
    Column("who", Text),
    Column("action", Text, nullable=False),
    Column("asset", Text, nullable=False),
    Column("channel", Text, nullable=False),
    Column("case_id", Integer, index=True),
    Column("text", Text, nullable=False),
)

requests = Table(
    "edgecm_requests",
    metadata,
    Column("id", Text, primary_key=True),
    Column("asset", Text, nullable=False, index=True),
    *(Column(name, Text, nullable=False) for name in ("channel", "action", "note", "who", "health")),
    Column("created", Double, nullable=False),
    Column("expires", Double, nullable=False),
    Column("outcome", Text),
    Column("text", Text),
    Column("answered", Double),
)

# What is to be notified. `key` is the same at every collector, so two of them make one notice.
notices = Table(
    "edgecm_notices",
    metadata,
    Column("key", Text, primary_key=True),
    Column("created", Double, nullable=False, index=True),
    *(Column(name, Text, nullable=False) for name in ("kind", "asset", "channel", "title", "text")),
    Column("case_id", Integer),
    Column("is_replay", Boolean, nullable=False),
)

# An address is known here only by a hash, since it holds secrets.
addresses = Table(
    "edgecm_addresses",
    metadata,
    Column("hash", Text, primary_key=True),
    Column("since", Double, nullable=False),
    Column("next_try", Double, nullable=False),
    Column("failures", Integer, nullable=False),
)

notified = Table(
    "edgecm_notified",
    metadata,
    Column("address", Text, primary_key=True),
    Column("key", Text, primary_key=True),
)

# The time that retention last believed.
clock = Table("edgecm_clock", metadata, Column("time", Double, nullable=False))

SINCE_VERSION_4 = (clock, waveforms, cases, audit_log, requests, notices, addresses, notified)

hour_means = {
    name: (hours.c[f"{name}_sum"] / func.nullif(hours.c[f"{name}_blocks"], 0)).label(name)
    for name in AVERAGED
}
