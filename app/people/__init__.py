"""Giving people access: accounts, grants, invitations and addresses.

It knows the trials, and can send mail.
"""
