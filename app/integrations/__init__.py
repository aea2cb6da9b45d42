"""REDCap, webhooks and ODM: clients of the features below."""
