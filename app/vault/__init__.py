"""The keys, the seeds and the lists: all that could tell an assignment before it is made.

No code outside this package can decrypt a list or read a seed. It has these doors, and the import
contracts in pyproject.toml name who may use each:

    envelopes   opens the next envelope of a list, and uses it up
    release     opens everything, once the trial is released
    sealing     draws and encrypts lists, and gives back only their commitments
    counts      adds to minimization's counts, and gives back only totals over all arms
    keys        sets the keyring up, unlocks it and rotates the master key
    documents   stores a design, and gives it back without its seed
    positions   says how far each list has been used
"""
