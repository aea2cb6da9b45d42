"""What the operator does on the host, with the master key: backups, recovery, rotation and checks."""
