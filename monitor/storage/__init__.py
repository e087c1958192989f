"""Everything that is stored, in the same tables on SQLite and Postgres.

`database` opens connections and transactions. `tables` is the schema, `rows` holds its rows as
values, and `migrate` upgrades it.

A daemon may write only while it holds a lease (`replicas`). It gives each configured target a row
(`target_rows`), commits what probes find (`probes`), takes messages from the `outbox`, and deletes
what is old (`retention`). Commands and pages read through `reports`, with the queries in
`target_queries` and `item_queries`.
"""
