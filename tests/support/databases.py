"""A collector's database, with no collector."""

from edgecm.collector.export import ExportFilter, exported
from edgecm.collector.storage import tables
from edgecm.collector.storage.writing import write_messages
from edgecm.wire.messages import checked_message


def store(database, messages, now=1000.0):
    with database.writing() as connection:
        return write_messages(connection, [checked_message(each) for each in messages], now)


def everything(database):
    with database.reading() as connection:
        return list(exported(connection, ExportFilter()))


def as_version_3(connection):
    tables.metadata.drop_all(connection, tables.SINCE_VERSION_4)
    connection.execute(tables.schema.update().values(version=3))
