"""The REDCap connector."""
