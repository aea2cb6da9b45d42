"""The database, its transactions and the batching writer."""
