"""The flags and files of `sealedlot assign`."""
