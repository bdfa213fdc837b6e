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

hour_means = {
    name: (hours.c[f"{name}_sum"] / func.nullif(hours.c[f"{name}_blocks"], 0)).label(name)
    for name in AVERAGED
}
