"""Alembic's entry point. `monitor.storage.migrate` supplies the connection and its transaction.

Name a new version `NNNN_what.py`, with the next number as its `revision`.
"""

from alembic import context

context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
context.run_migrations()
