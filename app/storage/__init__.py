"""The database, the keyring and the batching writer."""
