"""Alembic's entry point. The caller supplies a connection that is already in a transaction."""

from alembic import context

# Alembic runs this file with a context; tools that merely import it have none.
if hasattr(context, "config"):
    context.configure(connection=context.config.attributes["connection"], render_as_batch=True)
    context.run_migrations()
