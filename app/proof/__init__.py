"""The proof formats and the offline verifier. Pure: no web, no database, no clock."""
