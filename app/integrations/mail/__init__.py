"""Mail: invitations and notices. None holds an arm, an open trial's code or a note."""
