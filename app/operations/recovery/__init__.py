"""Recovering a trial after a restore, so that no arm is dealt and no number given a second time.

evidence    reads checkpoints and receipts, and finds what the database lacks
loss        decides whether that shows a new loss, and how many numbers it may have used
intake      takes lost enrollments and kits back in
recover     the use case, in commit order
"""
